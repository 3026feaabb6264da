"""Metropolis-Hastings moves of each gene's parameters that carry its log signals along.

Near background the counts say little about the log signals, which then hold the parameters in place. These moves free
them. They are also the only ones of each probe's background rho. Each works on the first n genes, whose unknowns are
their coefficients and then the log of their rho in each lot.
"""

import math

from rcrnorm_pymc.count_model.model.likelihood import LN10
from rcrnorm_pymc.count_model.sampler.columns import fill_prior
from rcrnorm_pymc.count_model.sampler.genes import log_sd_prior
from rcrnorm_pymc.count_model.sampler.regression import add_way_back, clear, draw_step, observe
from rcrnorm_pymc.count_model.sampler.state import (
    LAM,
    PROBE,
    Chain,
    accepted,
    add_log_density,
    genes_to_update,
    is_replicated,
)
from rcrnorm_pymc.jit.compiling import jitable, kernel
from rcrnorm_pymc.jit.loops import add_multiple, fill

# These set the speed, and not the posterior.
LEAST_SHARE = 0.05  # A Newton step goes a random share of the way, because some likelihoods are far from normal.
RATIO_STEPS = (0.3, 3.0)  # The range of a step's SD in the log of signal over background. Short ones are more frequent.
SIGMA_SLOPE, SIGMA_STEP = 0.5, 0.8  # The most that log sigma_g goes against that step, and its own largest SD.
FEW_LANES = 30  # With more lanes than this, those steps are shorter.


@kernel
def choose_genes(chain: Chain) -> None:
    """Begin a Newton move of the weak genes, or now and then of all."""
    move = chain.proposal.move
    move.genes, move.is_newton, move.is_taken = genes_to_update(chain.rng, chain.data), True, False


@jitable
def _unknowns(chain: Chain) -> range:
    return range(chain.data.first_free, len(chain.state.mu) + len(chain.state.rho))


@kernel
def scan_genes(chain: Chain) -> None:
    """Find each gene's log density. For a Newton move, fill the genes' regressions with their linearized counts."""
    data, s, x, e = chain.data, chain.state, chain.cells, chain.by_gene
    columns, unknowns, move = len(s.mu), _unknowns(chain), chain.proposal.move
    n, is_proposal, linearizes = move.genes, move.is_taken, move.is_newton
    clear(e, unknowns, n)
    fill(chain.proposal.density if is_proposal else chain.proposal.density_now, 0.0)
    for i in range(len(s.phi)):
        add_log_density(chain, i, n, is_proposal, linearizes)
        if linearizes:
            for p in unknowns:
                fill(e.column[p][:n], 0.0)
                if p < columns:
                    add_multiple(e.column[p][:n], x.slope, s.b[i] * s.column[i, p])
            add_multiple(e.column[columns + data.lot[i]][:n], x.background, 1.0)
            observe(e, unknowns, x.weight, x.score, n)


@jitable
def _take_step(chain: Chain, g: int, times: float) -> None:
    """Move gene g's unknowns and its SD by the proposed steps. With `times` at -1, move them back."""
    data, s, step = chain.data, chain.state, chain.by_gene.step
    columns, stretch = len(s.mu), math.exp(times * chain.proposal.log_sigma_step[g])
    for p in range(data.first_free, columns):
        s.coefficient[p, g] += times * step[p, g]
    for lot in range(len(s.rho)):
        s.rho[lot, g] *= math.exp(times * step[columns + lot, g])
    s.sigma_gene[g] *= stretch
    if stretch != 1 and len(s.mix) < len(s.phi):
        for sample in range(len(s.mix)):
            if is_replicated(data, sample):
                s.residual[sample, g] *= stretch


@kernel
def accept_or_undo(chain: Chain) -> None:
    """Make the Metropolis-Hastings decision for each gene."""
    s, proposal = chain.state, chain.proposal
    for g in range(proposal.move.genes):
        log_odds = proposal.density[g] - proposal.density_now[g] + chain.by_gene.log_odds[g]
        for lot in range(len(s.rho)):
            if s.rho[lot, g] > chain.data.prior.largest_rho:
                log_odds = -math.inf
        if accepted(chain.rng, log_odds):
            proposal.density_now[g] = proposal.density[g]
            for i in range(len(s.phi)):
                s.eta[i, g] = proposal.eta[i, g]
        else:
            _take_step(chain, g, -1.0)


@kernel
def take_newton_step(chain: Chain) -> None:
    """Move each gene's coefficients and backgrounds together, by a step of Fisher scoring with noise."""
    data, s, e = chain.data, chain.state, chain.by_gene
    columns, prior, n = len(s.mu), data.prior.log_rho, chain.proposal.move.genes
    for p in range(data.first_free, columns):
        fill_prior(e, data, s, p, n)
    for g in range(n):
        chain.proposal.log_sigma_step[g], e.share[g] = 0.0, LEAST_SHARE ** chain.rng.random()
        for lot in range(len(s.rho)):
            e.prior_precision[columns + lot, g] = 1 / prior.sd**2
            e.prior_gradient[columns + lot, g] = (prior.mean - math.log(s.rho[lot, g])) / prior.sd**2
    draw_step(chain.rng, e, _unknowns(chain), n)
    for g in range(n):
        _take_step(chain, g, 1.0)
    chain.proposal.move.is_taken = True


@kernel
def weigh_way_back(chain: Chain) -> None:
    """Allow for how likely a Newton step from the proposal is to lead back."""
    add_way_back(chain.by_gene, _unknowns(chain), chain.proposal.move.genes)


@jitable
def _softplus(value: float) -> float:
    return max(value, 0.0) + math.log(1 + math.exp(-abs(value)))


@jitable
def _log_skew(sigma: float) -> float:
    """Return about the log of what a gene's spread adds to its mean signal. Any smooth function would be valid."""
    return math.log(1 + (LN10 * sigma) ** 2 / 2)


@kernel
def trade_signal_for_background(chain: Chain) -> None:
    """Trade each weak gene's signal against its background, and keep their sum, which is what the counts show.

    In the coordinates log sum, log ratio and log sigma_g the step is symmetric, and their Jacobian is constant.
    """
    rng, data, s, e = chain.rng, chain.data, chain.state, chain.by_gene
    lanes, lots, columns, gain, slope = len(s.phi), len(s.rho), len(s.mu), 0.0, 0.0
    for i in range(lanes):
        gain += math.exp(LN10 * (s.a[i] + s.b[i] * s.phi[i])) / data.background[i, -1] / lanes
        slope += s.b[i] / lanes
    lam_prior, rho_prior, shortest = data.prior.lam, data.prior.log_rho, min(math.sqrt(FEW_LANES / lanes), 1.0)
    chain.proposal.move.genes, chain.proposal.move.is_newton = data.weak, False
    for g in range(data.weak):
        lam, sigma, log_rho = s.coefficient[LAM, g], s.sigma_gene[g], 0.0
        for lot in range(lots):
            log_rho += math.log(s.rho[lot, g]) / lots
        log_ratio = math.log(gain) + LN10 * (slope * lam + s.coefficient[PROBE, g]) + _log_skew(sigma) - log_rho
        size = shortest ** rng.random()
        step = size * rng.standard_normal() * (RATIO_STEPS[0] + (RATIO_STEPS[1] - RATIO_STEPS[0]) * rng.random() ** 2)
        # Less signal that varies more looks much the same.
        of_sigma = -SIGMA_SLOPE * rng.random() * step + size * SIGMA_STEP * rng.random() * rng.standard_normal()
        new_sigma, of_rho = sigma * math.exp(of_sigma), _softplus(log_ratio) - _softplus(log_ratio + step)
        of_lam = (of_rho + step + _log_skew(sigma) - _log_skew(new_sigma)) / (LN10 * slope)
        chain.proposal.log_sigma_step[g] = of_sigma
        for p in range(columns + lots):
            e.step[p, g] = of_lam if p == LAM else of_rho if p >= columns else 0.0
        e.log_odds[g] = (
            log_sd_prior(data, s, g, new_sigma)
            - log_sd_prior(data, s, g, sigma)
            - of_lam * (lam - lam_prior.mean + of_lam / 2) / lam_prior.sd**2
            - lots * of_rho * (log_rho - rho_prior.mean + of_rho / 2) / rho_prior.sd**2
        )
        _take_step(chain, g, 1.0)


# Two moves in a row. The second starts from the z and the log densities that the first leaves.
NEWTON_MOVE = (choose_genes, scan_genes, take_newton_step, scan_genes, weigh_way_back, accept_or_undo)
RATIO_MOVE = (trade_signal_for_background, scan_genes, accept_or_undo)
