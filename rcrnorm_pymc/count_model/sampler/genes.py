"""Updates of each gene's parameters given the log signals, with which the model is a normal regression."""

import math

import numpy as np

from rcrnorm_pymc.count_model.sampler.columns import fill_prior
from rcrnorm_pymc.count_model.sampler.regression import Equations, clear, draw_step, observe
from rcrnorm_pymc.count_model.sampler.scales import draw_median, draw_sd
from rcrnorm_pymc.count_model.sampler.signals import Cells
from rcrnorm_pymc.count_model.sampler.state import (
    Data,
    State,
    Work,
    accepted,
    add_multiple,
    expected_eta,
    fill,
    is_replicated,
    pool,
)
from rcrnorm_pymc.gibbs.prior_density import CompiledPrior
from rcrnorm_pymc.jit.compiling import jitable
from rcrnorm_pymc.jit.vector_math import log

SD_STEP = 2.0  # Over the root of the number of values, a step in a log SD that is accepted about half of the time.


@jitable
def _observe_sample(w: Work, x: Cells, e: Equations, data: Data, s: State, sample: int, free: range) -> None:
    """Add a sample's lanes to the genes' regressions, with its residuals integrated out."""
    n, weight, score, mean = len(s.sigma_gene), w.weight, w.score, x.mean
    sigma, tau, mix = s.sigma_gene, s.sigma_technical, s.mix[sample]
    is_alone = not is_replicated(data, sample)
    for i in data.lanes[data.edges[sample] : data.edges[sample + 1]]:
        expected_eta(data, s, i, n, mean)
        eta, b, noise = s.eta[i], s.b[i], s.lane_noise[i]
        for g in range(n):
            weight[g] = 1 / (is_alone * (b * sigma[g]) ** 2 * mix[g] + (noise * tau[g]) ** 2)
            score[g] = weight[g] * (eta[g] - mean[g])
        for p in free:
            fill(e.column[p], b * s.column[i, p], n)
        observe(e, free, weight, score, n)
    if is_alone:
        return
    # The replicates' mean went in as if it had no residual. That is put right by observing it with a negative weight.
    pool(w, x, data, s, sample)
    estimate, noise_of_mean, total = w.estimate, w.noise, 0.0
    for g in range(n):
        weight[g] = 1 / (noise_of_mean[g] + sigma[g] ** 2 * mix[g]) - 1 / noise_of_mean[g]
        score[g] = weight[g] * estimate[g]
    for p in free:
        column = total = 0.0
        for i in data.lanes[data.edges[sample] : data.edges[sample + 1]]:
            share = (s.b[i] / s.lane_noise[i]) ** 2
            column, total = column + share * s.column[i, p], total + share
        fill(e.column[p], column / total, n)
    observe(e, free, weight, score, n)


@jitable
def draw_coefficients(rng: np.random.Generator, w: Work, x: Cells, e: Equations, data: Data, s: State) -> None:
    """Draw each gene's coefficients together. Afterwards `e` holds what the data say of a further step."""
    n, free = len(s.sigma_gene), range(data.first_free, len(s.coefficient))
    clear(e, free, n)
    for sample in range(len(s.sample_level)):
        _observe_sample(w, x, e, data, s, sample, free)
    for p in free:
        fill_prior(e, data, s, p, n)
    fill(e.share, 1.0, n)
    draw_step(rng, e, free, n)
    for p in free:
        add_multiple(s.coefficient[p], e.step[p], 1.0, n)
        for q in free:
            gradient, cross, step = e.gradient[p], e.precision[max(p, q), min(p, q)], e.step[q]
            for g in range(n):
                gradient[g] -= cross[g] * step[g]


@jitable
def log_sd_prior(data: Data, s: State, g: int, sigma: float) -> float:
    """Return the log prior of gene g's log SD."""
    typical = s.p.sigma_kappa_hk if data.housekeeping[g] else s.p.sigma_kappa
    return -((math.log(sigma / typical) / s.p.sigma_spread) ** 2) / 2


@jitable
def propose_sds(rng: np.random.Generator, now: np.ndarray, values: int, spread: float, out: np.ndarray) -> None:
    """Propose steps in log SDs. Some are as long as the prior's `spread`, for an SD that the data say little of."""
    for g in range(len(now)):
        size = SD_STEP / math.sqrt(values + 2) if rng.random() < 0.7 else spread
        out[g] = now[g] * math.exp(size * rng.standard_normal())


@jitable
def draw_gene_sds(rng: np.random.Generator, w: Work, x: Cells, data: Data, s: State) -> None:
    """Update each sigma_g by a random-walk Metropolis step, with the residuals integrated out."""
    n, sigma, new, log_odds, estimate, noise = (
        len(s.sigma_gene),
        s.sigma_gene,
        w.proposal,
        w.log_odds,
        w.estimate,
        w.noise,
    )
    propose_sds(rng, sigma, len(s.sample_level), s.p.sigma_spread, new)
    fill(log_odds, 0.0, n)
    for sample in range(len(s.sample_level)):
        pool(w, x, data, s, sample)
        mix = s.mix[sample]
        for g in range(n):
            before, after = noise[g] + sigma[g] ** 2 * mix[g], noise[g] + new[g] ** 2 * mix[g]
            log_odds[g] += (log(before / after) + estimate[g] ** 2 * (after - before) / (before * after)) / 2
    for g in range(n):
        if accepted(rng, log_odds[g] + log_sd_prior(data, s, g, new[g]) - log_sd_prior(data, s, g, sigma[g])):
            sigma[g] = new[g]


@jitable
def draw_typical(
    rng: np.random.Generator, prior: CompiledPrior, now: float, spread: float, values: np.ndarray, chosen: np.ndarray
) -> tuple[float, float]:
    """Draw the median of the log-normal values that are `chosen` by a 1. Return it, and their logs' sum of squares."""
    number = total = squares = 0.0
    for g in range(len(values)):
        value = log(values[g])
        number, total, squares = number + chosen[g], total + chosen[g] * value, squares + chosen[g] * value**2
    median = draw_median(rng, prior, now, total / max(number, 1), number / spread**2)
    return median, squares - 2 * math.log(median) * total + number * math.log(median) ** 2


@jitable
def draw_typical_sds(rng: np.random.Generator, w: Work, data: Data, s: State) -> None:
    """Draw each class's typical sigma_g, and the spread of log sigma_g around it."""
    p, prior, sigma, chosen = s.p, data.prior, s.sigma_gene, w.total
    for g in range(len(sigma)):
        chosen[g] = data.housekeeping[g]
    p.sigma_kappa_hk, of_some = draw_typical(rng, prior.sigma_kappa_hk, p.sigma_kappa_hk, p.sigma_spread, sigma, chosen)
    for g in range(len(sigma)):
        chosen[g] = 1 - chosen[g]
    p.sigma_kappa, of_others = draw_typical(rng, prior.sigma_kappa, p.sigma_kappa, p.sigma_spread, sigma, chosen)
    p.sigma_spread = draw_sd(rng, prior.sigma_spread, p.sigma_spread, float(len(sigma)), of_some + of_others)
