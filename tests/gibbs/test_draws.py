"""The random draws, against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rcrnorm_pymc.gibbs import draws

RANGES = [(-1, 2), (0.5, 0.6), (-np.inf, np.inf), (3, np.inf), (-np.inf, -12), (40, 41), (-300.002, -300), (-0.1, 9)]


@pytest.mark.parametrize(("low", "high"), RANGES)
def test_truncated_normal_is_exact_in_the_tails(low, high):
    rng = np.random.default_rng(1)
    values = [draws.truncated_normal(rng, (2.0, 0.5), 2 + low / 2, 2 + high / 2) for _ in range(10_000)]
    assert stats.kstest(values, stats.truncnorm(low, high, 2, 0.5).cdf).pvalue > 1e-3


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e3), st.floats(-100, 100), st.floats(1e-9, 100))
def test_truncated_normal_stays_within_its_bounds(mean, sd, lower, width):
    assert lower <= draws.truncated_normal(np.random.default_rng(0), (mean, sd), lower, lower + width) <= lower + width


@pytest.mark.parametrize(("low", "high"), RANGES)
def test_log_normal_mass(low, high):
    inside = np.clip(0, low, high)
    expected = stats.norm.logpdf(inside) - stats.truncnorm.logpdf(inside, low, high)
    assert draws.log_normal_mass(low, high) == pytest.approx(expected, abs=1e-5)


def test_root_inverse_gamma():
    rng = np.random.default_rng(1)
    squares = [draws.root_inverse_gamma(rng, draws.InvGamma(2.5, 0.3)) ** 2 for _ in range(10_000)]
    assert stats.kstest(squares, stats.invgamma(2.5, scale=0.3).cdf).pvalue > 1e-3


@pytest.mark.parametrize("width", [0.02, 1.0, 50.0])
def test_a_slice_step_keeps_its_distribution(width):
    rng = np.random.default_rng(1)
    start = np.log(rng.gamma(2.0, size=5000))
    moved = [draws.slice_step(rng, lambda x, shape: shape * x - np.exp(x), x, width, 2.0) for x in start]
    assert stats.kstest(np.exp(moved), stats.gamma(2).cdf).pvalue > 1e-3
    assert not np.any(moved == start)
