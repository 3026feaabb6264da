"""Updates of the technical error that replicates show: each gene's, and each lane's factor on it."""

import math

import numpy as np

from rcrnorm_pymc.count_model.sampler.genes import SD_STEP, draw_typical, propose_sds
from rcrnorm_pymc.count_model.sampler.scales import draw_sd
from rcrnorm_pymc.count_model.sampler.signals import Cells
from rcrnorm_pymc.count_model.sampler.state import Data, State, Work, accepted, describe, fill, is_replicated
from rcrnorm_pymc.gibbs.prior_density import log_density
from rcrnorm_pymc.jit.compiling import jitable
from rcrnorm_pymc.jit.vector_math import log

SLOPE_STEP = 0.5  # The largest SD of a step in the slope of the lanes' factors.


@jitable
def _add_log_prior_of_eta(x: Cells, data: Data, s: State, i: int, sign: float, out: np.ndarray) -> None:
    """Add the log prior of each of lane i's log signals to `out`, or with a `sign` of -1 subtract it."""
    describe(x, data, s, i, len(out))
    eta, mean, variance = s.eta[i], x.mean, x.variance
    for g in range(len(out)):
        out[g] -= sign * (log(variance[g]) + (eta[g] - mean[g]) ** 2 / variance[g]) / 2


@jitable
def draw_technical_errors(rng: np.random.Generator, w: Work, x: Cells, data: Data, s: State) -> None:
    """Update each gene's technical error by a random-walk Metropolis step, and then their prior."""
    tau, other, log_odds, lanes, p = s.sigma_technical, w.proposal, w.log_odds, len(s.phi), s.p
    propose_sds(rng, tau, 2 * (lanes - len(s.sample_level)), p.sigma_technical_spread, other)
    fill(log_odds, 0.0, len(tau))
    for sign in (-1.0, 1.0):
        for i in range(lanes):
            _add_log_prior_of_eta(x, data, s, i, sign, log_odds)
        for g in range(len(tau)):
            log_odds[g] -= sign * (math.log(tau[g] / p.mu_technical) / p.sigma_technical_spread) ** 2 / 2
            tau[g], other[g] = other[g], tau[g]
    for g in range(len(tau)):
        if accepted(rng, log_odds[g]):
            tau[g] = other[g]
    fill(w.total, 1.0, len(tau))
    p.mu_technical, squares = draw_typical(
        rng, data.prior.mu_technical, p.mu_technical, p.sigma_technical_spread, tau, w.total
    )
    spread = p.sigma_technical_spread
    p.sigma_technical_spread = draw_sd(rng, data.prior.sigma_technical_spread, spread, float(len(tau)), squares)


@jitable
def _deviation(data: Data, s: State, i: int) -> float:
    """Return how far the log of lane i's factor lies from the line. Over the replicates, these sum to zero."""
    return math.log(s.lane_noise[i]) - s.p.lane_noise_slope * data.lane_signal[i]


@jitable
def _raise_noise(w: Work, x: Cells, data: Data, s: State, i: int, step: float) -> float:
    """Raise the log of lane i's factor, and return the change in the log prior of its log signals."""
    change, total = w.total, 0.0
    fill(change, 0.0, len(change))
    _add_log_prior_of_eta(x, data, s, i, -1.0, change)
    s.lane_noise[i] *= math.exp(step)
    _add_log_prior_of_eta(x, data, s, i, 1.0, change)
    for g in range(len(change)):
        total += change[g]
    return total


@jitable
def draw_lane_noise(rng: np.random.Generator, w: Work, x: Cells, data: Data, s: State) -> None:
    """Move each replicate's factor against another's by a Metropolis step, and then draw the SD of their deviations."""
    lanes, sd, number, squares = len(s.phi), s.p.sigma_lane_noise, 0, 0.0
    for i in range(lanes):
        j = int(rng.random() * lanes)
        while is_replicated(data, data.sample[i]) and (j == i or not is_replicated(data, data.sample[j])):
            j = int(rng.random() * lanes)
        if is_replicated(data, data.sample[i]):
            step = SD_STEP / math.sqrt(2 * len(s.sigma_gene)) * (1 + 3 * rng.random() ** 2) * rng.standard_normal()
            log_odds = -step * (_deviation(data, s, i) - _deviation(data, s, j) + step) / sd**2
            if not accepted(
                rng, log_odds + _raise_noise(w, x, data, s, i, step) + _raise_noise(w, x, data, s, j, -step)
            ):
                s.lane_noise[i] /= math.exp(step)
                s.lane_noise[j] *= math.exp(step)
    for i in range(lanes):
        number, squares = number + is_replicated(data, data.sample[i]), squares + _deviation(data, s, i) ** 2
    s.p.sigma_lane_noise = draw_sd(rng, data.prior.sigma_lane_noise, sd, number - 1.0, squares)


@jitable
def draw_noise_slope(rng: np.random.Generator, w: Work, x: Cells, data: Data, s: State) -> None:
    """Move the line of the lanes' factors by a Metropolis step. The replicates keep theirs, and the others follow."""
    prior, slope = data.prior.lane_noise_slope, s.p.lane_noise_slope
    step = SLOPE_STEP * rng.random() * rng.standard_normal()
    log_odds = log_density(prior, slope + step) - log_density(prior, slope)
    for i in range(len(s.phi)):
        change = step * data.lane_signal[i]
        if is_replicated(data, data.sample[i]):
            log_odds += change * (_deviation(data, s, i) - change / 2) / s.p.sigma_lane_noise**2
        else:
            log_odds += _raise_noise(w, x, data, s, i, change)
    if accepted(rng, log_odds):
        s.p.lane_noise_slope += step
    for i in range(len(s.phi)):
        if not is_replicated(data, data.sample[i]):
            s.lane_noise[i] = math.exp(s.p.lane_noise_slope * data.lane_signal[i])
