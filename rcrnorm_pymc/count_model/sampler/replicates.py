"""The steps that only replicates need: their shared residuals, their own loadings, and the technical error."""

import math

import numpy as np

from rcrnorm_pymc.count_model.sampler.genes import SD_STEP, draw_typical, propose_sds
from rcrnorm_pymc.count_model.sampler.loading import loading_prior, move_loading
from rcrnorm_pymc.count_model.sampler.scales import draw_sd
from rcrnorm_pymc.count_model.sampler.state import (
    Chain,
    Data,
    State,
    accepted,
    add_log_density,
    describe,
    is_replicated,
    lanes_of,
)
from rcrnorm_pymc.gibbs.draws import from_precision, normal
from rcrnorm_pymc.gibbs.prior_density import log_density
from rcrnorm_pymc.jit.compiling import jitable, jitable_with_arrays, kernel
from rcrnorm_pymc.jit.loops import copy_into, fill, total_of
from rcrnorm_pymc.jit.vector_math import log

SLOPE_STEP = 0.5  # The largest SD of a step in the slope of the lanes' factors.
LONGEST_NOISE_STEP = 4  # In usual steps. Near background, fewer genes show a lane's noise than the panel has.


@kernel
def move_shared_residuals(chain: Chain) -> None:
    """Propose the residuals of replicates from their prior. Near background their log signals would hold them."""
    rng, data, s, proposal, n = chain.rng, chain.data, chain.state, chain.proposal, len(chain.state.sigma_gene)
    before = np.empty(n)
    for sample in range(len(s.mix)):
        if not is_replicated(data, sample):
            continue
        residual = s.residual[sample]
        copy_into(before, residual)
        for is_proposal in (False, True):
            for g in range(n if is_proposal else 0):
                residual[g] = s.sigma_gene[g] * math.sqrt(s.mix[sample, g]) * rng.standard_normal()
            fill(proposal.density if is_proposal else proposal.density_now, 0.0)
            for i in lanes_of(data, sample):
                add_log_density(chain, i, n, is_proposal, False)
        for g in range(n):
            if accepted(rng, proposal.density[g] - proposal.density_now[g]):
                for i in lanes_of(data, sample):
                    s.eta[i, g] = proposal.eta[i, g]
            else:
                residual[g] = before[g]


@kernel
def draw_own_loadings(chain: Chain) -> None:
    """Draw the phi of each replicate, given its sample's kappa."""
    data, s, x, direction = chain.data, chain.state, chain.cells, np.empty(len(chain.state.phi))
    for i in range(len(s.phi)):
        if not is_replicated(data, data.sample[i]):
            continue
        describe(chain, i, len(s.sigma_gene))
        fill(direction, 0.0)
        direction[i] = 1.0
        gradient, precision = loading_prior(data, s, direction)
        for g in range(len(s.sigma_gene)):
            weight = s.b[i] / x.variance[g]
            gradient, precision = gradient + weight * (s.eta[i, g] - x.mean[g]), precision + weight * s.b[i]
        move_loading(data, s, direction, normal(chain.rng, from_precision(precision, gradient)))


@jitable
def _add_log_prior_of_eta(chain: Chain, i: int, sign: float, out: np.ndarray) -> None:
    """Add the log prior of each of lane i's log signals to `out`, or with a `sign` of -1 subtract it."""
    describe(chain, i, len(out))
    eta, mean, variance = chain.state.eta[i], chain.cells.mean, chain.cells.variance
    for g in range(len(out)):
        out[g] -= sign * (log(variance[g]) + (eta[g] - mean[g]) ** 2 / variance[g]) / 2


@kernel
def draw_technical_errors(chain: Chain) -> None:
    """Update each gene's technical error by a random-walk Metropolis step, and then their prior."""
    rng, prior, s, p = chain.rng, chain.data.prior, chain.state, chain.state.p
    tau, n, lanes, spread = s.sigma_technical, len(s.sigma_technical), len(s.phi), p.sigma_technical_spread
    before, proposed, log_odds, all_genes = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    copy_into(before, tau)
    propose_sds(rng, tau, 2 * (lanes - len(s.mix)), spread, proposed)
    fill(log_odds, 0.0)
    for sign, values in ((-1.0, before), (1.0, proposed)):
        copy_into(tau, values)
        for i in range(lanes):
            _add_log_prior_of_eta(chain, i, sign, log_odds)
        for g in range(n):
            log_odds[g] -= sign * (math.log(tau[g] / p.mu_technical) / spread) ** 2 / 2
    for g in range(n):
        tau[g] = proposed[g] if accepted(rng, log_odds[g]) else before[g]
    fill(all_genes, 1.0)
    p.mu_technical, squares = draw_typical(rng, prior.mu_technical, p.mu_technical, spread, tau, all_genes)
    p.sigma_technical_spread = draw_sd(rng, prior.sigma_technical_spread, spread, float(n), squares)


@jitable
def _deviation(data: Data, s: State, i: int) -> float:
    """Return how far the log of lane i's factor lies from the line. Over the replicates, these sum to zero."""
    return math.log(s.lane_noise[i]) - s.p.lane_noise_slope * data.lane_signal[i]


@jitable_with_arrays
def _raise_noise(chain: Chain, i: int, step: float) -> float:
    """Raise the log of lane i's factor, and return the change in the log prior of its log signals."""
    change = np.empty(len(chain.state.sigma_gene))
    fill(change, 0.0)
    _add_log_prior_of_eta(chain, i, -1.0, change)
    chain.state.lane_noise[i] *= math.exp(step)
    _add_log_prior_of_eta(chain, i, 1.0, change)
    return total_of(change)


@kernel
def draw_lane_noise(chain: Chain) -> None:
    """Move each replicate's factor against another's by a Metropolis step, and then draw the SD of their deviations."""
    rng, data, s = chain.rng, chain.data, chain.state
    lanes, sd, usual_step = len(s.phi), s.p.sigma_lane_noise, SD_STEP / math.sqrt(2 * len(s.sigma_gene))
    for i in range(lanes):
        if not is_replicated(data, data.sample[i]):
            continue
        j = i
        while j == i or not is_replicated(data, data.sample[j]):
            j = int(rng.random() * lanes)
        step = usual_step * (1 + (LONGEST_NOISE_STEP - 1) * rng.random() ** 2) * rng.standard_normal()
        of_prior = -step * (_deviation(data, s, i) - _deviation(data, s, j) + step) / sd**2
        if not accepted(rng, of_prior + _raise_noise(chain, i, step) + _raise_noise(chain, j, -step)):
            s.lane_noise[i] /= math.exp(step)
            s.lane_noise[j] *= math.exp(step)
    replicates, squares = 0, 0.0
    for i in range(lanes):
        replicates, squares = replicates + is_replicated(data, data.sample[i]), squares + _deviation(data, s, i) ** 2
    s.p.sigma_lane_noise = draw_sd(rng, data.prior.sigma_lane_noise, sd, replicates - 1.0, squares)


@kernel
def draw_noise_slope(chain: Chain) -> None:
    """Move the line of the lanes' factors by a Metropolis step. The replicates keep theirs, and the others follow."""
    rng, data, s = chain.rng, chain.data, chain.state
    prior, slope = data.prior.lane_noise_slope, s.p.lane_noise_slope
    step = SLOPE_STEP * rng.random() * rng.standard_normal()
    log_odds = log_density(prior, slope + step) - log_density(prior, slope)
    for i in range(len(s.phi)):
        change = step * data.lane_signal[i]
        if is_replicated(data, data.sample[i]):
            log_odds += change * (_deviation(data, s, i) - change / 2) / s.p.sigma_lane_noise**2
        else:
            log_odds += _raise_noise(chain, i, change)
    if accepted(rng, log_odds):
        s.p.lane_noise_slope += step
    for i in range(len(s.phi)):
        if not is_replicated(data, data.sample[i]):
            s.lane_noise[i] = math.exp(s.p.lane_noise_slope * data.lane_signal[i])
