"""Updates of each gene's parameters given the log signals, with which the model is a normal regression."""

import math

import numpy as np

from rcrnorm_pymc.count_model.sampler.columns import fill_prior
from rcrnorm_pymc.count_model.sampler.regression import clear, draw_step, observe
from rcrnorm_pymc.count_model.sampler.scales import draw_median, draw_sd
from rcrnorm_pymc.count_model.sampler.state import (
    Chain,
    Data,
    State,
    accepted,
    expected_eta,
    is_replicated,
    lanes_of,
    pool,
    variance_of_eta,
)
from rcrnorm_pymc.gibbs.prior_density import CompiledPrior
from rcrnorm_pymc.jit.compiling import jitable, kernel
from rcrnorm_pymc.jit.loops import add_multiple, fill
from rcrnorm_pymc.jit.vector_math import log

SD_STEP = 2.0  # Over the root of the number of values, a step in a log SD that is accepted about half of the time.
LONG_STEPS = 0.3  # This share of the steps is as long as the prior is wide, for an SD that the data say little of.


@kernel
def observe_lanes(chain: Chain) -> None:
    """Start the genes' regressions from all lanes. A sample with one lane has its residual integrated out."""
    data, s, e, n = chain.data, chain.state, chain.by_gene, len(chain.state.sigma_gene)
    mean, variance, free = chain.cells.mean, chain.cells.variance, range(data.first_free, len(s.mu))
    weight, score = np.empty(n), np.empty(n)
    clear(e, free, n)
    for i in range(len(s.phi)):
        expected_eta(data, s, i, mean)
        variance_of_eta(data, s, i, variance)
        eta, b = s.eta[i], s.b[i]
        for g in range(n):
            precision = 1 / variance[g]
            weight[g], score[g] = b * b * precision, b * precision * (eta[g] - mean[g])
        observe(e, free, s.column[i], weight, score, n)


@kernel
def integrate_shared_residuals(chain: Chain) -> None:
    """Allow for the residual that replicates share. Their mean went in without it, so it gets a negative weight."""
    data, s, e, n = chain.data, chain.state, chain.by_gene, len(chain.state.sigma_gene)
    sigma, estimate, noise = s.sigma_gene, chain.pooled.estimate, chain.pooled.noise
    weight, score, mean_row = np.empty(n), np.empty(n), np.empty(len(s.mu))
    free = range(data.first_free, len(s.mu))
    for sample in range(len(s.mix)):
        if not is_replicated(data, sample):
            continue
        pool(chain, sample)
        mix = s.mix[sample]
        for g in range(n):
            weight[g] = 1 / (noise[g] + sigma[g] ** 2 * mix[g]) - 1 / noise[g]
            score[g] = weight[g] * estimate[g]
        for p in free:
            column = total = 0.0
            for i in lanes_of(data, sample):
                share = (s.b[i] / s.lane_noise[i]) ** 2
                column, total = column + share * s.column[i, p], total + share
            mean_row[p] = column / total
        observe(e, free, mean_row, weight, score, n)


@kernel
def draw_coefficients(chain: Chain) -> None:
    """Draw each gene's coefficients together. Afterwards `Chain.by_gene` holds what the data say of a further step."""
    data, s, e, n = chain.data, chain.state, chain.by_gene, len(chain.state.sigma_gene)
    free = range(data.first_free, len(s.mu))
    for p in free:
        fill_prior(e, data, s, p, n)
    fill(e.share, 1.0)
    draw_step(chain.rng, e, free, n)
    for p in free:
        add_multiple(s.coefficient[p], e.step[p], 1.0)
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
    """Propose a step in each log SD, which so many `values` inform and whose prior has this `spread`."""
    for g in range(len(now)):
        size = spread if rng.random() < LONG_STEPS else SD_STEP / math.sqrt(values + 2)
        out[g] = now[g] * math.exp(size * rng.standard_normal())


@kernel
def draw_gene_sds(chain: Chain) -> None:
    """Update each sigma_g by a random-walk Metropolis step, with the residuals integrated out."""
    data, s, estimate, noise = chain.data, chain.state, chain.pooled.estimate, chain.pooled.noise
    sigma, n = s.sigma_gene, len(s.sigma_gene)
    new, log_odds = np.empty(n), np.empty(n)
    propose_sds(chain.rng, sigma, len(s.mix), s.p.sigma_spread, new)
    fill(log_odds, 0.0)
    for sample in range(len(s.mix)):
        pool(chain, sample)
        mix = s.mix[sample]
        for g in range(n):
            before, after = noise[g] + sigma[g] ** 2 * mix[g], noise[g] + new[g] ** 2 * mix[g]
            log_odds[g] += (log(before / after) + estimate[g] ** 2 * (after - before) / (before * after)) / 2
    for g in range(n):
        if accepted(chain.rng, log_odds[g] + log_sd_prior(data, s, g, new[g]) - log_sd_prior(data, s, g, sigma[g])):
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


@kernel
def draw_typical_sds(chain: Chain) -> None:
    """Draw each class's typical sigma_g, and the spread of log sigma_g around it."""
    rng, p, prior, sigma = chain.rng, chain.state.p, chain.data.prior, chain.state.sigma_gene
    is_steady, is_regular, spread = np.empty(len(sigma)), np.empty(len(sigma)), p.sigma_spread
    for g in range(len(sigma)):
        is_steady[g], is_regular[g] = chain.data.housekeeping[g], not chain.data.housekeeping[g]
    p.sigma_kappa_hk, of_steady = draw_typical(rng, prior.sigma_kappa_hk, p.sigma_kappa_hk, spread, sigma, is_steady)
    p.sigma_kappa, of_regular = draw_typical(rng, prior.sigma_kappa, p.sigma_kappa, spread, sigma, is_regular)
    p.sigma_spread = draw_sd(rng, prior.sigma_spread, spread, float(len(sigma)), of_steady + of_regular)
