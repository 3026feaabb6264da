"""Fits and models behave as PyMC users expect."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest

import rcrnorm_pymc as rcr

RUN = {"draws": 300, "tune": 300, "chains": 2, "thin": 1, "random_seed": 1, "progressbar": False}


def test_a_fit_builds_its_model_once_also_after_loading(small, fitted, counts_fit, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    anchored, paper = rcr.load(tmp_path / "fit.nc"), rcr.fit(small.data, "paper", draws=10, random_seed=1)
    assert anchored.model is anchored.model
    np.testing.assert_allclose(anchored.model["b"].get_value(), fitted.idata.posterior["b"].mean(("chain", "draw")))
    assert {variable.name for variable in paper.model.free_RVs} == set(paper.idata.posterior.data_vars)
    assert "rho" in counts_fit.model.named_vars


@pytest.mark.slow
def test_a_ready_model_is_fitted_after_do_observe_and_copy(small):
    """With kappa's SD fixed near zero, all lanes must get their gene's mean."""
    model = pm.observe(pm.do(rcr.anchored_model(small.data, random_seed=1), {"sigma_kappa": 1e-4}), {"c": -2.0}).copy()
    fit = rcr.fit(small.data, model, **RUN)
    assert fit.model is model
    assert not {"c", "sigma_kappa", "d_gene_z"} & set(fit.idata.posterior.data_vars)
    spread = fit.expression().std(axis=1)
    assert spread[~small.data.housekeeping].max() < 1e-3 < spread[small.data.housekeeping].min()


def test_a_model_of_other_counts_is_refused(small):
    model = rcr.paper_model(small.data)
    with pytest.raises(rcr.InputError, match="built from other counts"):
        rcr.fit(replace(small.data, genes=small.data.genes + 1), model)
    with pytest.raises(rcr.InputError, match="no longer observes"):
        rcr.fit(small.data, pm.observe(model, {"y_gene": model.recipe.study.y_gene + 1}))


@pytest.mark.slow
def test_the_weak_preset_predicts_counts_like_real_ones(small):
    fit = rcr.fit(small.data, priors="weak", random_seed=1).add_prior_predictive()
    assert set(fit.idata.prior.data_vars) == set(fit.idata.posterior.data_vars)
    for name, predicted in fit.idata.prior_predictive.items():
        low, high = predicted.quantile([0.01, 0.99])
        assert -1.5 < low < fit.idata.observed_data[name].median() < high < 6


@pytest.mark.slow
def test_the_default_priors_can_be_drawn_from_too(faint):
    fit = rcr.fit(faint.data, draws=20, random_seed=1).add_prior_predictive(200)
    assert fit.idata.prior_predictive["y_gene"].shape == (1, 200, 10, 24)


def test_results_show_as_short_html_with_their_text_escaped():
    data = rcr.read(rcr.simulate(lanes=200, regular=30, random_seed=1).data.to_frame().rename(columns={"L001": "<i>"}))
    data = replace(
        data,
        samples=data.samples.assign(group=["<i>", "b"] * 100),
        notes=("<i>",),
        genes=data.genes.assign(**{"<i>": 0}),
    )
    for result in (
        data,
        rcr.qc(data),
        rcr.fit(data, draws=10, tune=10, random_seed=1),
        rcr.differential(data, "~ group", draws=4),
    ):
        page = result._repr_html_()
        assert "&lt;i&gt;" in page
        assert "<i>" not in page
        assert len(page) < 6000


@pytest.mark.parametrize("model", ["anchored", "paper", "counts"])
def test_normalized_counts_are_on_the_scale_of_the_raw_ones_without_the_loading(model):
    data = rcr.simulate(mu_lam=1.2, sigma_kappa=0.1, sigma_phi=0.3, regular=30, random_seed=1).data
    fit = rcr.fit(data, model, draws=200, random_seed=1)
    found, raw = np.log10(fit.normalized_counts()), np.log10(data.genes)
    np.testing.assert_allclose(found.mean(axis=1), raw.mean(axis=1), atol=0.06)
    assert found.mean().std() < 0.1 * raw.mean().std()
    again = fit.normalize(data.select(["L05"])).normalized_counts()
    np.testing.assert_allclose(np.log10(again["L05"]), found["L05"], atol=0.04)
