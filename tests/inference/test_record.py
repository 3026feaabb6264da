"""The values at which a second stage holds the first."""

import numpy as np
import xarray as xr
from monte_carlo import z_of_mean

from rcrnorm_pymc.inference.results.record import values_to_hold


def test_the_held_sigma_d_gives_probe_effects_the_variance_that_they_have_over_its_draws():
    rng = np.random.default_rng(1)
    sigma_d, a = rng.lognormal(-2, 0.4, (4, 5000)), rng.normal(2.5, 0.1, (4, 5000, 3))
    held = values_to_hold(xr.Dataset({"sigma_d": (("chain", "draw"), sigma_d), "a": (("chain", "draw", "lane"), a)}))
    squares = rng.normal(0, sigma_d) ** 2
    assert abs(z_of_mean(squares.ravel(), held["sigma_d"] ** 2)) < 4
    np.testing.assert_allclose(held["a"], a.mean(axis=(0, 1)))
