"""The updates of the count model's second stage. docs/conditionals.md explains them.

Given eta, the log signal of each count, the model is the Gaussian one, and has Gaussian conditionals. But where
a count says little about its eta, eta holds the parameters in place. *Transport* moves mend that: they propose
new parameters and carry each eta along, as far as its count leaves it free.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rcrnorm_pymc.background import MOST_SPREADS
from rcrnorm_pymc.compiling import jitable, jitable_with_arrays
from rcrnorm_pymc.gibbs import conditionals as given
from rcrnorm_pymc.gibbs.collapsed import genes_log_likelihood, without_intercept
from rcrnorm_pymc.gibbs.draws import from_precision, normal, root_inverse_gamma, slice_step
from rcrnorm_pymc.gibbs.state import Pair, State
from rcrnorm_pymc.gibbs.sums import add, class_sd, point, residual_squares
from rcrnorm_pymc.gibbs.sweeps import set_class_sd, shift
from rcrnorm_pymc.kappa import marginal_variance
from rcrnorm_pymc.poisson import LN10, log_likelihood, normal_likeness

STRONG, WEAK, FAINT = range(3)


class Cells(NamedTuple):
    """The counts, as probes x lanes, with what is kept for each, and the parameters that `State` lacks.

    `fit` is each count's log likelihood; `centre` and `precision` are its `normal_likeness`. `strength` says
    which moves a gene needs, and depends on the data alone. `extra` holds the three last fields.
    """

    count: np.ndarray
    level: np.ndarray
    eta: np.ndarray
    fit: np.ndarray
    centre: np.ndarray
    precision: np.ndarray
    group: np.ndarray
    strength: np.ndarray
    lam_prior: Pair
    phi_sd: float
    typical_prior: Pair
    spread_prior: Pair
    background_spread: float
    extra: np.ndarray
    sigma_spread: np.ndarray
    sigma_gene: np.ndarray
    d_background: np.ndarray


@jitable
def accepted(rng: np.random.Generator, log_ratio: float) -> bool:
    """Return the Metropolis decision."""
    return log_ratio > -rng.standard_exponential()


@jitable
def prior_change(old: float, new: float, prior: Pair) -> float:
    """Return the change in a normal log density."""
    return ((old - prior[0]) ** 2 - (new - prior[0]) ** 2) / (2 * prior[1] ** 2)


@jitable
def background_change(c: Cells, g: int, new: float) -> float:
    """Return the change in the log prior of d_background, a normal cut off above."""
    if new > MOST_SPREADS * c.background_spread:
        return -math.inf
    return prior_change(c.d_background[g], new, (0.0, c.background_spread))


@jitable
def eta_prior(c: Cells, s: State, g: int, i: int) -> Pair:
    """Return the mean and *variance* of eta_ig given the parameters: equations (4)-(5) without kappa."""
    b = s.b[i]
    return s.a[i] + b * (s.phi[i] + s.lam[g]) + s.d_gene[g], marginal_variance(b, c.sigma_gene[g], s.p.sigma_e)


@jitable
def draw_eta(rng: np.random.Generator, c: Cells, g: int, i: int, background: float, prior: Pair) -> None:
    """Update one eta: propose from its normal approximation, and where that is rough, also take a random step."""
    c.centre[g, i], c.precision[g, i] = centre, precision = normal_likeness(c.count[g, i], background)
    eta, fit = c.eta[g, i], c.fit[g, i]
    near = from_precision(precision + 1 / prior[1], centre * precision + prior[0] / prior[1])
    new = normal(rng, near)
    new_fit = log_likelihood(c.count[g, i], background, new)
    if accepted(rng, new_fit - fit + precision * ((new - centre) ** 2 - (eta - centre) ** 2) / 2):
        eta, fit = new, new_fit
    if precision < 200 or rng.random() < 0.1:
        new = normal(rng, (eta, 2 * near[1]))
        new_fit = log_likelihood(c.count[g, i], background, new)
        if accepted(rng, new_fit - fit + ((eta - prior[0]) ** 2 - (new - prior[0]) ** 2) / (2 * prior[1])):
            eta, fit = new, new_fit
    c.eta[g, i], c.fit[g, i] = eta, fit


@jitable
def transport(eta: float, centre: float, precision: float, old: Pair, new: Pair) -> Pair:
    """Move eta to the same quantile of its approximate posterior under a new prior (mean, variance).

    Return the new eta, and the change in its log prior plus the log Jacobian of the move.
    """
    old_gain, new_gain = 1 + old[1] * precision, 1 + new[1] * precision
    offset, jacobian = eta - (old[0] + old[1] * precision * centre) / old_gain, 0.0
    if new[1] != old[1]:
        offset *= math.sqrt(new[1] * old_gain / (old[1] * new_gain))
        jacobian = math.log(old_gain / new_gain) / 2
    moved = (new[0] + new[1] * precision * centre) / new_gain + offset
    return moved, jacobian + ((eta - old[0]) ** 2 / old[1] - (moved - new[0]) ** 2 / new[1]) / 2


@jitable
def try_gene(rng: np.random.Generator, c: Cells, s: State, g: int, to: Any, hold: float, work: np.ndarray) -> None:
    """Propose gene g's (lambda, sigma, d_background, log Jacobian). `hold` is 1 to transport eta, 0 to carry it all the way."""
    lam, sigma, d_background, ratio = to
    typical = (math.log(class_sd(s, c.group[g])), c.sigma_spread[0])
    ratio += prior_change(s.lam[g], lam, c.lam_prior) + prior_change(math.log(c.sigma_gene[g]), math.log(sigma), typical)
    ratio += background_change(c, g, d_background)
    factor = 10**d_background
    for i in range(len(s.a)):
        old = eta_prior(c, s, g, i)
        new = old[0] + s.b[i] * (lam - s.lam[g]), marginal_variance(s.b[i], sigma, s.p.sigma_e)
        work[0, i], change = transport(c.eta[g, i], c.centre[g, i], hold * c.precision[g, i], old, new)
        work[1, i] = log_likelihood(c.count[g, i], factor * c.level[i], work[0, i])
        ratio += change + work[1, i] - c.fit[g, i]
    if accepted(rng, ratio):
        s.lam[g], c.sigma_gene[g], c.d_background[g] = lam, sigma, d_background
        for i in range(len(s.a)):
            c.eta[g, i], c.fit[g, i] = work[0, i], work[1, i]


@jitable
def step(rng: np.random.Generator, small: float, large: float) -> float:
    """Return a symmetric step whose scale is drawn between `small` and `large`, which spares any tuning."""
    return rng.standard_normal() * small * (large / small) ** rng.random()


@jitable
def trade_background(rng: np.random.Generator, c: Cells, s: State, g: int, work: np.ndarray) -> None:
    """Propose more background and less signal, or the reverse, keeping the gene's expected total count."""
    d_background = c.d_background[g] + step(rng, 0.15 * c.background_spread, 1.5 * c.background_spread)
    signal = level = 0.0
    for i in range(len(s.a)):
        signal, level = signal + math.exp(LN10 * c.eta[g, i]), level + c.level[i]
    left = 1 + level * (10 ** c.d_background[g] - 10**d_background) / signal
    if left <= 0:
        return
    # Every eta and their prior means move alike: lambda takes the shift, and d_g is left as it is.
    moved, factor = math.log10(left), 10**d_background
    lam = s.lam[g] + moved
    ratio = prior_change(s.lam[g], lam, c.lam_prior) - math.log(left)
    ratio += background_change(c, g, d_background)
    for i in range(len(s.a)):
        mean, var = eta_prior(c, s, g, i)
        work[0, i] = c.eta[g, i] + moved
        work[1, i] = log_likelihood(c.count[g, i], factor * c.level[i], work[0, i])
        ratio += work[1, i] - c.fit[g, i] + ((c.eta[g, i] - mean) ** 2 - (work[0, i] - mean - s.b[i] * moved) ** 2) / (2 * var)
    if accepted(rng, ratio):
        s.lam[g], c.d_background[g] = lam, d_background
        for i in range(len(s.a)):
            c.eta[g, i], c.fit[g, i] = work[0, i], work[1, i]


@jitable
def move_gene(rng: np.random.Generator, c: Cells, s: State, g: int, work: np.ndarray) -> None:
    """Update gene g's background, its etas, and then, unless it is strong, lambda and sigma with the etas."""
    root = math.sqrt(len(s.a))
    trade_background(rng, c, s, g, work)
    if c.strength[g] == FAINT:
        to = (s.lam[g], c.sigma_gene[g], c.d_background[g] + step(rng, 0.2 / root, 0.8 / root), 0.0)
        try_gene(rng, c, s, g, to, 0.0, work)
        try_gene(rng, c, s, g, (s.lam[g] + step(rng, 0.1, 1.2), c.sigma_gene[g], c.d_background[g], 0.0), 0.0, work)
        trade_background(rng, c, s, g, work)
        # A larger sigma raises the mean signal, which a lower lambda makes up for.
        sigma = c.sigma_gene[g] * math.exp(step(rng, 0.1, 0.8))
        lam = s.lam[g] - LN10 * (sigma**2 - c.sigma_gene[g] ** 2) / 2
        try_gene(rng, c, s, g, (lam, sigma, c.d_background[g], 0.0), 0.0, work)
    factor = 10 ** c.d_background[g]
    for i in range(len(s.a)):
        draw_eta(rng, c, g, i, factor * c.level[i], eta_prior(c, s, g, i))
    if c.strength[g] != STRONG:
        to = (s.lam[g] + step(rng, 0.3 / root, 1.5 / root), c.sigma_gene[g], c.d_background[g], 0.0)
        try_gene(rng, c, s, g, to, 1.0, work)
        sigma = c.sigma_gene[g] * math.exp(step(rng, 1.5 / root, 4 / root))
        try_gene(rng, c, s, g, (s.lam[g], sigma, c.d_background[g], 0.0), 1.0, work)


@jitable
def sigma_gene_log_density(log_sigma: float, terms: Any) -> float:
    """Return the log density of log sigma_g given the etas."""
    residuals, sigma_e, typical = terms
    return prior_change(typical[0], log_sigma, typical) + genes_log_likelihood(residuals, 0, math.exp(log_sigma), sigma_e, 0.0)


@jitable
def draw_gene_mean(rng: np.random.Generator, c: Cells, s: State, g: int) -> None:
    """Draw lambda_g and d_g together given the etas, as the collapsed sweep does given Y."""
    t = point(0.0, 0.0, 0.0)
    for i in range(len(s.a)):
        t = add(t, point(s.b[i], c.eta[g, i] - s.a[i] - s.b[i] * s.phi[i], 1.0), 1 / eta_prior(c, s, g, i)[1])
    precision, linear = without_intercept(t, 0.0, s.p.sigma_d)
    mean, sd = c.lam_prior
    s.lam[g] = normal(rng, from_precision(precision + 1 / sd**2, linear + mean / sd**2))
    s.d_gene[g] = normal(rng, given.intercept(t, s.lam[g], 0.0, s.p.sigma_d))


@jitable
def draw_gene_sd(rng: np.random.Generator, c: Cells, s: State, g: int, residuals: np.ndarray) -> None:
    """Draw sigma_g given the etas."""
    for i in range(len(s.a)):
        residuals[0, i, 0], residuals[0, i, 3] = 1.0, s.b[i]
        residuals[0, i, 2] = (c.eta[g, i] - eta_prior(c, s, g, i)[0]) ** 2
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
        work[2, g] = 10 ** c.d_background[g]
    for i in range(lanes):
        information = 1 / c.phi_sd**2
        for g in range(genes):
            information += c.precision[g, i] / (1 + c.precision[g, i] * eta_prior(c, s, g, i)[1])
        # In a blank lane, counts above background are chance, and the etas are better carried all the way.
        hold = 1.0 if rng.random() < 0.7 else 0.0
        delta = step(rng, 1.0, 4.0 if hold else 40.0) / math.sqrt(information)
        share, phi = delta / lanes, s.phi[i] - moved
        ratio = -(2 * delta * phi + delta * (delta - share)) / (2 * c.phi_sd**2)
        ratio -= share * (2 * (lam_total + genes * moved) + genes * share) / (2 * c.lam_prior[1] ** 2)
        for g in range(genes):
            old = eta_prior(c, s, g, i)
            new = old[0] + s.b[i] * delta, old[1]
            work[0, g], change = transport(c.eta[g, i], c.centre[g, i], hold * c.precision[g, i], old, new)
            work[1, g] = log_likelihood(c.count[g, i], work[2, g] * c.level[i], work[0, g])
            ratio += change + work[1, g] - c.fit[g, i]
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
        typical = normal(rng, given.intercept(weighted, 0.0, c.typical_prior[0], c.typical_prior[1]))
        set_class_sd(s, k, math.exp(typical))
        squares += residual_squares(t, typical, 0.0)
    c.sigma_spread[0] = root_inverse_gamma(rng, given.variance(c.spread_prior, float(len(s.lam)), squares))


@jitable_with_arrays
def count_sweep(rng: np.random.Generator, c: Cells, s: State) -> None:
    """Update every parameter of the second stage. The exact draws come first, to take up a new calibration."""
    work, residuals = np.empty((3, max(len(s.a), len(s.lam)))), np.zeros((1, len(s.a), 5))
    for g in range(len(s.lam)):
        draw_gene_mean(rng, c, s, g)
    draw_loading(rng, c, s, work)
    for g in range(len(s.lam)):
        move_gene(rng, c, s, g, work)
        draw_gene_sd(rng, c, s, g, residuals)
    move_lanes(rng, c, s, work)
    draw_typical_sd(rng, c, s)
