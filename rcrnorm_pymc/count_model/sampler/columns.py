"""The priors of the genes' coefficients: their mixing factors, their mean and their scale."""

from rcrnorm_pymc.count_model.model.housekeepers import HOUSEKEEPER_FREEDOM
from rcrnorm_pymc.count_model.sampler.regression import Equations
from rcrnorm_pymc.count_model.sampler.scales import draw_mix, draw_sd, draw_stretch
from rcrnorm_pymc.count_model.sampler.state import FIRST_FACTOR, LAM, PROBE, Chain, Data, State
from rcrnorm_pymc.gibbs.draws import from_precision, normal
from rcrnorm_pymc.jit.compiling import jitable, kernel


@jitable
def free_columns(data: Data) -> range:
    """Return the columns whose coefficients are drawn, and have a Student t prior."""
    return range(max(data.first_free, FIRST_FACTOR), len(data.unit))


@jitable
def prior_scale(data: Data, s: State, p: int) -> float:
    """Return the scale of the prior of column p's coefficients."""
    return s.sigma[p] / data.unit[p]


@jitable
def mean_sd(data: Data, s: State, p: int) -> float:
    """Return the prior SD of the regular genes' mean coefficient on column p."""
    return data.mean_sd[p] if data.mean_sd[p] > 0 else prior_scale(data, s, p)


@jitable
def fill_prior(e: Equations, data: Data, s: State, p: int, n: int) -> None:
    """Fill in the normal prior that the first n coefficients on column p have, given their mixing factors."""
    precision, gradient, value, mix = e.prior_precision[p], e.prior_gradient[p], s.coefficient[p], s.coefficient_mix[p]
    sd = s.p.sigma_d if p == PROBE else data.prior.lam.sd if p == LAM else prior_scale(data, s, p)
    of_all, of_regular, is_regular = data.prior.lam.mean * (p == LAM), s.mu[p], data.follows_level
    for g in range(n):
        precision[g] = 1 / (sd * sd * mix[g])
        gradient[g] = precision[g] * (of_all + of_regular * is_regular[g] - value[g])


@kernel
def stretch_columns(chain: Chain) -> None:
    """Multiply each column's scale, and all that it scales, by one number. This must follow `draw_coefficients`."""
    data, s, e, is_regular = chain.data, chain.state, chain.by_gene, chain.data.follows_level
    for p in free_columns(data):
        value, gradient, precision = s.coefficient[p], 0.0, 0.0
        fixed_mean = s.mu[p] if data.mean_sd[p] > 0 else 0.0  # Any other mean has that scale too.
        for g in range(len(value)):
            scaled = value[g] - fixed_mean * is_regular[g]
            gradient, precision = gradient + e.gradient[p, g] * scaled, precision + e.precision[p, p, g] * scaled**2
        change = draw_stretch(chain.rng, data.prior.sigma_column, s.sigma[p], gradient, precision) - 1
        for g in range(len(value)):
            step = change * (value[g] - fixed_mean * is_regular[g])
            value[g] += step
            for later in range(p + 1, len(s.coefficient)):
                e.gradient[later, g] -= e.precision[later, p, g] * step
        s.mu[p] += change * (s.mu[p] - fixed_mean)
        s.sigma[p] *= 1 + change


@kernel
def draw_column_priors(chain: Chain) -> None:
    """Draw the mixing factors of each column's coefficients, then their mean, and then their scale."""
    rng, data, s, is_regular = chain.rng, chain.data, chain.state, chain.data.follows_level
    narrowing = data.prior.housekeeper_scale
    for p in free_columns(data):
        value, mix, scale = s.coefficient[p], s.coefficient_mix[p], prior_scale(data, s, p)
        precision, linear = 1 / mean_sd(data, s, p) ** 2, 0.0
        for g in range(len(value)):
            z = (value[g] - s.mu[p] * is_regular[g]) / scale
            if data.has_level and data.is_kept[p] and not is_regular[g]:
                mix[g] = narrowing**2 * draw_mix(rng, HOUSEKEEPER_FREEDOM, z / narrowing)
            else:
                mix[g] = draw_mix(rng, data.freedom[p], z)
            weight = is_regular[g] / (scale**2 * mix[g])
            precision, linear = precision + weight, linear + weight * value[g]
        if data.has_level:
            s.mu[p] = normal(rng, from_precision(precision, linear))

        scales_mean = data.has_level and data.mean_sd[p] == 0
        number, squares = float(len(value) + scales_mean), s.mu[p] ** 2 * scales_mean
        for g in range(len(value)):
            squares += (value[g] - s.mu[p] * is_regular[g]) ** 2 / mix[g]
        s.sigma[p] = draw_sd(rng, data.prior.sigma_column, s.sigma[p], number, squares * data.unit[p] ** 2)
