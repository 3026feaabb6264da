"""The PyMC blocks and their home-made distributions."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from monte_carlo import MOST_Z, z_of_mean
from scipy import linalg, stats

import rcrnorm_pymc as rcr
from rcrnorm_pymc.model.distributions import BoundedZeroSum, standard_deviation

LOWER, UPPER = np.array([-1.0, -0.2, 0.3, -0.5]), np.array([-0.4, 0.6, 0.5, 0.4])


@pytest.fixture(scope="module")
def mapping():
    transform, z = BoundedZeroSum(LOWER, UPPER), pt.vector(shape=(3,))
    phi, log_jacobian = transform.backward(z), transform.log_jac_det(z)
    outputs = [phi, log_jacobian, transform.forward(phi), pt.grad(log_jacobian, z)]
    return pytensor.function([z], outputs, mode="FAST_COMPILE")


@given(st.lists(st.floats(-3, 3), min_size=3, max_size=3).map(np.array))
def test_phis_map_is_onto_the_bounded_plane_with_the_right_jacobian(mapping, z):
    phi, log_jacobian, back, gradient = mapping(z)
    assert abs(phi.sum()) < 1e-10
    assert ((phi > LOWER) & (phi < UPPER)).all()
    np.testing.assert_allclose(back, z, atol=1e-7)
    slopes = [[(mapping(z + h)[k] - mapping(z - h)[k]) / 2e-4 for h in 1e-4 * np.eye(3)] for k in (0, 1)]
    in_plane = slopes[0] @ linalg.null_space(np.ones((1, 4)))
    assert np.linalg.slogdet(in_plane)[1] == pytest.approx(log_jacobian, abs=1e-3)
    np.testing.assert_allclose(gradient, slopes[1], atol=1e-4)


def test_a_sigmas_square_is_inverse_gamma():
    with pm.Model():
        sigma = standard_deviation("sigma", rcr.InverseGamma(2.0, 0.3))
    expected = stats.invgamma(2, scale=0.3).logpdf(0.4**2) + np.log(2 * 0.4)
    assert pm.logp(sigma, 0.4).eval(mode="FAST_COMPILE") == pytest.approx(expected)


def test_prior_draws_of_phi_sum_to_zero_within_their_bounds(small):
    model = rcr.paper_model(small.data)
    phi = pm.draw(model["phi"], 50, random_seed=1, mode="FAST_COMPILE")
    lower, upper = model.recipe.study.priors.phi.bounds(small.data.lanes)
    np.testing.assert_allclose(phi.sum(axis=1), 0, atol=1e-12)
    assert ((lower <= phi) & (phi <= upper)).all()


def test_one_block_can_be_swapped_and_the_rest_stay(small):
    blocks = rcr.Blocks(loading=lambda study: pm.ZeroSumNormal("load", 1, dims="lane"))
    base, mine = (rcr.paper_model(small.data, blocks=chosen) for chosen in (None, blocks))
    assert set(base.named_vars) ^ set(mine.named_vars) == {"phi", "load"}
    assert tuple(mine.named_vars_to_dims["y_gene"]) == ("lane", "gene")


def test_the_anchored_model_holds_stage_1_as_data(small):
    model = rcr.anchored_model(small.data, marginal=False, random_seed=1)
    assert {"a", "b", "sigma_e", "sigma_d"} <= {variable.name for variable in model.data_vars}
    assert [variable.name for variable in model.observed_RVs] == ["y_neg", "y_gene"]
    assert model["kappa"] in model.free_RVs


def test_the_vague_prior_of_a_sigma_can_be_drawn_from(small):
    model = rcr.paper_model(small.data)
    sigma, _ = pm.draw([model["sigma_e"], model["y_pos"]], 5000, random_seed=1)
    below = stats.invgamma(0.01, scale=0.01).cdf(10**2)
    assert abs(z_of_mean(sigma < 10, below)) < MOST_Z
