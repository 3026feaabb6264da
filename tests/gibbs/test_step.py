"""`GibbsStep` inside ``pm.sample``."""

import numpy as np
import pymc as pm
import pytest
from monte_carlo import assert_agree
from pymc.model.transform.conditioning import change_value_transforms

import rcrnorm_pymc as rcr

pytestmark = pytest.mark.slow


def sample(model, step, draws=1000, **options):
    defaults = {"tune": 200, "chains": 2, "cores": 1, "random_seed": 1, "compute_convergence_checks": False}
    return pm.sample(draws, step=step, model=model, quiet=True, **(defaults | options)).posterior


@pytest.fixture(scope="module")
def reference(small):
    return rcr.fit(small.data, "paper", draws=3000, random_seed=9)


@pytest.fixture(scope="module")
def model(small):
    return rcr.paper_model(small.data)


@pytest.fixture(scope="module")
def step(model):
    with model:
        return rcr.GibbsStep()


def test_it_finds_the_posterior(model, step, reference):
    assert_agree(reference.idata.posterior, sample(model, step), list(reference.idata.posterior.data_vars))


@pytest.mark.parametrize(("sweep", "thin"), [("collapsed", 1), ("conjugate", 200)])
def test_either_sweep_draws_kappa_in_the_explicit_model(small, reference, sweep, thin):
    explicit = rcr.paper_model(small.data, marginal=False)
    posterior = sample(explicit, rcr.GibbsStep(sweep=sweep, thin=thin, model=explicit))
    assert_agree(reference.idata.posterior, posterior, ["mu_a", "c", "sigma_e", "sigma_kappa", "phi"])
    assert_agree({"kappa": reference.kappa(small.data.genes.index)}, posterior, ["kappa"])


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_parallel_chains_equal_sequential_ones_and_differ_from_each_other(model, step, context):
    sequential, parallel = (sample(model, step, 20, tune=0, **how) for how in ({}, {"cores": 2, "mp_ctx": context}))
    np.testing.assert_allclose(sequential["lam"], parallel["lam"])
    assert not np.isclose(*parallel["lam"]).any()


def test_nuts_can_take_the_other_variables(model, reference):
    rest = ["c", "sigma_kappa", "sigma_e_neg"]
    step = rcr.GibbsStep([rv for rv in model.free_RVs if rv.name not in rest], model=model)
    assert_agree(reference.idata.posterior, sample(model, step, 800), [*rest, "sigma_e", "mu_a", "lam", "d_neg"])


def test_stage_2_of_the_anchored_model(small, fitted):
    model = rcr.anchored_model(small.data, random_seed=1)
    posterior = sample(model, rcr.GibbsStep(model=model))
    np.testing.assert_allclose(posterior["d_neg"].sum("negative"), 0, atol=1e-9)
    theirs = fitted.idata.posterior["lam"]
    assert (abs(posterior["lam"].mean(("chain", "draw")) - theirs.mean(("chain", "draw"))) < 0.25 * 0.12).all()


def test_it_refuses_conditionals_that_it_does_not_know(small):
    with pm.Model(), pytest.raises(rcr.InputError, match="only models made by"):
        pm.Normal("x")
        rcr.GibbsStep()
    with rcr.paper_model(small.data) as model, pytest.raises(rcr.InputError, match="not all the paper's"):
        pm.Potential("tighter", -(model["c"] ** 2))
        rcr.GibbsStep()


def test_it_takes_the_variables_that_a_swapped_block_does_not_touch(small):
    blocks = rcr.Blocks(gene_means=lambda study: pm.Normal("lam", 0, 2, dims="gene"))
    with rcr.paper_model(small.data, blocks=blocks) as model:
        assert list(rcr.GibbsStep([model["a"], model["c"]]).own) == ["a", "c"]
        with pytest.raises(rcr.InputError, match="conditionals of lam"):
            rcr.GibbsStep([model["lam"]])


@pytest.mark.parametrize(
    "change",
    [
        lambda c: pm.Potential("bound", pm.math.where(c < -1.7, 0, -np.inf)),
        lambda c: pm.Potential("far_bound", pm.math.where(c > -5.99, 0, -np.inf)),
        lambda c: pm.Normal("measured", c, 0.1, observed=-2),
        lambda c: pm.Normal("child", pm.Deterministic("double", 2 * c)),
    ],
)
def test_any_change_that_touches_a_variable_is_refused_and_its_neighbours_are_not(small, change):
    with rcr.paper_model(small.data) as model:
        change(model["c"])
        with pytest.raises(rcr.InputError, match="conditionals of c in"):
            rcr.GibbsStep([model["c"], model["a"]])
        assert list(rcr.GibbsStep(model["d_neg"]).own) == ["d_neg"]


def test_a_bound_in_a_transform_and_other_observations_are_refused(model, small):
    bounded = change_value_transforms(model, {"c": pm.distributions.transforms.Interval(-6.0, -1.7)})
    with pytest.raises(rcr.InputError, match="transform of c"):
        rcr.GibbsStep(bounded["c"], model=bounded)
    other = pm.observe(model, {"y_neg": model.recipe.study.y_neg + 1})
    with pytest.raises(rcr.InputError, match="because of y_neg"):
        rcr.GibbsStep(other["c"], model=other)


def test_a_copy_draws_the_same_and_a_fixed_variable_is_respected(model, step):
    copy = model.copy()
    np.testing.assert_allclose(sample(copy, rcr.GibbsStep(model=copy), 5)["lam"], sample(model, step, 5)["lam"])
    fixed = pm.do(model, {"sigma_d_neg": 0.001})
    assert abs(sample(fixed, rcr.GibbsStep(model=fixed), 50)["d_neg"]).max() < 0.006


@pytest.mark.parametrize("steps_before", [0, 1])
def test_a_restored_state_repeats_the_next_draw(model, step, steps_before):
    step.setup_chain(np.random.default_rng(1), 0, 5)
    point = model.initial_point()
    for _ in range(steps_before):
        step.step(point)
    state, first = step.sampling_state, step.step(point)[0]
    if steps_before:
        step.setup_chain(np.random.default_rng(2), 0, 5)
    step.sampling_state = state
    np.testing.assert_equal(step.step(point)[0], first)
