"""Moves that trade the genes' coefficients against something of the samples, and leave every fitted value as it is.

The regressions alone would only creep along these ridges. Since the likelihood does not change, each step is drawn from
the priors alone, with the mixing factors of the coefficients integrated out. Those must be drawn again afterwards.
"""

import math
from typing import Any

import numpy as np

from rcrnorm_pymc.count_model.model.housekeepers import HOUSEKEEPER_FREEDOM, HOUSEKEEPER_SCALE
from rcrnorm_pymc.count_model.sampler.columns import has_mean, prior_scale
from rcrnorm_pymc.count_model.sampler.loading import loading_prior, move_loading, total_of
from rcrnorm_pymc.count_model.sampler.scales import draw_sd
from rcrnorm_pymc.count_model.sampler.state import LAM, Data, State, Work, add_multiple, fill
from rcrnorm_pymc.gibbs.draws import from_precision, normal, slice_step
from rcrnorm_pymc.jit.compiling import jitable
from rcrnorm_pymc.jit.vector_math import log

SLICE_WIDTH = 6  # In SDs of the step, as they would be if the priors were normal.


@jitable
def _log_prior_of_step(t: float, given: Any) -> float:
    """Return the log density of some Student t values z - t slope, each in units of its scale and root freedom."""
    z, slope, power, room, gradient, precision = given
    for g in range(len(z)):
        room[g] = power[g] * log(1 + (z[g] - t * slope[g]) ** 2)
    return t * (gradient - precision * t / 2) - total_of(room)


@jitable
def _trade(
    rng: np.random.Generator,
    w: Work,
    data: Data,
    s: State,
    p: int,
    pattern: np.ndarray,
    mean_of_pattern: float,
    other: tuple[float, float],
) -> float:
    """Take t times a `pattern` from column p's coefficients, and return t, which something else must make up for.

    `other` holds the gradient and the precision of the log prior of that something.
    """
    (gradient, precision), value, n, of_mean = (
        other,
        s.coefficient[p],
        len(pattern),
        mean_of_pattern * has_mean(data, p),
    )
    if p == LAM:
        mean, sd = data.prior.lam
        for g in range(n):
            gradient, precision = gradient + pattern[g] * (value[g] - mean) / sd**2, precision + (pattern[g] / sd) ** 2
        t = normal(rng, from_precision(precision, gradient))
    else:
        scale, freedom, mean, is_regular = prior_scale(data, s, p), data.freedom[p], s.mu[p], data.follows_level
        gradient, precision = gradient + of_mean * mean / scale**2, precision + (of_mean / scale) ** 2
        z, slope, power, unit = w.estimate, w.score, w.weight, 1 / (scale * math.sqrt(freedom))
        for g in range(n):
            z[g], slope[g] = unit * (value[g] - mean * is_regular[g]), unit * (pattern[g] - of_mean * is_regular[g])
        fill(power, (freedom + 1) / 2, n)
        for g in data.reference[: n * has_mean(data, p)]:
            narrowing = math.sqrt(freedom / HOUSEKEEPER_FREEDOM) / HOUSEKEEPER_SCALE
            z[g], slope[g], power[g] = narrowing * z[g], narrowing * slope[g], (HOUSEKEEPER_FREEDOM + 1) / 2
        steepness = precision
        for g in range(n):
            steepness += power[g] * slope[g] ** 2
        given = (z, slope, power, w.noise, gradient, precision)
        t = slice_step(rng, _log_prior_of_step, 0.0, SLICE_WIDTH / math.sqrt(steepness), given)
    add_multiple(value, pattern, -t, n)
    s.mu[p] -= t * of_mean
    return t


@jitable
def trade_with_loading(rng: np.random.Generator, w: Work, data: Data, s: State, p: int) -> None:
    """Add a multiple of column p to phi, and take it from all genes' coefficients."""
    for i in range(len(s.phi)):
        w.direction[i] = s.column[i, p]
    fill(w.total, 1.0, len(w.total))
    move_loading(data, s, w.direction, _trade(rng, w, data, s, p, w.total, 1.0, loading_prior(data, s, w.direction)))


@jitable
def trade_with_level(rng: np.random.Generator, w: Work, data: Data, s: State, p: int) -> None:
    """Add a multiple of column p to the samples' levels, and take it from the regular genes' coefficients."""
    gradient = precision = 0.0
    for sample in range(len(s.sample_level)):
        x, variance = s.column[data.lanes[data.edges[sample]], p], s.p.sigma_level**2 * s.level_mix[sample]
        gradient, precision = gradient - x * s.sample_level[sample] / variance, precision + x * x / variance
    t = _trade(rng, w, data, s, p, data.follows_level, 1.0, (gradient, precision))
    for sample in range(len(s.sample_level)):
        s.sample_level[sample] += t * s.column[data.lanes[data.edges[sample]], p]


@jitable
def trade_with_factor(rng: np.random.Generator, w: Work, data: Data, s: State, p: int, factor: int, sd: float) -> None:
    """Add a multiple of column p to a factor, and take as much of that factor's loadings from p's coefficients."""
    gradient = precision = 0.0
    for sample in range(len(s.sample_level)):
        row = s.column[data.lanes[data.edges[sample]]]
        gradient, precision = gradient - row[p] * row[factor] / sd**2, precision + (row[p] / sd) ** 2
    t = _trade(rng, w, data, s, p, s.coefficient[factor], s.mu[factor], (gradient, precision))
    for i in range(len(s.phi)):
        s.column[i, factor] += t * s.column[i, p]


@jitable
def rescale_factor(rng: np.random.Generator, data: Data, s: State, factor: int) -> None:
    """Multiply a factor's loadings and their prior's scale by some number, and divide the factor by it."""
    squares = 0.0
    for sample in range(len(s.sample_level)):
        squares += (s.column[data.lanes[data.edges[sample]], factor] * s.sigma[factor]) ** 2
    times = (
        draw_sd(rng, data.prior.sigma_column, s.sigma[factor], float(len(s.sample_level)), squares) / s.sigma[factor]
    )
    add_multiple(s.coefficient[factor], s.coefficient[factor], times - 1, len(s.sigma_gene))
    s.mu[factor], s.sigma[factor] = times * s.mu[factor], times * s.sigma[factor]
    for i in range(len(s.phi)):
        s.column[i, factor] /= times


@jitable
def move_along_ridges(rng: np.random.Generator, w: Work, data: Data, s: State) -> None:
    """Make every move."""
    for p in range(max(data.first_free, LAM), len(s.coefficient)):
        if p > LAM:
            trade_with_loading(rng, w, data, s, p)
        if data.is_of_sample[p] and len(data.reference) > 0:
            trade_with_level(rng, w, data, s, p)
        for k in range(len(data.latent)):
            factor = data.latent[k]
            if p == factor:
                rescale_factor(rng, data, s, factor)
            elif data.is_of_sample[p]:
                trade_with_factor(rng, w, data, s, p, factor, data.latent_sd[k])
