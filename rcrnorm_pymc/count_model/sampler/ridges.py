"""Moves that trade the genes' coefficients against something of the samples, and leave every fitted value as it is.

The regressions alone would only creep along these ridges. Since the likelihood does not change, each step t is drawn
from the priors alone. A normal prior adds to the `gradient` and the `precision` of t's log density. The coefficients'
mixing factors are integrated out, and must be drawn again afterwards.
"""

import math
from typing import Any

import numpy as np

from rcrnorm_pymc.count_model.model.housekeepers import HOUSEKEEPER_FREEDOM
from rcrnorm_pymc.count_model.sampler.columns import free_columns, mean_sd, prior_scale
from rcrnorm_pymc.count_model.sampler.loading import loading_prior, move_loading
from rcrnorm_pymc.count_model.sampler.scales import draw_sd
from rcrnorm_pymc.count_model.sampler.state import (
    FIRST_FACTOR,
    LAM,
    Chain,
    Data,
    State,
    fill_factor_columns,
    first_lane,
)
from rcrnorm_pymc.gibbs.draws import from_precision, normal, slice_step
from rcrnorm_pymc.jit.compiling import jitable, jitable_with_arrays, kernel
from rcrnorm_pymc.jit.loops import add_multiple, dot, fill, shift, total_of
from rcrnorm_pymc.jit.vector_math import log

type Parabola = tuple[float, float]  # The gradient and the precision of a log density in t.

SLICE_WIDTH = 6  # In SDs of the step, as they would be if the priors were normal.


@jitable
def _with_normal(parabola: Parabola, deviation: float, rate: float, sd: float) -> Parabola:
    """Add the prior of a normal value that lies a `deviation` from its mean, and moves by `rate` times t."""
    return parabola[0] - deviation * rate / sd**2, parabola[1] + (rate / sd) ** 2


@jitable
def _with_score(parabola: Parabola, data: Data, s: State, sample: int, k: int, rate: float) -> Parabola:
    return _with_normal(parabola, s.score[sample, k] - data.score_mean[sample, k], rate, data.score_sd[sample, k])


@jitable
def _with_slope(parabola: Parabola, data: Data, s: State, p: int, k: int, rate: float) -> Parabola:
    return _with_normal(parabola, s.slope[p, k], rate, data.prior.score_slope_sd / data.unit[p])


@jitable
def _with_level(parabola: Parabola, s: State, sample: int, rate: float) -> Parabola:
    return _with_normal(parabola, s.sample_level[sample], rate, s.p.sigma_level * math.sqrt(s.level_mix[sample]))


@jitable
def _draw(rng: np.random.Generator, parabola: Parabola) -> float:
    return normal(rng, from_precision(parabola[1], parabola[0]))


@jitable_with_arrays
def _log_prior_of_step(t: float, given: Any) -> float:
    """Return the log density of some Student t values z - t rate, each in units of its scale and root freedom."""
    z, rate, power, (gradient, precision) = given
    total = 0.0
    for g in range(len(z)):
        total += power[g] * log(1 + (z[g] - t * rate[g]) ** 2)
    return t * (gradient - precision * t / 2) - total


@jitable_with_arrays
def _take_from_column(chain: Chain, p: int, pattern: np.ndarray, mean_of_pattern: float, others: Parabola) -> float:
    """Take t times a `pattern` from column p's coefficients, and return t. The `others` make up for it."""
    data, s, n = chain.data, chain.state, len(pattern)
    value, mean, is_regular, freedom = s.coefficient[p], s.mu[p], data.follows_level, data.freedom[p]
    rate_of_mean = mean_of_pattern * data.has_level
    others = _with_normal(others, mean, -rate_of_mean, mean_sd(data, s, p))

    z, rate, power, unit = np.empty(n), np.empty(n), np.empty(n), 1 / (prior_scale(data, s, p) * math.sqrt(freedom))
    for g in range(n):
        z[g], rate[g] = unit * (value[g] - mean * is_regular[g]), unit * (pattern[g] - rate_of_mean * is_regular[g])
    fill(power, (freedom + 1) / 2)
    if data.is_kept[p]:
        narrowing = math.sqrt(freedom / HOUSEKEEPER_FREEDOM) / data.prior.housekeeper_scale
        for g in data.reference:
            z[g], rate[g], power[g] = narrowing * z[g], narrowing * rate[g], (HOUSEKEEPER_FREEDOM + 1) / 2
    width = SLICE_WIDTH / math.sqrt(others[1] + (freedom + 1) / 2 * dot(rate, rate))
    t = slice_step(chain.rng, _log_prior_of_step, 0.0, width, (z, rate, power, others))
    add_multiple(value, pattern, -t)
    s.mu[p] -= t * rate_of_mean
    return t


@jitable
def _take_from_lam(chain: Chain, pattern: np.ndarray, others: Parabola) -> float:
    """Take t times a `pattern` from the genes' means, and return t."""
    lam, (mean, sd) = chain.state.coefficient[LAM], chain.data.prior.lam
    gradient = (dot(pattern, lam) - mean * total_of(pattern)) / sd**2
    t = _draw(chain.rng, (others[0] + gradient, others[1] + dot(pattern, pattern) / sd**2))
    add_multiple(lam, pattern, -t)
    return t


@kernel
def trade_with_loading(chain: Chain) -> None:
    """Add a multiple of each column to phi, and take it from all genes' coefficients."""
    data, s = chain.data, chain.state
    column, all_genes = np.empty(len(s.phi)), np.empty(len(s.sigma_gene))
    fill(all_genes, 1.0)
    for p in free_columns(data):
        for i in range(len(column)):
            column[i] = s.column[i, p]
        move_loading(data, s, column, _take_from_column(chain, p, all_genes, 1.0, loading_prior(data, s, column)))


@kernel
def trade_with_levels(chain: Chain) -> None:
    """Add a multiple of each column to the samples' levels, and take it from the regular genes' coefficients.

    Of a factor, the levels take the samples' own scores. The part that follows the terms goes to the terms' means.
    """
    data, s = chain.data, chain.state
    column, rate_of_mean, samples = np.empty(len(s.score)), np.empty(len(s.mu)), range(len(s.score))
    for p in range(max(data.first_free, LAM), len(s.mu)):
        if not data.is_of_sample[p]:
            continue
        is_factor, parabola = FIRST_FACTOR <= p < data.first_term, (0.0, 0.0)
        for sample in samples:
            column[sample] = s.score[sample, p - FIRST_FACTOR] if is_factor else s.column[first_lane(data, sample), p]
            parabola = _with_level(parabola, s, sample, column[sample])
        if p == LAM:
            shift(s.sample_level, _take_from_lam(chain, data.follows_level, parabola))
            continue
        for q in free_columns(data):
            rate_of_mean[q] = -1.0 if q == p else s.slope[q, p - FIRST_FACTOR] if is_factor else 0.0
            parabola = _with_normal(parabola, s.mu[q], rate_of_mean[q], mean_sd(data, s, q))
        t = _draw(chain.rng, parabola)
        add_multiple(s.sample_level, column, t)
        for q in free_columns(data):
            s.mu[q] += t * rate_of_mean[q]
            add_multiple(s.coefficient[q], data.follows_level, t * rate_of_mean[q])


@kernel
def trade_among_factors(chain: Chain) -> None:
    """Shift each factor against the genes' means, and add to it a multiple of each other one, which rotates them."""
    data, s = chain.data, chain.state
    samples, terms, factors = range(len(s.score)), range(data.first_term, len(s.mu)), range(s.score.shape[1])
    for k in factors:
        loadings, parabola = s.coefficient[FIRST_FACTOR + k], (0.0, 0.0)
        for sample in samples:
            parabola = _with_score(parabola, data, s, sample, k, 1.0)
        t = _take_from_lam(chain, loadings, parabola)
        for sample in samples:
            s.score[sample, k] += t
        for other in factors:
            if other == k:
                continue
            parabola = (0.0, 0.0)
            for sample in samples:
                parabola = _with_score(parabola, data, s, sample, k, s.score[sample, other])
            for p in terms:
                parabola = _with_slope(parabola, data, s, p, k, s.slope[p, other])
            t = _take_from_column(chain, FIRST_FACTOR + other, loadings, s.mu[FIRST_FACTOR + k], parabola)
            for sample in samples:
                s.score[sample, k] += t * s.score[sample, other]
            for p in terms:
                s.slope[p, k] += t * s.slope[p, other]
    fill_factor_columns(data, s)


@kernel
def rescale_factors(chain: Chain) -> None:
    """Multiply each factor's loadings and their prior's scale by some number, and divide the factor by it."""
    data, s = chain.data, chain.state
    samples, terms = range(len(s.score)), range(data.first_term, len(s.mu))
    for k in range(s.score.shape[1]):
        p, squares = FIRST_FACTOR + k, 0.0
        for sample in samples:
            squares += s.score[sample, k] ** 2
        for term in terms:
            squares += (s.slope[term, k] * data.unit[term] / data.prior.score_slope_sd) ** 2
        number = float(len(samples) + len(terms))
        times = draw_sd(chain.rng, data.prior.sigma_column, s.sigma[p], number, squares * s.sigma[p] ** 2) / s.sigma[p]
        add_multiple(s.coefficient[p], s.coefficient[p], times - 1)
        s.mu[p], s.sigma[p] = times * s.mu[p], times * s.sigma[p]
        for sample in samples:
            s.score[sample, k] /= times
        for term in terms:
            s.slope[term, k] /= times
    fill_factor_columns(data, s)


@kernel
def draw_score_slopes(chain: Chain) -> None:
    """Draw the slope of each factor on each term: against the genes' own coefficients, and then against the scores."""
    data, s = chain.data, chain.state
    for p in range(max(data.first_free, data.first_term), len(s.mu)):
        for k in range(s.score.shape[1]):
            loadings, their_mean = s.coefficient[FIRST_FACTOR + k], s.mu[FIRST_FACTOR + k]
            of_slope = _with_slope((0.0, 0.0), data, s, p, k, 1.0)
            s.slope[p, k] += _take_from_column(chain, p, loadings, their_mean, of_slope)
            if not data.is_of_sample[p]:  # Replicates have one score, which cannot make up for what differs in them.
                continue
            parabola = _with_slope((0.0, 0.0), data, s, p, k, 1.0)
            for sample in range(len(s.score)):
                parabola = _with_score(parabola, data, s, sample, k, -s.column[first_lane(data, sample), p])
            t = _draw(chain.rng, parabola)
            s.slope[p, k] += t
            for sample in range(len(s.score)):
                s.score[sample, k] -= t * s.column[first_lane(data, sample), p]
    fill_factor_columns(data, s)
