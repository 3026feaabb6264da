"""The log signals eta of one lane, and the two things that the sampler does with them.

Write eta = centre + width z, where centre and width are those of a normal close to eta's posterior. The sampler can
*redraw* z with the parameters held, or *carry* eta along to new parameters with z held. A count that pins its eta
down then keeps it, and one that says little lets it follow its prior. This is a partly non-centred parameterization
(Papaspiliopoulos et al. 2007). Either way, the acceptance ratio needs only the log density of the count and z together.

In short loops the processor works on several genes at once, which it cannot do in one long loop.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rcrnorm_pymc.count_model.model.likelihood import (
    LN10,
    count_variance,
    log_likelihood,
    normal_approximation,
    signal_of,
)
from rcrnorm_pymc.jit.compiling import inlined, jitable
from rcrnorm_pymc.jit.vector_math import exp, log

PROPOSAL_SCALE = 0.9  # A t with 2 degrees of freedom at this scale is accepted most often for a normal.


class Cells(NamedTuple):
    """Room for one number for each gene. First fill in eta's prior `mean` and `variance`, and the `background`."""

    mean: np.ndarray
    variance: np.ndarray
    background: np.ndarray
    measured: np.ndarray
    precision: np.ndarray
    centre: np.ndarray
    width: np.ndarray
    signal: np.ndarray
    density: np.ndarray
    slope: np.ndarray
    new_eta: np.ndarray
    odds: np.ndarray


@inlined
def _likely_eta(count: float, background: float, dispersion: float, prior: Any, measured: Any) -> float:
    """Return a guess at the mode of eta. It weighs a mean and a variance against a centre and a precision."""
    (mean, variance), (centre, precision) = prior, measured
    pull = (centre - mean) * precision / (1 + variance * precision)
    # A count a little above background does not show a signal that the prior rules out. Then the prior is the guess.
    excess = max(count - background, 0.0)
    evidence = excess * excess / count_variance(excess / 2, background, dispersion)
    share = min(max(1 + (evidence - max(centre - mean, 0.0) * pull) / 4, 0.0), 1.0)
    # A low count rules out a high signal more firmly than its normal approximation does.
    return min(mean + share * variance * pull, centre + 0.3)


@jitable
def approximate(x: Cells, count: np.ndarray, dispersion: float, n: int) -> None:
    """Fill in `centre` and `width`, by one step of Fisher scoring from a guess."""
    mean, variance, background, centre, width = x.mean, x.variance, x.background, x.centre, x.width
    measured, precision, signal = x.measured, x.precision, x.signal
    for g in range(n):
        measured[g], precision[g] = normal_approximation(count[g], background[g], dispersion)
    for g in range(n):
        centre[g] = _likely_eta(
            count[g], background[g], dispersion, (mean[g], variance[g]), (measured[g], precision[g])
        )
    for g in range(n):
        signal[g] = signal_of(centre[g])
    for g in range(n):
        gain = LN10 * signal[g] / count_variance(signal[g], background[g], dispersion)
        left = 1 / (1 + variance[g] * gain * LN10 * signal[g])  # The share of the prior's variance that is left.
        step = left * (variance[g] * gain * (count[g] - background[g] - signal[g]) - (centre[g] - mean[g]))
        centre[g], width[g] = min(centre[g] + step, max(measured[g], mean[g])), math.sqrt(left * variance[g])


@inlined
def _log_prior_of_z(eta: float, mean: float, variance: float, width: float) -> float:
    """Return the log of eta's prior density, times the Jacobian `width`."""
    precision = 1 / variance
    return (log(width * width * precision) - (eta - mean) ** 2 * precision) / 2


@jitable
def evaluate(x: Cells, count: np.ndarray, dispersion: float, eta: np.ndarray, n: int) -> None:
    """Fill in the `signal` at some etas, and the log `density` of the count and z."""
    mean, variance, background, width = x.mean, x.variance, x.background, x.width
    signal, density = x.signal, x.density
    for g in range(n):
        signal[g] = signal_of(eta[g])
    for g in range(n):
        density[g] = log_likelihood(count[g], background[g], dispersion, signal[g])
    for g in range(n):
        density[g] += _log_prior_of_z(eta[g], mean[g], variance[g], width[g])


@jitable
def locate(x: Cells, count: np.ndarray, dispersion: float, eta: np.ndarray, z: np.ndarray, n: int) -> None:
    """Write the `z` of the present `eta`, and `evaluate` it."""
    approximate(x, count, dispersion, n)
    centre, width = x.centre, x.width
    for g in range(n):
        z[g] = (eta[g] - centre[g]) / width[g]
    evaluate(x, count, dispersion, eta, n)


@jitable
def carry(x: Cells, count: np.ndarray, dispersion: float, eta: np.ndarray, z: np.ndarray, n: int) -> None:
    """Write the `eta` that keeps its `z` under the parameters now described, and `evaluate` it."""
    approximate(x, count, dispersion, n)
    centre, width = x.centre, x.width
    for g in range(n):
        eta[g] = centre[g] + width[g] * z[g]
    evaluate(x, count, dispersion, eta, n)


@jitable
def linearize(
    x: Cells, count: np.ndarray, dispersion: float, eta: np.ndarray, weight: np.ndarray, score: np.ndarray, n: int
) -> None:
    """Write each evaluated count as a normal observation, whose mean rises with eta's mean by `slope`."""
    mean, variance, background, signal, slope = x.mean, x.variance, x.background, x.signal, x.slope
    for g in range(n):
        slope[g] = LN10 * signal[g]
        weight[g] = 1 / (count_variance(signal[g], background[g], dispersion) + slope[g] ** 2 * variance[g])
    for g in range(n):
        score[g] = weight[g] * (count[g] - background[g] - signal[g] + slope[g] * (eta[g] - mean[g]))


@inlined
def proposal_odds(z: float, new_z: float) -> float:
    """Return q(z) / q(new_z), where q is the density of the t that `redraw` proposes from."""
    ratio = (2 * PROPOSAL_SCALE**2 + new_z * new_z) / (2 * PROPOSAL_SCALE**2 + z * z)
    return ratio * math.sqrt(ratio)


@jitable
def redraw(rng: np.random.Generator, x: Cells, count: np.ndarray, dispersion: float, eta: np.ndarray, n: int) -> None:
    """Update each eta by a Metropolis-Hastings step.

    The proposal for z is a t with 2 degrees of freedom. Its tails are heavier than any posterior's, so no eta sticks.
    """
    new_eta, odds, z, new_z = x.new_eta, x.odds, x.slope, x.precision
    density, centre, width = x.density, x.centre, x.width
    locate(x, count, dispersion, eta, z, n)
    for g in range(n):
        new_z[g], odds[g] = rng.random(), density[g]
    for g in range(n):
        uniform = new_z[g]
        new_z[g] = PROPOSAL_SCALE * (2 * uniform - 1) / math.sqrt(2 * uniform * (1 - uniform) + 1e-300)
        new_eta[g] = centre[g] + width[g] * new_z[g]
    evaluate(x, count, dispersion, new_eta, n)
    for g in range(n):
        odds[g] = exp(density[g] - odds[g]) * proposal_odds(z[g], new_z[g])
    for g in range(n):
        eta[g] = new_eta[g] if rng.random() < odds[g] else eta[g]
