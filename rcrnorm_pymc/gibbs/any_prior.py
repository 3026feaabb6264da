"""Steps for a scalar whose prior is not the conjugate one.

Its conditional is then the one under a flat prior, times the user's prior. A slice step samples that product. A
Metropolis step that proposed from the flat prior's conditional would be exact too, but would hardly ever move where
the prior is much tighter than the likelihood, or contradicts it.
"""

import math
from typing import Any

import numpy as np

from rcrnorm_pymc.gibbs.collapsed import b_log_density, b_terms, log_prior
from rcrnorm_pymc.gibbs.draws import Bounds, Gaussian, InvGamma, root_inverse_gamma, slice_step, truncated_normal
from rcrnorm_pymc.gibbs.prior_density import FLAT, CompiledPrior, log_density
from rcrnorm_pymc.gibbs.state import Fixed, State
from rcrnorm_pymc.gibbs.sums import LaneTable
from rcrnorm_pymc.jit.compiling import jitable

# A slice step starts from an interval of so many SDs of the likelihood. It shrinks quickly if the prior is tighter.
WIDTH = 4.0


@jitable
def sigma_log_density(log_sigma: float, given: Any) -> float:
    """Return the log density of log sigma: that of an inverse-gamma square, times a prior of sigma itself."""
    variance, prior = given
    return log_prior(log_sigma, variance, prior)


@jitable
def draw_sigma(rng: np.random.Generator, variance: InvGamma, prior: CompiledPrior, now: float) -> float:
    """Draw an SD: directly from the inverse gamma of its `variance`, or by a slice step if it has another `prior`."""
    if prior.family == FLAT:
        return root_inverse_gamma(rng, variance)
    width = WIDTH / math.sqrt(4 * variance.shape + 2)
    return math.exp(slice_step(rng, sigma_log_density, math.log(now), width, (variance, prior)))


@jitable
def location_log_density(value: float, given: Any) -> float:
    """Return the log density of a normal within bounds, times a prior."""
    normal, bounds, prior = given
    if not bounds.lower <= value <= bounds.upper:
        return -math.inf
    return log_density(prior, value) - ((value - normal.mean) / normal.sd) ** 2 / 2


@jitable
def draw_location(
    rng: np.random.Generator, normal: Gaussian, bounds: Bounds, prior: CompiledPrior, now: float
) -> float:
    """Draw mu_a, mu_b or c: directly from a normal within bounds, or by a slice step if it has another `prior`."""
    if prior.family == FLAT:
        return truncated_normal(rng, normal, bounds.lower, bounds.upper)
    return slice_step(rng, location_log_density, now, WIDTH * normal.sd, (normal, bounds, prior))


@jitable
def shift_log_density(t: float, given: Any) -> float:
    """Return the log density of a shift t, which moves mu_a and c under their priors."""
    normal, bounds, p, mean_direction, mu_a_prior, c_prior = given
    if not bounds.lower <= t <= bounds.upper:
        return -math.inf
    priors = log_density(mu_a_prior, p.mu_a + t * mean_direction) + log_density(c_prior, p.c - t)
    return priors - ((t - normal.mean) / normal.sd) ** 2 / 2


@jitable
def non_centred_log_density(log_sigma: float, given: Any) -> float:
    """Return the log density of log sigma_b with each (b_i - mu_b) / sigma_b held, and the a_i integrated out."""
    data, s, table = given
    total, stretch = log_prior(log_sigma, data.prior.sigma_b, data.other.sigma_b), math.exp(log_sigma) / s.p.sigma_b
    for i in range(len(s.b)):
        deviation = stretch * (s.b[i] - s.p.mu_b)
        # `b_log_density` holds the prior of b_i too, which this step leaves as it is.
        total += b_log_density(s.p.mu_b + deviation, b_terms(data, s, table, i, True))
        total += (deviation / s.p.sigma_b) ** 2 / 2
    return total


@jitable
def stretch_slopes(rng: np.random.Generator, data: Fixed, s: State, table: LaneTable) -> None:
    """Draw sigma_b in the non-centred form, so that the slopes spread out with it. The a_i must be drawn next.

    Lanes' slopes are often so alike that sigma_b could be zero. Under a prior that allows that, a small sigma_b and
    alike slopes hold each other in place. Alternating the two forms frees them (Yu and Meng 2011).
    """
    sigma = math.exp(slice_step(rng, non_centred_log_density, math.log(s.p.sigma_b), 1.0, (data, s, table)))
    for i in range(len(s.b)):
        s.b[i] = s.p.mu_b + sigma / s.p.sigma_b * (s.b[i] - s.p.mu_b)
    s.p.sigma_b = sigma
