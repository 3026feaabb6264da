"""Metropolis-Hastings moves of each gene's parameters that carry its log signals along.

Near background the counts say little about the log signals, which then hold the parameters in place. These moves free
them. They are also the only ones of each probe's background rho. Each works on the first n genes.
"""

import math

import numpy as np

from rcrnorm_pymc.count_model.model.likelihood import LN10
from rcrnorm_pymc.count_model.sampler.columns import fill_prior
from rcrnorm_pymc.count_model.sampler.genes import log_sd_prior
from rcrnorm_pymc.count_model.sampler.regression import Equations, add_way_back, clear, draw_step, observe
from rcrnorm_pymc.count_model.sampler.signals import Cells, carry, linearize, locate
from rcrnorm_pymc.count_model.sampler.state import (
    LAM,
    PROBE,
    Data,
    State,
    Work,
    accepted,
    add_multiple,
    describe,
    fill,
    is_replicated,
)
from rcrnorm_pymc.jit.compiling import jitable

# These set the speed, and not the posterior.
LEAST_SHARE = (
    0.05  # A Newton step goes a random share of the way, because the likelihood is far from normal in some genes.
)
RATIO_STEPS = (0.3, 3.0)  # The range of a step's SD in the log of signal over background. Short ones are more frequent.
SIGMA_SLOPE, SIGMA_STEP = 0.5, 0.8  # The most that log sigma_g goes against that step, and its own largest SD.
FEW_LANES = 30  # With more lanes than this, those steps are shorter.


@jitable
def _scan(w: Work, x: Cells, e: Equations, data: Data, s: State, n: int, is_proposal: bool, unknowns: range) -> None:
    """Put each gene's log density in `w.log_odds`, and its linearized counts in `e`."""
    columns, slope = len(s.coefficient), x.slope
    clear(e, unknowns, n)
    fill(w.log_odds, 0.0, n)
    for i in range(len(s.phi)):
        describe(x, data, s, i, n)
        eta = w.new_eta[i] if is_proposal else s.eta[i]
        if is_proposal:
            carry(x, data.counts[i], data.dispersion, eta, w.z[i], n)
        else:
            locate(x, data.counts[i], data.dispersion, eta, w.z[i], n)
        add_multiple(w.log_odds, x.density, 1.0, n)
        if len(unknowns):
            linearize(x, data.counts[i], data.dispersion, eta, w.weight, w.score, n)
            for p in unknowns:  # The last unknowns are the log of rho in each lot.
                fill(e.column[p], 0.0, n)
                if p < columns:
                    add_multiple(e.column[p], slope, s.b[i] * s.column[i, p], n)
            add_multiple(e.column[columns + data.lot[i]], x.background, 1.0, n)
            observe(e, unknowns, w.weight, w.score, n)


@jitable
def _take_step(w: Work, e: Equations, data: Data, s: State, g: int, times: float) -> None:
    """Move gene g by `e.step`, and its log SD by `w.proposal`. With `times` at -1, move it back."""
    columns, stretch = len(s.coefficient), math.exp(times * w.proposal[g])
    for p in range(data.first_free, columns):
        s.coefficient[p, g] += times * e.step[p, g]
    for lot in range(len(s.rho)):
        s.rho[lot, g] *= math.exp(times * e.step[columns + lot, g])
    s.sigma_gene[g] *= stretch
    for sample in range(len(s.sample_level) if stretch != 1 and len(s.sample_level) < len(s.phi) else 0):
        if is_replicated(data, sample):
            s.residual[sample, g] *= stretch


@jitable
def _decide(rng: np.random.Generator, w: Work, e: Equations, data: Data, s: State, n: int) -> None:
    """Accept or undo each gene's step. `w.total` holds its log density, and `w.log_odds` that of the proposal."""
    for g in range(n):
        is_allowed = True
        for lot in range(len(s.rho)):
            is_allowed &= s.rho[lot, g] <= data.prior.largest_rho
        if is_allowed and accepted(rng, w.log_odds[g] - w.total[g] + e.log_odds[g]):
            w.total[g] = w.log_odds[g]
            for i in range(len(s.phi)):
                s.eta[i, g] = w.new_eta[i, g]
        else:
            _take_step(w, e, data, s, g, -1.0)


@jitable
def _newton_move(rng: np.random.Generator, w: Work, x: Cells, e: Equations, data: Data, s: State, n: int) -> None:
    """Move each gene's coefficients and backgrounds together, by a step of Fisher scoring with noise."""
    columns, prior = len(s.coefficient), data.prior.log_rho
    unknowns = range(data.first_free, columns + len(s.rho))
    _scan(w, x, e, data, s, n, False, unknowns)
    for p in range(data.first_free, columns):
        fill_prior(e, data, s, p, n)
    for g in range(n):
        w.total[g], w.proposal[g], e.share[g] = w.log_odds[g], 0.0, LEAST_SHARE ** rng.random()
        for lot in range(len(s.rho)):
            e.prior_precision[columns + lot, g] = 1 / prior.sd**2
            e.prior_gradient[columns + lot, g] = (prior.mean - math.log(s.rho[lot, g])) / prior.sd**2
    draw_step(rng, e, unknowns, n)
    for g in range(n):
        _take_step(w, e, data, s, g, 1.0)
    _scan(w, x, e, data, s, n, True, unknowns)
    add_way_back(e, unknowns, n)
    _decide(rng, w, e, data, s, n)


@jitable
def _softplus(value: float) -> float:
    return max(value, 0.0) + math.log(1 + math.exp(-abs(value)))


@jitable
def _log_skew(sigma: float) -> float:
    """Return about the log of what a gene's spread adds to its mean signal. Any smooth function would be valid."""
    return math.log(1 + (LN10 * sigma) ** 2 / 2)


@jitable
def _ratio_move(rng: np.random.Generator, w: Work, x: Cells, e: Equations, data: Data, s: State, n: int) -> None:
    """Trade each gene's signal against its background, and keep their sum, which is what the counts show.

    In the coordinates log sum, log ratio and log sigma_g the step is symmetric, and their Jacobian is constant.
    """
    lanes, lots, columns, gain, slope = len(s.phi), len(s.rho), len(s.coefficient), 0.0, 0.0
    for i in range(lanes):
        gain += math.exp(LN10 * (s.a[i] + s.b[i] * s.phi[i])) / data.background[i, -1] / lanes
        slope += s.b[i] / lanes
    lam_prior, rho_prior, shortest = data.prior.lam, data.prior.log_rho, min(math.sqrt(FEW_LANES / lanes), 1.0)
    for g in range(n):
        lam, sigma, log_rho = s.coefficient[LAM, g], s.sigma_gene[g], 0.0
        for lot in range(lots):
            log_rho += math.log(s.rho[lot, g]) / lots
        log_ratio = math.log(gain) + LN10 * (slope * lam + s.coefficient[PROBE, g]) + _log_skew(sigma) - log_rho
        size = shortest ** rng.random()
        step = size * rng.standard_normal() * (RATIO_STEPS[0] + (RATIO_STEPS[1] - RATIO_STEPS[0]) * rng.random() ** 2)
        # Less signal that varies more looks much the same.
        w.proposal[g] = -SIGMA_SLOPE * rng.random() * step + size * SIGMA_STEP * rng.random() * rng.standard_normal()
        new_sigma, of_rho = sigma * math.exp(w.proposal[g]), _softplus(log_ratio) - _softplus(log_ratio + step)
        of_lam = (of_rho + step + _log_skew(sigma) - _log_skew(new_sigma)) / (LN10 * slope)
        for p in range(columns + lots):
            e.step[p, g] = of_lam if p == LAM else of_rho if p >= columns else 0.0
        e.log_odds[g] = (
            log_sd_prior(data, s, g, new_sigma)
            - log_sd_prior(data, s, g, sigma)
            - of_lam * (lam - lam_prior.mean + of_lam / 2) / lam_prior.sd**2
            - lots * of_rho * (log_rho - rho_prior.mean + of_rho / 2) / rho_prior.sd**2
        )
        _take_step(w, e, data, s, g, 1.0)
    _scan(w, x, e, data, s, n, True, range(0))
    _decide(rng, w, e, data, s, n)


@jitable
def move_genes(rng: np.random.Generator, w: Work, x: Cells, e: Equations, data: Data, s: State, n: int) -> None:
    """Make both moves. The second needs the z and the log densities that the first leaves."""
    _newton_move(rng, w, x, e, data, s, n)
    _ratio_move(rng, w, x, e, data, s, min(n, data.weak))
