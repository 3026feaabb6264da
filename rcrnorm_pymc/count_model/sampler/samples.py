"""Updates of what belongs to each sample, given the genes' parameters. They are all that a new lane needs."""

import math

import numpy as np

from rcrnorm_pymc.count_model.integrals.grid import FREEDOM, SCALE_PER_SD
from rcrnorm_pymc.count_model.sampler.loading import loading_prior, move_loading, point_at
from rcrnorm_pymc.count_model.sampler.regression import add_way_back, draw_step
from rcrnorm_pymc.count_model.sampler.scales import draw_chi_squares, mix_given
from rcrnorm_pymc.count_model.sampler.signals import redraw
from rcrnorm_pymc.count_model.sampler.state import (
    FIRST_FACTOR,
    Chain,
    accepted,
    add_log_density,
    describe,
    is_turn_of_strong_genes,
    lanes_of,
    pool,
)
from rcrnorm_pymc.jit.compiling import jitable, jitable_with_arrays, kernel
from rcrnorm_pymc.jit.loops import add_multiple, copy_into, dot, fill, total_of

PHI, LEVEL, FIRST_SCORE = range(3)  # The unknowns of a sample's regression over the genes.


@kernel
def redraw_signals(chain: Chain) -> None:
    """Update the log signal of each count."""
    data, s = chain.data, chain.state
    for i in range(len(s.phi)):
        n = len(s.sigma_gene) if is_turn_of_strong_genes(chain, i) else data.weak
        describe(chain, i, n)
        redraw(chain.rng, chain.cells, data.counts[i], data.dispersion, s.eta[i], n)


@jitable_with_arrays
def _loadings(chain: Chain, unknown: int) -> np.ndarray:
    """Return how each gene follows the level or a score."""
    if unknown == LEVEL:
        return chain.data.follows_level
    return chain.state.coefficient[FIRST_FACTOR + unknown - FIRST_SCORE]


@jitable_with_arrays
def _observe_genes(chain: Chain, weight: np.ndarray, score: np.ndarray) -> None:
    """Fill in the data's part of a sample's regression. Every gene follows phi alike."""
    e, weighted = chain.by_sample, np.empty(len(weight))
    e.gradient[PHI, 0], e.precision[PHI, PHI, 0] = total_of(score), total_of(weight)
    for p in range(LEVEL, len(e.step)):
        loadings = _loadings(chain, p)
        for g in range(len(weight)):
            weighted[g] = weight[g] * loadings[g]
        e.gradient[p, 0], e.precision[p, PHI, 0] = dot(loadings, score), total_of(weighted)
        for q in range(LEVEL, p + 1):
            e.precision[p, q, 0] = dot(weighted, _loadings(chain, q))


@jitable
def _draw_step(chain: Chain, sample: int, direction: np.ndarray) -> None:
    """Add the priors to a sample's regression, and draw its step. `direction` points at the sample's lanes."""
    data, s, e = chain.data, chain.state, chain.by_sample
    e.prior_gradient[PHI, 0], e.prior_precision[PHI, 0] = loading_prior(data, s, direction)
    for p in range(LEVEL, len(e.step)):
        if p == LEVEL:
            deviation, variance = s.sample_level[sample], s.p.sigma_level**2 * s.level_mix[sample]
        else:
            k = p - FIRST_SCORE
            deviation, variance = s.score[sample, k] - data.score_mean[sample, k], data.score_sd[sample, k] ** 2
        e.prior_gradient[p, 0], e.prior_precision[p, 0] = -deviation / variance, 1 / variance
    e.share[0] = 1.0
    draw_step(chain.rng, e, range(len(e.step)), 1)


@jitable
def _take_step(chain: Chain, sample: int, direction: np.ndarray, times: float) -> None:
    data, s, step = chain.data, chain.state, chain.by_sample.step
    move_loading(data, s, direction, times * step[PHI, 0])
    s.sample_level[sample] += times * step[LEVEL, 0]
    for k in range(s.score.shape[1]):
        s.score[sample, k] += times * step[FIRST_SCORE + k, 0]
        for i in lanes_of(data, sample):
            s.column[i, FIRST_FACTOR + k] += times * step[FIRST_SCORE + k, 0]


@kernel
def draw_samples(chain: Chain) -> None:
    """Draw each sample's phi, level and factor scores together, with its residuals integrated out."""
    s, estimate, noise, sigma = chain.state, chain.pooled.estimate, chain.pooled.noise, chain.state.sigma_gene
    weight, score, direction = np.empty(len(sigma)), np.empty(len(sigma)), np.empty(len(s.phi))
    for sample in range(len(s.mix)):
        pool(chain, sample)
        mix = s.mix[sample]
        for g in range(len(sigma)):
            weight[g] = 1 / (noise[g] + sigma[g] ** 2 * mix[g])
            score[g] = weight[g] * estimate[g]
        _observe_genes(chain, weight, score)
        point_at(chain.data, sample, direction)
        _draw_step(chain, sample, direction)
        _take_step(chain, sample, direction, 1.0)


@kernel
def move_faint_samples(chain: Chain) -> None:
    """Move the same by a Newton step that carries the log signals along. This frees a lane with little RNA."""
    data, s, x, proposal, n = chain.data, chain.state, chain.cells, chain.proposal, len(chain.state.sigma_gene)
    weight, score, direction = np.empty(n), np.empty(n), np.empty(len(s.phi))
    for sample in range(len(s.mix)):
        if not data.is_faint[sample]:
            continue
        point_at(data, sample, direction)
        for is_proposal in (False, True):
            for sums in (weight, score, proposal.density if is_proposal else proposal.density_now):
                fill(sums, 0.0)
            for i in lanes_of(data, sample):
                add_log_density(chain, i, n, is_proposal, True)
                add_multiple(weight, x.weight, 1.0)
                add_multiple(score, x.score, 1.0)
            _observe_genes(chain, weight, score)
            if not is_proposal:
                _draw_step(chain, sample, direction)
                _take_step(chain, sample, direction, 1.0)
        add_way_back(chain.by_sample, range(len(chain.by_sample.step)), 1)
        gain = total_of(proposal.density) - total_of(proposal.density_now)
        if accepted(chain.rng, chain.by_sample.log_odds[0] + gain):
            for i in lanes_of(data, sample):
                copy_into(s.eta[i], proposal.eta[i])
        else:
            _take_step(chain, sample, direction, -1.0)


@kernel
def draw_residuals(chain: Chain) -> None:
    """Draw each kappa less its mean. It takes the share of what was measured that its variance has in the whole."""
    rng, s, estimate, noise = chain.rng, chain.state, chain.pooled.estimate, chain.pooled.noise
    sigma, deviate = s.sigma_gene, np.empty(len(s.sigma_gene))
    for sample in range(len(s.mix)):
        pool(chain, sample)
        residual, mix = s.residual[sample], s.mix[sample]
        for g in range(len(residual)):
            deviate[g] = rng.standard_normal()
        for g in range(len(residual)):
            share = sigma[g] ** 2 * mix[g] / (sigma[g] ** 2 * mix[g] + noise[g])
            residual[g] = share * estimate[g] + math.sqrt(share * noise[g]) * deviate[g]


@kernel
def draw_tails(chain: Chain) -> None:
    """Draw the factor on each residual's variance, which gives it the heavy tails of a Student t."""
    s, sigma, chi_square = chain.state, chain.state.sigma_gene, np.empty(len(chain.state.sigma_gene))
    for sample in range(len(s.mix)):
        draw_chi_squares(chain.rng, FREEDOM + 1, chi_square)
        residual, mix = s.residual[sample], s.mix[sample]
        for g in range(len(residual)):
            mix[g] = SCALE_PER_SD**2 * mix_given(FREEDOM, residual[g] / (SCALE_PER_SD * sigma[g]), chi_square[g])
