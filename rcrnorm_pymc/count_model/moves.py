"""The updates of the count model's second stage. docs/conditionals.md explains them.

Given eta, the log signal of each count, the model is the Gaussian one, and has Gaussian conditionals. But where
a count says little about its eta, eta holds the parameters in place. *Transport* moves mend that: they propose
new parameters and carry each eta along, as far as its count leaves it free.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rcrnorm_pymc.count_model.likelihood import DRAW, LN10, LOG_LIKELIHOOD, MOST_NODES, integrate_one, log_likelihood
from rcrnorm_pymc.gibbs import conditionals as given
from rcrnorm_pymc.gibbs.collapsed import Residuals, genes_log_likelihood, intercept, without_intercept
from rcrnorm_pymc.gibbs.draws import Gaussian, InvGamma, from_precision, normal, root_inverse_gamma, slice_step
from rcrnorm_pymc.gibbs.state import State, class_sd, set_class_sd
from rcrnorm_pymc.gibbs.sums import add, point, residual_squares
from rcrnorm_pymc.gibbs.sweeps import shift
from rcrnorm_pymc.jit.compiling import jitable, jitable_with_arrays
from rcrnorm_pymc.model.marginal import marginal_variance

STRONG, WEAK, FAINT = range(3)
type Pair = tuple[float, float]


class Cells(NamedTuple):
    """The counts, as probes x lanes, with what is kept for each, and the parameters that `State` lacks.

    `fit` is each count's log likelihood; `centre` and `precision` are its `normal_likeness`. `strength` says
    which moves a gene needs and `doubtful` which counts are integrated over; both depend on the data alone.
    `history` holds some of each gene's states from tuning, of which `tuning` counts the sweeps left and the total.
    `extra` holds the two last fields.
    """

    counts: np.ndarray
    level: np.ndarray
    eta: np.ndarray
    fit: np.ndarray
    centre: np.ndarray
    precision: np.ndarray
    group: np.ndarray
    strength: np.ndarray
    doubtful: np.ndarray
    lam_prior: Gaussian
    phi_sd: float
    typical_prior: Gaussian
    spread_prior: InvGamma
    dispersion: float
    history: np.ndarray
    tuning: np.ndarray
    extra: np.ndarray
    sigma_spread: np.ndarray
    sigma_gene: np.ndarray


@jitable
def accepted(rng: np.random.Generator, log_ratio: float) -> bool:
    """Return the Metropolis decision."""
    return log_ratio > -rng.standard_exponential()


@jitable
def prior_change(old: float, new: float, prior: Pair) -> float:
    """Return the change in a normal log density."""
    return ((old - prior[0]) ** 2 - (new - prior[0]) ** 2) / (2 * prior[1] ** 2)


@jitable
def eta_prior(c: Cells, s: State, g: int, i: int) -> Pair:
    """Return the mean and *variance* of eta_ig given the parameters: equations (4)-(5) without kappa."""
    b = s.b[i]
    return s.a[i] + b * (s.phi[i] + s.lam[g]) + s.d_gene[g], marginal_variance(b, c.sigma_gene[g], s.p.sigma_e)


@jitable
def fit_of(c: Cells, g: int, i: int, eta: float) -> float:
    """Return the log likelihood of one count at `eta`."""
    return log_likelihood(c.counts[g, i], c.level[i], c.dispersion, eta)


@jitable
def draw_eta(rng: np.random.Generator, c: Cells, g: int, i: int, prior: Pair) -> None:
    """Update one eta: propose from its normal approximation, and where that is rough, in two more ways."""
    eta, fit, centre, precision = c.eta[g, i], c.fit[g, i], c.centre[g, i], c.precision[g, i]
    near = from_precision(precision + 1 / prior[1], centre * precision + prior[0] / prior[1])
    new = normal(rng, near)
    new_fit = fit_of(c, g, i, new)
    if accepted(rng, new_fit - fit + precision * ((new - centre) ** 2 - (eta - centre) ** 2) / 2):
        eta, fit = new, new_fit
    if rng.random() < (0.5 if precision < 200 else 0.1):
        new = normal(rng, Gaussian(eta, 2 * near.sd))
        new_fit = fit_of(c, g, i, new)
        if accepted(rng, new_fit - fit + ((eta - prior[0]) ** 2 - (new - prior[0]) ** 2) / (2 * prior[1])):
            eta, fit = new, new_fit
    if 1 / prior[1] < precision < 150:  # The likelihood's plateau at background, which the approximation lacks.
        new = normal(rng, Gaussian(prior[0], math.sqrt(prior[1])))
        new_fit = fit_of(c, g, i, new)
        if accepted(rng, new_fit - fit):
            eta, fit = new, new_fit
    c.eta[g, i], c.fit[g, i] = eta, fit


@jitable
def transport(c: Cells, g: int, i: int, old: Pair, new: Pair, hold: bool, work: np.ndarray, k: int) -> float:
    """Move an eta to the same quantile of its approximate posterior under a new prior (mean, variance).

    Without `hold` the count is ignored, and eta goes all the way. The new eta and its fit are put in column `k`
    of `work`. Return the change in log density plus the log Jacobian of the move.
    """
    eta, centre, precision = c.eta[g, i], c.centre[g, i], c.precision[g, i] if hold else 0.0
    old_gain, new_gain = 1 + old[1] * precision, 1 + new[1] * precision
    offset = (eta - (old[0] + (old_gain - 1) * centre) / old_gain) * math.sqrt(new[1] * old_gain / (old[1] * new_gain))
    moved = (new[0] + (new_gain - 1) * centre) / new_gain + offset
    work[0, k], work[1, k] = moved, fit_of(c, g, i, moved)
    jacobian = math.log(old_gain / new_gain) / 2 if new_gain != old_gain else 0.0
    return jacobian + work[1, k] - c.fit[g, i] + ((eta - old[0]) ** 2 / old[1] - (moved - new[0]) ** 2 / new[1]) / 2


@jitable
def try_gene(rng: np.random.Generator, c: Cells, s: State, g: int, by: Pair, hold: bool, work: np.ndarray) -> None:
    """Propose a step `by` in gene g's lambda and log sigma, and transport its etas."""
    log_sigma, typical = math.log(c.sigma_gene[g]), (math.log(class_sd(s, c.group[g])), c.sigma_spread[0])
    ratio = prior_change(s.lam[g], s.lam[g] + by[0], c.lam_prior) + prior_change(log_sigma, log_sigma + by[1], typical)
    sigma = math.exp(log_sigma + by[1])
    for i in range(len(s.a)):
        old = eta_prior(c, s, g, i)
        new = old[0] + s.b[i] * by[0], marginal_variance(s.b[i], sigma, s.p.sigma_e)
        if c.doubtful[g, i]:  # Signal, or a burst of background: two modes, which only integration moves between.
            now = integrate_one(c.counts[g, i], c.level[i], c.dispersion, old[0], math.sqrt(old[1]), 0.5, work[2])
            then = integrate_one(
                c.counts[g, i], c.level[i], c.dispersion, new[0], math.sqrt(new[1]), rng.random(), work[2]
            )
            work[0, i], work[1, i] = then[DRAW], fit_of(c, g, i, then[DRAW])
            ratio += then[LOG_LIKELIHOOD] - now[LOG_LIKELIHOOD]
        else:
            ratio += transport(c, g, i, old, new, hold, work, i)
    if accepted(rng, ratio):
        s.lam[g], c.sigma_gene[g] = s.lam[g] + by[0], sigma
        for i in range(len(s.a)):
            c.eta[g, i], c.fit[g, i] = work[0, i], work[1, i]


@jitable
def learned_step(rng: np.random.Generator, c: Cells, g: int) -> Pair:
    """Return a share of the difference between two of the gene's states in tuning, which follows its ridge."""
    past, share = c.history[g], 0.4 * 4 ** rng.random()
    j = int(rng.random() * len(past))
    k = (j + 1 + int(rng.random() * (len(past) - 1))) % len(past)
    return share * (past[j, 0] - past[k, 0]), share * (past[j, 1] - past[k, 1])


@jitable
def remember(c: Cells, s: State) -> None:
    """While tuning, overwrite the oldest of each gene's states: often at first, then over the last two thirds."""
    left, slots = c.tuning[0], c.history.shape[1]
    stride = 1 if c.tuning[1] - left < slots else max(2 * c.tuning[1] // (3 * slots), 1)
    if left > 0 and left % stride == 0:
        for g in range(len(s.lam)):
            past = c.history[g, left // stride % slots]
            past[0], past[1] = s.lam[g] + s.d_gene[g], math.log(c.sigma_gene[g])
    c.tuning[0] = max(left - 1, 0)


@jitable
def step(rng: np.random.Generator, small: float, large: float) -> float:
    """Return a symmetric step whose scale is drawn between `small` and `large`, which spares any tuning."""
    return rng.standard_normal() * small * (large / small) ** rng.random()


@jitable
def wide_step(rng: np.random.Generator, c: Cells, g: int) -> Pair:
    """Return a large step in log sigma, and in lambda some of what keeps the mean signal. It is its own reverse."""
    wider = step(rng, 0.3, 1.5)
    return -LN10 * c.sigma_gene[g] ** 2 * math.expm1(2 * wider) * rng.random() / 2, wider


@jitable
def move_gene(rng: np.random.Generator, c: Cells, s: State, g: int, work: np.ndarray) -> None:
    """Update gene g's etas, and its parameters with them: the weaker the gene, the more ways."""
    for i in range(len(s.a)):
        draw_eta(rng, c, g, i, eta_prior(c, s, g, i))
    if c.strength[g] != STRONG:
        try_gene(rng, c, s, g, learned_step(rng, c, g), True, work)
        # Below the counts' own noise, sigma may have a plateau that tuning never saw.
        if rng.random() < 0.5:
            try_gene(rng, c, s, g, wide_step(rng, c, g), True, work)
    if c.strength[g] == FAINT:
        try_gene(rng, c, s, g, learned_step(rng, c, g) if rng.random() < 0.5 else wide_step(rng, c, g), False, work)


@jitable
def sigma_gene_log_density(log_sigma: float, terms: Any) -> float:
    """Return the log density of log sigma_g given the etas."""
    residuals, sigma_e, typical = terms
    return prior_change(typical[0], log_sigma, typical) + genes_log_likelihood(
        residuals, 0, math.exp(log_sigma), sigma_e, 0.0
    )


@jitable
def draw_gene_mean(rng: np.random.Generator, c: Cells, s: State, g: int) -> None:
    """Draw lambda_g and d_g together given the etas, as the collapsed sweep does given Y."""
    t = point(0.0, 0.0, 0.0)
    for i in range(len(s.a)):
        t = add(t, point(s.b[i], c.eta[g, i] - s.a[i] - s.b[i] * s.phi[i], 1.0), 1 / eta_prior(c, s, g, i)[1])
    precision, linear = without_intercept(t, 0.0, s.p.sigma_d)
    mean, sd = c.lam_prior
    s.lam[g] = normal(rng, from_precision(precision + 1 / sd**2, linear + mean / sd**2))
    s.d_gene[g] = normal(rng, intercept(t, s.lam[g], 0.0, s.p.sigma_d))


@jitable
def draw_gene_sd(rng: np.random.Generator, c: Cells, s: State, g: int, residuals: Residuals) -> None:
    """Draw sigma_g given the etas."""
    for i in range(len(s.a)):
        residuals.squares[0, i] = (c.eta[g, i] - eta_prior(c, s, g, i)[0]) ** 2
    terms = (residuals, s.p.sigma_e, (math.log(class_sd(s, c.group[g])), c.sigma_spread[0]))
    width = 3 / math.sqrt(len(s.a))
    c.sigma_gene[g] = math.exp(slice_step(rng, sigma_gene_log_density, math.log(c.sigma_gene[g]), width, terms))


@jitable
def draw_loading(rng: np.random.Generator, c: Cells, s: State, work: np.ndarray) -> None:
    """Draw phi given the etas: independent normals, then conditioned on summing to zero."""
    for i in range(len(s.a)):
        work[0, i], work[1, i] = 1 / c.phi_sd**2, 0.0
    for g in range(len(s.lam)):
        for i in range(len(s.a)):
            mean, var = eta_prior(c, s, g, i)
            work[0, i] += s.b[i] ** 2 / var
            work[1, i] += s.b[i] * (c.eta[g, i] - mean + s.b[i] * s.phi[i]) / var
    total = variance = 0.0
    for i in range(len(s.a)):
        s.phi[i] = normal(rng, from_precision(work[0, i], work[1, i]))
        total, variance = total + s.phi[i], variance + 1 / work[0, i]
    for i in range(len(s.a)):
        s.phi[i] -= total / (work[0, i] * variance)


@jitable
def move_lanes(rng: np.random.Generator, c: Cells, s: State, work: np.ndarray) -> None:
    """Transport each lane's etas with its phi. Lambda takes up the change in phi's mean, so other lanes see nothing."""
    lanes, genes, moved = len(s.a), len(s.lam), 0.0
    lam_total = -genes * c.lam_prior[0]
    for g in range(genes):
        lam_total += s.lam[g]
    for i in range(lanes):
        information = most = 1 / c.phi_sd**2
        for g in range(genes):
            var = eta_prior(c, s, g, i)[1]
            information, most = information + c.precision[g, i] / (1 + c.precision[g, i] * var), most + 1 / var
        if information > 0.5 * most and rng.random() < 0.8:
            continue  # The counts hold most of this lane's etas, so the exact draw mixes well.
        # In a blank lane, counts above background are chance, and the etas are better carried all the way.
        hold = rng.random() < 0.7
        delta = step(rng, 1.0, 4.0 if hold else 40.0) / math.sqrt(information)
        share, phi = delta / lanes, s.phi[i] - moved
        ratio = -(2 * delta * phi + delta * (delta - share)) / (2 * c.phi_sd**2)
        ratio -= share * (2 * (lam_total + genes * moved) + genes * share) / (2 * c.lam_prior[1] ** 2)
        for g in range(genes):
            old = eta_prior(c, s, g, i)
            ratio += transport(c, g, i, old, (old[0] + s.b[i] * delta, old[1]), hold, work, g)
        if accepted(rng, ratio):
            s.phi[i], moved = s.phi[i] + delta, moved + share
            for g in range(genes):
                c.eta[g, i], c.fit[g, i] = work[0, g], work[1, g]
    shift(s.phi, -moved)
    shift(s.lam, moved)


@jitable
def draw_typical_sd(rng: np.random.Generator, c: Cells, s: State) -> None:
    """Draw each class's typical sigma_g, and the spread of log sigma_g around it."""
    squares = 0.0
    for k in range(2):
        t = point(0.0, 0.0, 0.0)
        for g in range(len(s.lam)):
            t = add(t, point(0.0, math.log(c.sigma_gene[g]), 1.0), 1.0 if c.group[g] == k else 0.0)
        weighted = add(point(0.0, 0.0, 0.0), t, 1 / c.sigma_spread[0] ** 2)
        typical = normal(rng, intercept(weighted, 0.0, c.typical_prior[0], c.typical_prior[1]))
        set_class_sd(s, k, math.exp(typical))
        squares += residual_squares(t, typical, 0.0)
    c.sigma_spread[0] = root_inverse_gamma(rng, given.variance(c.spread_prior, float(len(s.lam)), squares))


@jitable_with_arrays
def count_sweep(rng: np.random.Generator, c: Cells, s: State) -> None:
    """Update every parameter of the second stage. The exact draws come first, to take up a new calibration."""
    work = np.empty((3, max(len(s.a), len(s.lam), MOST_NODES)))
    residuals = Residuals(np.ones(1), np.zeros((1, len(s.a))), np.zeros((1, len(s.a))), s.b, s.phi)
    for g in range(len(s.lam)):
        draw_gene_mean(rng, c, s, g)
    draw_loading(rng, c, s, work)
    for g in range(len(s.lam)):
        move_gene(rng, c, s, g, work)
        draw_gene_sd(rng, c, s, g, residuals)
    move_lanes(rng, c, s, work)
    draw_typical_sd(rng, c, s)
    remember(c, s)
