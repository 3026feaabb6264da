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
from rcrnorm_pymc.gaussian_models.coordinates import standardized, with_lines_apart
from rcrnorm_pymc.inference.registry import COUNTS
from rcrnorm_pymc.model.compose import calibration_model
from rcrnorm_pymc.priors.to_pymc import BoundedZeroSum, scalar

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
        sigma = scalar("sigma", rcr.InverseGamma(2.0, 0.3))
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


@pytest.mark.slow
def test_the_vague_prior_of_a_sigma_can_be_drawn_from(small):
    model = rcr.paper_model(small.data)
    sigma, _ = pm.draw([model["sigma_e"], model["y_pos"]], 5000, random_seed=1)
    below = stats.invgamma(0.01, scale=0.01).cdf(10**2)
    assert abs(z_of_mean(sigma < 10, below)) < MOST_Z


def without_sigma_d(study, a, b):
    pm.Normal("y_pos", a + b * study.x_pos, pm.HalfNormal("sigma_e"), observed=study.y_pos)


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({"loading": lambda study: None}, "loading block.*returned nothing.*one value for each lane"),
        ({"loading": lambda study: pm.Normal("phi", dims="gene")}, r"loading block.*shape \(20,\).*\(10,\)"),
        ({"gene_sds": lambda study: pm.HalfNormal("s", dims="lane")}, r"gene_sds block.*shape \(10,\).*\(10, 20\)"),
        ({"gene_term": lambda study: "x"}, "gene_term block.*a str"),
        ({"lines": lambda study: (pm.Normal("a", dims="lane"), 1.0)}, "lines block.*2 values.*as a column"),
        ({"positives": without_sigma_d}, "positives block added no variable named 'sigma_d'"),
        ({"genes": lambda study, t: (t.lam, 0.0)}, "genes block.*observed nothing"),
        ({"gene_means": lambda: 0}, "gene_means block.*TypeError"),
    ],
)
def test_a_faulty_block_is_named_with_what_it_returned_and_what_was_expected(small, blocks, message):
    with pytest.raises(rcr.InputError, match=message):
        rcr.paper_model(small.data, blocks=rcr.Blocks(**blocks))


@pytest.mark.slow
@pytest.mark.parametrize("build", [rcr.paper_model, lambda data: pm.do(rcr.paper_model(data), {"sigma_kappa": 0.2})])
def test_the_coordinates_for_nuts_change_the_density_by_their_jacobian_alone(small, build):
    model, rng = build(small.data), np.random.default_rng(1)
    moved = standardized(model)
    point = {name: value + rng.normal(0, 0.1, value.shape) for name, value in moved.initial_point().items()}
    names = ["d_gene", "d_pos", "d_neg"]
    effects = moved.replace_rvs_by_values([moved[name] for name in names])
    d_of = moved.compile_fn(effects, inputs=moved.value_vars, on_unused_input="ignore", mode="FAST_COMPILE")
    stepped = point | {f"{name}_z": point[f"{name}_z"] + 1 for name in names}
    slope = np.concatenate(d_of(stepped)) - np.concatenate(d_of(point))
    natural = {n: value for n, value in point.items() if not n.endswith("_z")} | dict(
        zip(names, d_of(point), strict=True)
    )
    before, after = (
        sum(term.sum() for term in m.compile_logp(sum=False, mode="FAST_COMPILE")(p))
        for m, p in ((model, natural), (moved, point))
    )
    assert after == pytest.approx(before + np.log(slope).sum(), abs=1e-6)


def test_the_coordinates_of_stage_1_keep_its_density_and_hide_the_probes_line_from_the_counts(small):
    study, rng = COUNTS.prepare(small.data), np.random.default_rng(1)
    model = calibration_model(study, rcr.COUNT_BLOCKS)
    moved, names = with_lines_apart(model, study), ["a", "b", "d_pos", "mu_a", "mu_b"]
    point = {name: value + rng.normal(0, 0.1, value.shape) for name, value in moved.initial_point().items()}
    graphs = moved.replace_rvs_by_values([moved[name] for name in names])
    natural = moved.compile_fn(graphs, inputs=moved.value_vars, on_unused_input="ignore", mode="FAST_COMPILE")
    shared = {name: point[name] for name in model.initial_point() if name not in names}
    before, after = (
        sum(term.sum() for term in m.compile_logp(sum=False, mode="FAST_COMPILE")(p))
        for m, p in ((model, shared | dict(zip(names, natural(point), strict=True))), (moved, point))
    )
    assert after == pytest.approx(before)
    along_the_line = point | {"d_pos_rotated": point["d_pos_rotated"] + [1, -2, 0, 0, 0, 0]}
    means = [a[:, None] + b[:, None] * study.x_pos + d for a, b, d, *_ in map(natural, (point, along_the_line))]
    np.testing.assert_allclose(*means)
