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
from rcrnorm_pymc.jit.by_reference import by_reference
from rcrnorm_pymc.jit.compiling import inlined, jitable
from rcrnorm_pymc.jit.vector_math import exp, log

# These set how often a step is accepted, and so the speed. None of them changes the posterior.
PROPOSAL_SCALE = 0.9  # A t with 2 degrees of freedom at this scale is accepted most often for a normal.
# A guess goes over from the count to the prior as twice the log odds against the count rise to this: two SDs, squared.
FADING_ODDS = 4
HIGHEST_GUESS = 0.3  # A signal of twice what a count shows is already most unlikely.


class Cells(NamedTuple):
    """One number for each count of a lane. The first three are filled in by the caller, and the rest here.

    Attributes
    ----------
    mean, variance, background
        The normal prior of eta, and the count's background.
    measured, precision
        The count alone, as a normal measurement of eta.
    guess, guessed_signal, centre, width
        A first guess at eta's mode and its signal, and the normal close to eta's posterior.
    signal, density
        The signal at the eta last evaluated, and the log density of the count and that eta.
    slope, count_precision, count_residual
        The slope of the count's mean on eta, and the count as a normal observation with eta integrated out.
    weight, score, rho_weight, rho_score, cross_weight
        What that observation adds to the precision and the gradient of the gene's log amount, to those of the log of
        its rho, and to the precision between the two.
    z, uniform, new_z, new_eta, new_density, odds, threshold
        What `redraw` starts from and proposes, the odds of accepting that, and the uniform that they must exceed.
    """

    mean: np.ndarray
    variance: np.ndarray
    background: np.ndarray
    measured: np.ndarray
    precision: np.ndarray
    guess: np.ndarray
    guessed_signal: np.ndarray
    centre: np.ndarray
    width: np.ndarray
    signal: np.ndarray
    density: np.ndarray
    slope: np.ndarray
    count_precision: np.ndarray
    count_residual: np.ndarray
    weight: np.ndarray
    score: np.ndarray
    rho_weight: np.ndarray
    rho_score: np.ndarray
    cross_weight: np.ndarray
    z: np.ndarray
    uniform: np.ndarray
    new_z: np.ndarray
    new_eta: np.ndarray
    new_density: np.ndarray
    odds: np.ndarray
    threshold: np.ndarray


def make_cells(size: int) -> Cells:
    """Return the cells of so many counts."""
    return by_reference(Cells(*np.ones((len(Cells._fields), size))))


@inlined
def _likely_eta(count: float, background: float, dispersion: float, prior: Any, measured: Any) -> float:
    """Return a guess at the mode of eta. It weighs a mean and a variance against a centre and a precision."""
    (mean, variance), (centre, precision) = prior, measured
    pull = (centre - mean) * precision / (1 + variance * precision)
    # A count a little above background does not show a signal that the prior rules out. Then the prior is the guess.
    excess = max(count - background, 0.0)
    evidence = excess * excess / count_variance(excess / 2, background, dispersion)
    share = min(max(1 + (evidence - max(centre - mean, 0.0) * pull) / FADING_ODDS, 0.0), 1.0)
    # A low count rules out a high signal more firmly than its normal approximation does.
    return min(mean + share * variance * pull, centre + HIGHEST_GUESS)


@jitable
def approximate(x: Cells, count: np.ndarray, dispersion: float, n: int) -> None:
    """Fill in `centre` and `width`, by one step of Fisher scoring from a guess."""
    mean, variance, background, centre, width = x.mean, x.variance, x.background, x.centre, x.width
    measured, precision, guess, signal = x.measured, x.precision, x.guess, x.guessed_signal
    for g in range(n):
        measured[g], precision[g] = normal_approximation(count[g], background[g], dispersion)
    for g in range(n):
        guess[g] = _likely_eta(count[g], background[g], dispersion, (mean[g], variance[g]), (measured[g], precision[g]))
    for g in range(n):
        signal[g] = signal_of(guess[g])
    for g in range(n):
        gain = LN10 * signal[g] / count_variance(signal[g], background[g], dispersion)
        left = 1 / (1 + variance[g] * gain * LN10 * signal[g])  # The share of the prior's variance that is left.
        step = left * (variance[g] * gain * (count[g] - background[g] - signal[g]) - (guess[g] - mean[g]))
        centre[g], width[g] = min(guess[g] + step, max(measured[g], mean[g])), math.sqrt(left * variance[g])


@jitable
def evaluate(x: Cells, count: np.ndarray, dispersion: float, eta: np.ndarray, density: np.ndarray, n: int) -> None:
    """Fill in the `signal` at some etas, and write the log `density` of the count and eta, but for a constant."""
    mean, variance, background, signal = x.mean, x.variance, x.background, x.signal
    for g in range(n):
        signal[g] = signal_of(eta[g])
    for g in range(n):
        density[g] = log_likelihood(count[g], background[g], dispersion, signal[g])
    for g in range(n):
        density[g] -= (eta[g] - mean[g]) ** 2 / (2 * variance[g])


@inlined
def _log_scale_of_z(variance: float, width: float) -> float:
    """Return the log of the Jacobian `width` over the prior's SD. Only a step in the parameters changes it."""
    return log(width * width / variance) / 2


@jitable
def add_log_density_of_z(x: Cells, total: np.ndarray, n: int) -> None:
    """Add the log density of the count and z to a `total`, at the eta that was just evaluated."""
    density, variance, width = x.density, x.variance, x.width
    for g in range(n):
        total[g] += density[g] + _log_scale_of_z(variance[g], width[g])


@jitable
def locate(x: Cells, eta: np.ndarray, z: np.ndarray, n: int) -> None:
    """Write the `z` of each `eta`."""
    centre, width = x.centre, x.width
    for g in range(n):
        z[g] = (eta[g] - centre[g]) / width[g]


@jitable
def carry(x: Cells, z: np.ndarray, eta: np.ndarray, n: int) -> None:
    """Write the `eta` of each `z`."""
    centre, width = x.centre, x.width
    for g in range(n):
        eta[g] = centre[g] + width[g] * z[g]


@jitable
def linearize(x: Cells, count: np.ndarray, dispersion: float, eta: np.ndarray, b: float, n: int) -> None:
    """Fill in `weight` and `score` at the `eta` that was just evaluated, in a lane whose line has the slope `b`."""
    mean, variance, background, signal = x.mean, x.variance, x.background, x.signal
    slope, precision, residual, weight, score = x.slope, x.count_precision, x.count_residual, x.weight, x.score
    for g in range(n):
        slope[g] = LN10 * signal[g]
    for g in range(n):
        precision[g] = 1 / (count_variance(signal[g], background[g], dispersion) + slope[g] ** 2 * variance[g])
    for g in range(n):
        residual[g] = count[g] - background[g] - signal[g] + slope[g] * (eta[g] - mean[g])
    for g in range(n):
        on_amount = b * slope[g]
        weight[g], score[g] = precision[g] * on_amount**2, precision[g] * on_amount * residual[g]


@jitable
def linearize_in_rho(x: Cells, b: float, n: int) -> None:
    """Fill in rho's weights and score, after `linearize`. The slope of a count's mean on log rho is its background."""
    slope, background, precision, residual = x.slope, x.background, x.count_precision, x.count_residual
    cross_weight, rho_weight, rho_score = x.cross_weight, x.rho_weight, x.rho_score
    for g in range(n):
        cross_weight[g] = precision[g] * b * slope[g] * background[g]
    for g in range(n):
        rho_weight[g], rho_score[g] = precision[g] * background[g] ** 2, precision[g] * background[g] * residual[g]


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
    z, uniform, new_z, new_eta, odds, threshold = x.z, x.uniform, x.new_z, x.new_eta, x.odds, x.threshold
    density, new_density = x.density, x.new_density
    approximate(x, count, dispersion, n)
    locate(x, eta, z, n)
    for g in range(n):
        uniform[g], threshold[g] = rng.random(), rng.random()
    for g in range(n):  # This is the t's quantile function.
        new_z[g] = PROPOSAL_SCALE * (2 * uniform[g] - 1) / math.sqrt(2 * uniform[g] * (1 - uniform[g]) + 1e-300)
    carry(x, new_z, new_eta, n)
    evaluate(x, count, dispersion, eta, density, n)
    evaluate(x, count, dispersion, new_eta, new_density, n)
    for g in range(n):
        odds[g] = exp(new_density[g] - density[g]) * proposal_odds(z[g], new_z[g])
    for g in range(n):
        proposed, present = new_eta[g], eta[g]  # With both at hand, the processor need not guess which it will keep.
        eta[g] = proposed if threshold[g] < odds[g] else present
