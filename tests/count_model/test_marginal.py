"""A count with its kappa and log signal integrated out, against plain quadrature and against simulation."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from monte_carlo import MOST_Z, z_of_mean
from scipy import ndimage, stats

from rcrnorm_pymc.count_model.integrals.marginal import LogSignal, log_probability
from rcrnorm_pymc.count_model.integrals.marginal_draws import draw_deviations
from rcrnorm_pymc.count_model.integrals.splines import splines_of
from rcrnorm_pymc.count_model.results.residuals import quantile_residuals

STEP = 0.0005
GRID = np.arange(-5, 6, STEP)
SCALES = (0.0, 0.005, 0.03, 0.1, 0.5, 5.0, 20.0)
# A count, its background and the dispersion: at, near and far above backgrounds that are low, usual and high.
CASES = [(y, 10, 0.03) for y in (0, 8, 20, 45, 90, 150, 2000, 200_000)]
CASES += [
    (0, 0.5, 0.1),
    (3, 0.5, 0.1),
    (55, 0.5, 0.1),
    (30, 10, 1.0),
    (250, 10, 1.0),
    (400, 500, 0.05),
    (1500, 500, 0.05),
]


def counts_given(signal, background, dispersion):
    mean = background + signal
    size = np.minimum(mean**2 / (dispersion * background**2), 1e6 * mean)  # Beyond that, it is a Poisson.
    return stats.nbinom(size, size / (size + mean))


def likelihood(count, background, dispersion, sd):
    """Return the likelihood at the middle of each cell of the grid, with the normal error."""
    plain = counts_given(10 ** (GRID - STEP / 2), background, dispersion).pmf(count)
    return ndimage.gaussian_filter1d(plain, sd / STEP, mode="nearest", truncate=8)


def joint(curve, mean, scale):
    """Return the probability of the count and of each cell. The first cell is all that lies below the grid."""
    return curve * np.diff(stats.t.cdf(GRID, 4, mean, max(scale, 1e-6)), prepend=0)


def found(count, background, dispersion, mean, scale, sd, sd_in_splines=None):
    count, *vectors = (np.array(v, float).ravel() for v in np.broadcast_arrays(count, mean, scale, sd, background))
    splines = splines_of(count, 2 * np.max(background), dispersion, sd if sd_in_splines is None else sd_in_splines)
    return log_probability(splines, *vectors)


def centre_and_width(count, background, dispersion):
    noise = np.sqrt(count + 1 + dispersion * background**2)
    signal = max(count - background, noise)
    return np.log10(signal), np.log10(1 + noise / signal)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("sd", [0.02, pytest.param(0.15, marks=pytest.mark.slow)])
def test_it_agrees_with_quadrature_at_any_scale(case, sd):
    curve, (centre, width) = likelihood(*case, sd), centre_and_width(*case)
    for scale in SCALES:
        means = centre + np.sqrt(width**2 + sd**2 + min(scale, 0.5) ** 2) * np.array([-2, -1, 0, 1, 2])
        exact = np.log([joint(curve, mean, scale).sum() for mean in means])
        # A clear count's normal curve lacks its slight skew, which shows only under a t that is as narrow.
        tolerance = 0.03 if scale > 2 * max(width, sd) else 0.15
        is_plausible = exact > exact.max() - 5
        ours = found(*case, means[is_plausible], scale, sd)[0]
        np.testing.assert_allclose(ours, exact[is_plausible], atol=tolerance, err_msg=f"scale {scale}")


@pytest.mark.parametrize("case", CASES)
def test_a_count_far_from_its_mean_has_the_tail_of_the_t(case):
    curve, centre = likelihood(*case, 0.02), centre_and_width(*case)[0]
    for scale, mean in itertools.product((0.02, 0.2), (centre - 2.5, centre + 2.5)):
        assert found(*case, mean, scale, 0.02)[0] == pytest.approx(
            np.log(joint(curve, mean, scale).sum()), rel=0.025, abs=0.02
        )


@pytest.mark.parametrize("case", CASES[:5])
def test_an_error_that_the_splines_lack_goes_into_the_t(case):
    """That is so with replicates, where each count has its own technical error."""
    curve, means = likelihood(*case, 0.06), centre_and_width(*case)[0] + np.array([-0.3, 0, 0.3])
    exact = np.log([joint(curve, mean, 0.1).sum() for mean in means])
    np.testing.assert_allclose(found(*case, means, 0.1, 0.06, sd_in_splines=0.01)[0], exact, atol=0.1)


@pytest.mark.parametrize(("mean", "scale"), [(-1, 0.3), (1.2, 0.01), (1.8, 0.05), (2.2, 0.03)])
def test_the_probabilities_of_all_counts_sum_to_one(mean, scale):
    assert np.exp(found(np.arange(3000), 10, 0.05, mean, scale, 0.03)[0]).sum() == pytest.approx(1, abs=0.005)


@given(st.sampled_from(CASES), st.floats(-3, 3), st.floats(-2, 0.3), st.floats(0.3, 1.7))
def test_the_gradient_is_that_of_the_value(case, distance, log_scale, rho):
    count, background, dispersion = case
    point = np.array([centre_and_width(*case)[0] + distance * 10**log_scale, 10**log_scale, rho * background])
    steps = 1e-4 * np.diag([point[1], point[1], point[2]])
    mean, scale, backgrounds = np.vstack([point, point + steps, point - steps]).T
    value, *gradient = found(count, backgrounds, dispersion, mean, scale, 0.02)
    np.testing.assert_allclose(np.array(gradient)[:, 0] @ steps, (value[1:4] - value[4:]) / 2, rtol=0.005, atol=2e-7)


@pytest.mark.parametrize("case", CASES[::2])
def test_the_draws_have_the_quantiles_of_the_posterior(case):
    (count, background, dispersion), levels = case, np.array([0.025, 0.2, 0.5, 0.8, 0.975])
    splines, curve = splines_of(count, 2 * background, dispersion, 0.02), likelihood(*case, 0.02)
    for scale, distance in itertools.product((0.01, 0.1, 0.5), (-1.5, 0.01, 1.5)):
        mean, column = centre_and_width(*case)[0] + distance, np.ones((len(levels), 1))
        drawn = mean + draw_deviations(splines, mean * column, scale * column, background * column, levels[:, None])
        below = np.cumsum(joint(curve, mean, scale))
        least, most = (np.interp(levels + slack, below / below[-1], GRID, left=-np.inf) for slack in (-0.02, 0.02))
        assert ((least - 0.005 < drawn[:, 0]) & (drawn[:, 0] < np.maximum(most, GRID[0]) + 0.005)).all(), (
            scale,
            distance,
        )


@pytest.mark.parametrize(
    ("mean", "scale", "background"), [(-2, 0.2, 1), (0.8, 0.2, 10), (1.5, 0.02, 10), (3.5, 0.1, 10)]
)
def test_the_residuals_of_counts_from_the_model_are_standard_normal(mean, scale, background):
    rng, size = np.random.default_rng(1), 20_000
    eta = np.minimum(mean + scale * rng.standard_t(4, size) + rng.normal(0, 0.03, size), 8)
    count = counts_given(10**eta, background, 0.05).rvs(random_state=rng)
    residuals = quantile_residuals(count, LogSignal(mean, scale, 0.03, background), 0.05, rng)
    moments = np.column_stack([residuals, residuals**2 - 1, residuals**3, residuals**4 - 3])
    assert abs(z_of_mean(moments)).max() < MOST_Z
    too_low = quantile_residuals(count, LogSignal(mean, scale, 0.03, 0.8 * background), 0.05, rng)
    assert mean > 3 or z_of_mean(too_low) > MOST_Z
