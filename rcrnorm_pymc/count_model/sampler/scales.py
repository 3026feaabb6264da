"""Updates of one positive parameter under any prior, by slice sampling on its logarithm."""

import math
from typing import Any

import numpy as np

from rcrnorm_pymc.gibbs.draws import slice_step
from rcrnorm_pymc.gibbs.prior_density import CompiledPrior, log_density
from rcrnorm_pymc.jit.compiling import inlined, jitable
from rcrnorm_pymc.jit.vector_math import log


@jitable
def _log_prior(prior: CompiledPrior, log_value: float) -> float:
    return log_density(prior, math.exp(log_value)) + log_value


@jitable
def _of_sd(log_sd: float, given: Any) -> float:
    prior, number, squares = given
    return _log_prior(prior, log_sd) - number * log_sd - squares * math.exp(-2 * log_sd) / 2


@jitable
def draw_sd(rng: np.random.Generator, prior: CompiledPrior, now: float, number: float, squares: float) -> float:
    """Draw the SD of a `number` of normals, given their sum of `squares`."""
    return math.exp(slice_step(rng, _of_sd, math.log(now), 2 / math.sqrt(number + 1), (prior, number, squares)))


@jitable
def _of_median(log_median: float, given: Any) -> float:
    prior, mean, precision = given
    return _log_prior(prior, log_median) - precision * (log_median - mean) ** 2 / 2


@jitable
def draw_median(rng: np.random.Generator, prior: CompiledPrior, now: float, mean: float, precision: float) -> float:
    """Draw the median of some log-normals, given the `mean` of their logs and its `precision`."""
    return math.exp(slice_step(rng, _of_median, math.log(now), 3 / math.sqrt(precision + 1), (prior, mean, precision)))


@jitable
def _of_stretch(log_sd: float, given: Any) -> float:
    prior, now, gradient, precision = given
    change = math.exp(log_sd) / now - 1
    return _log_prior(prior, log_sd) + change * (gradient - precision * change / 2)


@jitable
def draw_stretch(
    rng: np.random.Generator, prior: CompiledPrior, now: float, gradient: float, precision: float
) -> float:
    """Draw a factor by which to multiply a scale together with all that it scales: the non-centred update.

    The log likelihood must be a parabola in that factor, with this `gradient` and `precision` at 1. Where the data say
    little, this moves a scale that `draw_sd` could only let creep (Yu and Meng 2011).
    """
    return math.exp(slice_step(rng, _of_stretch, math.log(now), 0.5, (prior, now, gradient, precision))) / now


@inlined
def mix_given(freedom: float, z: float, chi_square: float) -> float:
    """Return the factor on a normal's variance that makes it a Student t, given the value `z` in units of t's scale.

    It is a draw from that factor's conditional if `chi_square` is one with a degree of freedom more than the t has.
    """
    return (freedom + z * z) / chi_square


@jitable
def draw_mix(rng: np.random.Generator, freedom: float, z: float) -> float:
    """Draw one such factor."""
    return mix_given(freedom, z, 2 * rng.standard_gamma((freedom + 1) / 2))


@jitable
def draw_chi_squares(rng: np.random.Generator, freedom: int, out: np.ndarray) -> None:
    """Fill a vector with chi-square draws, at twice the speed of gamma draws.

    Minus twice the log of a uniform has two degrees of freedom, and the square of a normal has one.
    """
    for k in range(len(out)):
        out[k] = 1.0
        for _ in range(freedom // 2):
            out[k] *= 1 - rng.random()
    for k in range(len(out)):
        out[k] = -2 * log(out[k])
    for k in range(len(out) * (freedom % 2)):
        out[k] += rng.standard_normal() ** 2
