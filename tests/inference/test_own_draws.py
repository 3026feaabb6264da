"""`from_pymc`, and the advice for chains that disagree."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import rcrnorm_pymc as rcr
from rcrnorm_pymc.inference.diagnostics import convergence

QUIET = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False, "compute_convergence_checks": False}


@pytest.fixture(scope="module")
def sampled(small):
    with rcr.paper_model(small.data) as model:
        return model, pm.sample(600, step=rcr.GibbsStep(), **QUIET)


@pytest.mark.slow
def test_the_users_draws_give_the_packages_values_report_and_file(small, sampled, tmp_path):
    fit, ours = rcr.from_pymc(*sampled, random_seed=1), rcr.fit(small.data, "paper", random_seed=1)
    assert np.quantile(abs(fit.expression() - ours.expression()) / ours.expression_sd(), 0.99) < 0.3
    np.testing.assert_allclose(fit.expression_sd(relative=True), ours.expression_sd(relative=True), rtol=0.1)
    rcr.write_report(fit, tmp_path / "report.html")
    fit.save(tmp_path / "fit.nc")
    assert rcr.load(tmp_path / "fit.nc").expression().equals(fit.expression())
    with az.rc_context({"stats.ic_pointwise": False}):
        assert np.ptp(rcr.rank({"theirs": fit, "ours": ours})["elpd"]) < 4


@pytest.mark.slow
def test_draws_of_another_model_are_refused(small, sampled):
    with pytest.raises(rcr.InputError, match="other labels along 'lane'"):
        rcr.from_pymc(rcr.paper_model(small.data.select(small.data.lanes[1:])), sampled[1])
    with pytest.raises(rcr.InputError, match="lack kappa"):
        rcr.from_pymc(rcr.paper_model(small.data, marginal=False), sampled[1])


@pytest.mark.slow
def test_the_gibbs_step_starts_at_a_models_own_initval(small):
    firsts = []
    for start in (0.02, 3.0):
        with rcr.paper_model(small.data) as model:
            model.set_initval(model["sigma_e"], start)
            firsts.append(pm.sample(1, tune=0, step=rcr.GibbsStep(), **QUIET).posterior["a"])
    assert not firsts[0].equals(firsts[1])


@pytest.mark.parametrize(
    ("centres", "advice"), [([2, 2, -2, -2], "only in the sign"), ([1, 1, 4, 4], "several modes"), (None, "Run longer")]
)
def test_the_advice_fits_the_way_that_chains_disagree(centres, advice):
    noise = np.random.default_rng(1).normal(0, 0.2, (4, 500))
    draws = noise.cumsum(axis=1) if centres is None else noise + np.array(centres)[:, None]
    (warning,) = convergence(xr.Dataset({"x": (("chain", "draw"), draws)}), 0)
    assert advice in warning
    assert ("Run longer" in warning) == (centres is None)
