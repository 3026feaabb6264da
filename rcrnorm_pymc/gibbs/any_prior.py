"""Steps for a scalar whose prior is not the conjugate one.

Its conditional is then the one under a flat prior, times the user's prior. A slice step samples that product. A
Metropolis step that proposed from the flat prior's conditional would be exact too, but would hardly ever move where
the prior is much tighter than the likelihood, or contradicts it.
"""

import math
from typing import Any

import numpy as np

from rcrnorm_pymc.gibbs.collapsed import add_genes, b_log_density, b_terms, log_prior
from rcrnorm_pymc.gibbs.draws import Bounds, Gaussian, InvGamma, root_inverse_gamma, slice_step, truncated_normal
from rcrnorm_pymc.gibbs.prior_density import FLAT, CompiledPrior, log_density
from rcrnorm_pymc.gibbs.state import Fixed, State
from rcrnorm_pymc.gibbs.sums import LaneTable, control_sums, negative_probe_sums, residual_sum
from rcrnorm_pymc.jit.compiling import jitable

# A slice step starts from an interval of so many SDs of the likelihood. It shrinks quickly if the prior is tighter.
WIDTH = 4.0


@jitable
def has_other(prior: CompiledPrior) -> bool:
    """Return whether a scalar has a prior besides the conjugate one, given its entry in `Fixed.other`."""
    return prior.family != FLAT


@jitable
def sigma_log_density(log_sigma: float, given: Any) -> float:
    """Return the log density of log sigma: that of an inverse-gamma square, times a prior of sigma itself."""
    variance, prior = given
    return log_prior(log_sigma, variance, prior)


@jitable
def draw_sigma(rng: np.random.Generator, variance: InvGamma, prior: CompiledPrior, now: float) -> float:
    """Draw an SD: directly from the inverse gamma of its `variance`, or by a slice step if it has another `prior`."""
    if not has_other(prior):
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
    if not has_other(prior):
        return truncated_normal(rng, normal, bounds.lower, bounds.upper)
    return slice_step(rng, location_log_density, now, WIDTH * normal.sd, (normal, bounds, prior))


@jitable
def shift_log_density(t: float, given: Any) -> float:
    """Return the log density of a shift t, which moves mu_a and c at some rates under their priors."""
    normal, bounds, p, mu_a_rate, c_rate, mu_a_prior, c_prior = given
    if not bounds.lower <= t <= bounds.upper:
        return -math.inf
    priors = log_density(mu_a_prior, p.mu_a + t * mu_a_rate) + log_density(c_prior, p.c + t * c_rate)
    return priors - ((t - normal.mean) / normal.sd) ** 2 / 2


# The inverse gamma keeps an SD away from zero, and other priors do not. Near zero, an SD and the effects that it
# scales hold each other in place. The steps below move the SD without that hold.


@jitable
def sigma_a_log_density(log_sigma: float, given: Any) -> float:
    """Return the log density of log sigma_a with the a_i integrated out: each lane's own estimate is then normal."""
    data, s, table = given
    total = log_prior(log_sigma, data.prior.sigma_a, data.other.sigma_a)
    for i in range(len(s.a)):
        t = add_genes(control_sums(data, s, i), s, table, i, s.phi[i])
        deviation, variance = residual_sum(t, s.p.mu_a, s.b[i]) / t.n, math.exp(2 * log_sigma) + 1 / t.n
        total -= (math.log(variance) + deviation**2 / variance) / 2
    return total


@jitable
def sigma_d_neg_log_density(log_sigma: float, given: Any) -> float:
    """Return the log density of log sigma_d_neg with the d_n integrated out, from each negative's mean residual."""
    data, s = given
    number, total, squares = len(s.d_neg), 0.0, 0.0
    for n in range(number):
        t = negative_probe_sums(data, s, n)
        deviation = residual_sum(t, 0.0, s.p.c) / t.n
        total, squares = total + deviation, squares + deviation**2
    if data.d_neg_sums_to_zero:  # The residuals' mean then owes nothing to the d_n.
        number, squares = number - 1, squares - total**2 / number
    variance = math.exp(2 * log_sigma) + s.p.sigma_e_neg**2 / len(s.a)
    prior = log_prior(log_sigma, data.prior.sigma_d_neg, data.other.sigma_d_neg)
    return prior - (number * math.log(variance) + squares / variance) / 2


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

    The b_i sit in the genes' variance, so they cannot be integrated out. Alternating this form with the centred one
    serves nearly as well (Yu and Meng 2011).
    """
    sigma = math.exp(slice_step(rng, non_centred_log_density, math.log(s.p.sigma_b), 1.0, (data, s, table)))
    for i in range(len(s.b)):
        s.b[i] = s.p.mu_b + sigma / s.p.sigma_b * (s.b[i] - s.p.mu_b)
    s.p.sigma_b = sigma
