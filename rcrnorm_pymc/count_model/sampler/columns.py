"""The priors of the genes' coefficients: their mixing factors, their mean and their scale."""

import numpy as np

from rcrnorm_pymc.count_model.model.housekeepers import HOUSEKEEPER_FREEDOM, HOUSEKEEPER_SCALE
from rcrnorm_pymc.count_model.sampler.regression import Equations
from rcrnorm_pymc.count_model.sampler.scales import draw_mix, draw_sd, draw_stretch
from rcrnorm_pymc.count_model.sampler.state import FIRST_FACTOR, LAM, PROBE, Data, State, add_multiple
from rcrnorm_pymc.gibbs.draws import from_precision, normal
from rcrnorm_pymc.jit.compiling import jitable


@jitable
def has_mean(data: Data, p: int) -> bool:
    """Return whether the regular genes' coefficients on a column have a mean. Only housekeepers can show one."""
    return p >= FIRST_FACTOR and data.is_kept[p] and len(data.reference) > 0


@jitable
def prior_scale(data: Data, s: State, p: int) -> float:
    """Return the scale of the prior of column p's coefficients."""
    return s.sigma[p] / data.unit[p]


@jitable
def fill_prior(e: Equations, data: Data, s: State, p: int, n: int) -> None:
    """Fill in the normal prior that the first n coefficients on column p have, given their mixing factors."""
    precision, gradient, value, mix = e.prior_precision[p], e.prior_gradient[p], s.coefficient[p], s.coefficient_mix[p]
    sd = s.p.sigma_d if p == PROBE else data.prior.lam.sd if p == LAM else prior_scale(data, s, p)
    of_all, of_regular, is_regular = data.prior.lam.mean * (p == LAM), s.mu[p], data.follows_level
    for g in range(n):
        precision[g] = 1 / (sd * sd * mix[g])
        gradient[g] = precision[g] * (of_all + of_regular * is_regular[g] - value[g])


@jitable
def stretch_column(rng: np.random.Generator, e: Equations, data: Data, s: State, p: int) -> None:
    """Multiply column p's coefficients, their mean and their scale by one factor. `e` must hold the genes' data."""
    value, n, gradient, precision = s.coefficient[p], len(s.sigma_gene), 0.0, 0.0
    for g in range(n):
        gradient, precision = gradient + e.gradient[p, g] * value[g], precision + e.precision[p, p, g] * value[g] ** 2
    factor = draw_stretch(rng, data.prior.sigma_column, s.sigma[p], gradient, precision)
    for q in range(p + 1, len(s.coefficient)):  # The later columns' gradients must follow.
        later, cross = e.gradient[q], e.precision[q, p]
        for g in range(n):
            later[g] -= (factor - 1) * cross[g] * value[g]
    add_multiple(value, value, factor - 1, n)
    s.mu[p], s.sigma[p] = factor * s.mu[p], factor * s.sigma[p]


@jitable
def draw_column_prior(rng: np.random.Generator, data: Data, s: State, p: int) -> None:
    """Draw the mixing factors of column p's coefficients, then their mean, and then their scale."""
    value, mix, scale, is_regular = s.coefficient[p], s.coefficient_mix[p], prior_scale(data, s, p), data.follows_level
    precision, linear = 1.0, 0.0  # The mean's own prior is a normal of the same scale.
    for g in range(len(value)):
        z = (value[g] - s.mu[p] * is_regular[g]) / scale
        if has_mean(data, p) and not is_regular[g]:
            mix[g] = HOUSEKEEPER_SCALE**2 * draw_mix(rng, HOUSEKEEPER_FREEDOM, z / HOUSEKEEPER_SCALE)
        else:
            mix[g] = draw_mix(rng, data.freedom[p], z)
            precision, linear = precision + 1 / mix[g], linear + value[g] / mix[g]
    if has_mean(data, p):
        s.mu[p] = normal(rng, from_precision(precision / scale**2, linear / scale**2))
    squares = s.mu[p] ** 2
    for g in range(len(value)):
        squares += (value[g] - s.mu[p] * is_regular[g]) ** 2 / mix[g]
    number = float(len(value) + has_mean(data, p))
    s.sigma[p] = draw_sd(rng, data.prior.sigma_column, s.sigma[p], number, squares * data.unit[p] ** 2)
