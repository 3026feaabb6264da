"""Random draws from the few distributions that the conditionals have."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rcrnorm_pymc.jit.compiling import jitable


class Gaussian(NamedTuple):
    """A normal distribution, in the form that compiled code can pass around."""

    mean: float
    sd: float


class InvGamma(NamedTuple):
    """The inverse-gamma distribution of a variance."""

    shape: float
    scale: float


class Bounds(NamedTuple):
    """The ends of a uniform distribution: two numbers, or two arrays with one number for each gene or lane."""

    lower: Any
    upper: Any


@jitable
def from_precision(precision: Any, linear: Any) -> Gaussian:
    """Return the normal whose log density is -precision x^2 / 2 + linear x. Arrays work too."""
    return Gaussian(mean=linear / precision, sd=1 / np.sqrt(precision))


@jitable
def normal(rng: np.random.Generator, distribution: Gaussian) -> float:
    """Draw from Normal(mean, sd)."""
    return distribution.mean + distribution.sd * rng.standard_normal()


@jitable
def root_inverse_gamma(rng: np.random.Generator, variance: InvGamma) -> float:
    """Draw a standard deviation whose square is InverseGamma(shape, scale)."""
    return math.sqrt(variance.scale / rng.standard_gamma(variance.shape))


@jitable
def truncated_normal(rng: np.random.Generator, distribution: Gaussian, lower: float, upper: float) -> float:
    """Draw from Normal(mean, sd) restricted to [lower, upper], exactly however far out that lies.

    Inverting the CDF fails beyond about 8 SD. These are the rejection samplers of Robert (1995), each of which
    accepts at least a third of its proposals where it is used.
    """
    mean, sd = distribution
    low, high = (lower - mean) / sd, (upper - mean) / sd
    if not low < high:
        return lower if lower >= upper else math.nan
    sign = 1.0
    if high < 0:
        low, high, sign = -high, -low, -1.0
    nearest = max(low, 0.0)
    while True:
        if (high - low) * (1 + nearest) < 2:  # Narrow: propose uniformly.
            z = low + (high - low) * rng.random()
            accept = rng.standard_exponential() > (z - nearest) * (z + nearest) / 2
        elif low > 0:  # A tail: propose from the best exponential.
            rate = (low + math.hypot(low, 2.0)) / 2
            z = low + rng.standard_exponential() / rate
            accept = z <= high and rng.standard_exponential() > (z - rate) ** 2 / 2
        else:
            z = rng.standard_normal()
            accept = low <= z <= high
        if accept:
            return min(max(mean + sign * sd * z, lower), upper)


@jitable
def log_normal_mass(low: float, high: float) -> float:
    """Return log P(low < Z < high) for a standard normal Z, also far in a tail."""
    if low + high < 0:
        low, high = -high, -low
    if low < -8:
        return 0.0
    if low < 30:
        return math.log(max(math.erfc(low / math.sqrt(2)) - math.erfc(high / math.sqrt(2)), 1e-300) / 2)
    # erfc underflows here, and Mills' ratio takes over.
    beyond = low / high * math.exp((low * low - high * high) / 2)
    return -low * low / 2 - math.log(low * math.sqrt(2 * math.pi)) + math.log1p(-1 / low**2) + math.log1p(-beyond)


@jitable
def slice_step(
    rng: np.random.Generator, log_density: Callable[..., float], x: float, width: float, given: Any
) -> float:
    """Move `x` so that ``log_density(x, given)`` is left invariant, by the slice sampler of Neal (2003).

    `width` affects speed only, and must not depend on `x`.
    """
    level = log_density(x, given) - rng.standard_exponential()
    if not math.isfinite(level):
        return math.nan
    left = x - width * rng.random()
    right = left + width
    steps_left = int(50 * rng.random())
    steps_right = 49 - steps_left
    while steps_left > 0 and log_density(left, given) > level:
        left, steps_left = left - width, steps_left - 1
    while steps_right > 0 and log_density(right, given) > level:
        right, steps_right = right + width, steps_right - 1
    for _ in range(200):
        proposal = left + (right - left) * rng.random()
        if log_density(proposal, given) > level:
            return proposal
        left, right = (proposal, right) if proposal < x else (left, proposal)
    return x
