"""The log density of any prior of one number, in a form that compiled code can use.

All families have the same type there, so a change of prior needs no compiling.
"""

import math
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.jit.compiling import jitable
from rcrnorm_pymc.priors.families import InverseGamma, LogNormal, Normal, ScalarPrior, Uniform
from rcrnorm_pymc.priors.tabulated import Tabulated, cells_of

FLAT, NORMAL, LOG_NORMAL, INVERSE_GAMMA, UNIFORM, TABULATED = range(6)
CODES = {Normal: NORMAL, LogNormal: LOG_NORMAL, InverseGamma: INVERSE_GAMMA, Uniform: UNIFORM}
LOG_ROOT_2_PI = math.log(2 * math.pi) / 2
# How far a starting value strays from its guess where the prior is flat. For a positive one, this is in its logarithm.
START_SPREAD = 0.1


class CompiledPrior(NamedTuple):
    """A `family` with its `first` and `second` parameter, or with the `pieces` of a `Tabulated` prior."""

    family: int
    first: float
    second: float
    pieces: np.ndarray


def compiled(prior: ScalarPrior | None) -> CompiledPrior:
    """Return a prior in the form that `log_density` takes. None is the flat prior, whose log density is 0."""
    if isinstance(prior, Tabulated):
        return CompiledPrior(TABULATED, 0.0, 0.0, prior.pieces)
    if prior is None:
        return CompiledPrior(FLAT, 0.0, 0.0, np.empty((0, 0)))
    first, second = astuple(prior)
    return CompiledPrior(CODES[type(prior)], float(first), float(second), np.empty((0, 0)))


def start_within(prior: CompiledPrior, guess: float, rng: np.random.Generator) -> float:
    """Return a starting value that the prior allows. For a table, it is drawn from the prior near the `guess`."""
    if prior.family == UNIFORM:
        margin = 0.01 * min(prior.second - prior.first, 1)
        return float(np.clip(guess, prior.first + margin, prior.second - margin))
    if prior.family != TABULATED:
        return guess
    middles, _, log_mass = cells_of(prior.pieces)
    distance = np.log(middles / guess) if middles[0] > 0 and guess > 0 else middles - guess
    log_weight = log_mass - (distance / START_SPREAD) ** 2 / 2
    weight = np.exp(log_weight - log_weight.max())
    return float(rng.choice(middles, p=weight / weight.sum()))


@jitable
def log_density(prior: CompiledPrior, value: float) -> float:
    """Return the log density of the parameter itself. A step on log sigma must add the Jacobian, log sigma."""
    family, first, second = prior.family, prior.first, prior.second
    if family == FLAT:
        return 0.0
    if family == TABULATED:
        return look_up(prior.pieces, value)
    if family == UNIFORM:
        return -math.log(second - first) if first <= value <= second else -math.inf
    if family == NORMAL:
        return -(((value - first) / second) ** 2) / 2 - math.log(second) - LOG_ROOT_2_PI
    if not 0 < value < math.inf:
        return -math.inf
    log_value = math.log(value)
    if family == LOG_NORMAL:
        return -(((log_value - first) / second) ** 2) / 2 - math.log(second) - LOG_ROOT_2_PI - log_value
    # The square is inverse gamma, with shape `first` and scale `second`.
    constant = math.log(2) + first * math.log(second) - math.lgamma(first)
    return constant - (2 * first + 1) * log_value - second / value / value


@jitable
def look_up(pieces: np.ndarray, value: float) -> float:
    """Find a value's piece by bisection, and evaluate its polynomial by Horner's rule."""
    low, high = 0, len(pieces)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if pieces[middle, 0] <= value else (low, middle)
    left, right = pieces[low, 0], pieces[low, 1]
    if not left <= value <= right:
        return -math.inf
    t, total = 2 * (value - left) / (right - left) - 1, 0.0
    for column in range(pieces.shape[1] - 1, 1, -1):
        total = total * t + pieces[low, column]
    return total
