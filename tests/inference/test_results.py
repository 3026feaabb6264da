"""What a fit gives, and the warnings it earns."""

import warnings
from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from monte_carlo import MOST_Z, z_of_mean
from scipy import stats

import rcrnorm_pymc as rcr
from rcrnorm_pymc.inference import diagnostics
from rcrnorm_pymc.model import expression


@pytest.mark.parametrize("name", ["fitted", "counts_fit"])
def test_the_accumulated_moments_are_those_of_kappas_draws(name, request):
    fit = request.getfixturevalue(name)
    kappa = fit.kappa(fit.data.genes.index).transpose("gene", "lane", "chain", "draw")
    relative = kappa - kappa.mean("lane")
    # The count model's tables come from other draws of kappa than these, so both have a Monte Carlo error.
    most, is_clear = MOST_Z * np.sqrt(2), (fit.data.genes > 60).to_numpy() | (name == "fitted")
    # Where the tables' draws went further into a tail, their mean has the larger error.
    error = az.mcse(kappa) * np.maximum(1, fit.expression_sd().to_numpy() / kappa.std(("chain", "draw")))
    assert (abs(kappa.mean(("chain", "draw")) - fit.expression().to_numpy()) < most * error).all()
    # Where the background could explain a count, the tails are too heavy for the standard error of an SD. And a
    # relative value rests on all of its gene's lanes.
    absolute = (kappa, fit.expression_sd(), is_clear)
    for draws, sd, judged in (absolute, (relative, fit.expression_sd(relative=True), is_clear.all(axis=1))):
        z = abs(draws.std(("chain", "draw")) - sd.to_numpy()) / az.mcse(draws, method="sd")
        assert z.to_numpy()[judged].max() < most
        assert np.median((draws.std(("chain", "draw")) / sd.to_numpy()).to_numpy()) == pytest.approx(1, abs=0.03)


def test_a_large_study_summarized_from_fewer_draws_gives_the_same(small, fitted, monkeypatch):
    monkeypatch.setattr(expression.Kappa, "budget", 1)
    thinned = rcr.fit(small.data, random_seed=1)
    error = fitted.expression_sd(relative=True) / np.sqrt(200)
    assert (abs(thinned.expression() - fitted.expression()) < 2 * MOST_Z * error).all(axis=None)
    np.testing.assert_allclose(thinned.expression_sd(), fitted.expression_sd(), rtol=0.1)


def test_intervals_are_equal_tailed(fitted):
    lower, upper = fitted.expression_interval("G2", prob=0.8)
    draws = fitted.kappa("G2", random_seed=5).to_numpy().reshape(4000, -1)
    for outside in (draws < lower.to_numpy(), draws > upper.to_numpy()):
        assert abs(z_of_mean(outside, 0.1)).max() < MOST_Z


def test_the_summary_is_arvizs(fitted):
    ours = fitted.summary()
    theirs = az.summary(fitted.idata, var_names=list(ours.index), ci_prob=0.95, round_to="none")
    assert len(ours) == 11
    for column, other in (("lower", "eti95_lb"), ("sd", "sd"), ("ess_bulk", "ess_bulk"), ("r_hat", "r_hat")):
        np.testing.assert_allclose(ours[column], theirs[other], rtol=1e-3)
    assert list(fitted.summary("phi").index[:2]) == ["phi[L01]", "phi[L02]"]


@pytest.mark.slow
def test_log_likelihood_and_replicates_for_arviz(small):
    fit = rcr.fit(small.data, draws=250, random_seed=1).add_log_likelihood().add_posterior_predictive()
    p = fit.idata.posterior.to_dataset().sel(lane="L03", gene="G2")
    normal = stats.norm(p.a + p.b * (p.phi + p.lam) + p.d_gene, np.hypot(p.b * p.sigma_kappa, p.sigma_e))
    y, replicate, pointwise = (
        fit.idata[group]["y_gene"].sel(lane="L03", gene="G2")
        for group in ("observed_data", "posterior_predictive", "log_likelihood")
    )
    np.testing.assert_allclose(pointwise, normal.logpdf(float(y)))
    assert stats.kstest(normal.cdf(replicate).ravel(), "uniform").pvalue > 1e-3
    assert 10 < az.loo(fit.idata, var_name="y_gene").p < 50  # About one for each gene and lane.


def test_anndata_out(fitted):
    adata = fitted.to_anndata()
    np.testing.assert_array_equal(adata.to_df().T, fitted.expression())
    np.testing.assert_array_equal(adata.layers["sd"].T, fitted.expression_sd())
    assert list(adata.obs["group"]) == list(fitted.data.samples["group"])


@pytest.mark.parametrize(("lanes", "regular"), [(25, 93), pytest.param(260, 793, marks=pytest.mark.slow)])
def test_the_default_fit_converges_without_a_warning(lanes, regular):
    with warnings.catch_warnings(action="error"):  # With weaker genes, it would warn of their intervals.
        fit = rcr.fit(rcr.simulate(lanes=lanes, regular=regular, mu_lam=1.0, random_seed=1).data, random_seed=1)
    assert fit.summary()["r_hat"].max() <= 1.01
    assert fit.summary()["ess_bulk"].min() >= 400


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"draws": 20}, {"chains": 1}, {"sweep": "conjugate", "thin": 1}])
def test_a_fit_that_has_not_converged_says_so(small, options):
    with pytest.warns(rcr.FitWarning, match="Not converged"):
        fit = rcr.fit(small.data, "paper", random_seed=1, **options)
    assert not fit.converged
    assert "Not converged" in repr(fit)


def test_one_stray_gene_and_divergences_are_reported(fitted):
    posterior = fitted.idata.posterior.to_dataset().copy(deep=True)
    assert diagnostics.convergence(posterior, 0) == []
    assert "diverged in 3 draws" in diagnostics.convergence(posterior, 3)[0]
    posterior["lam"].loc[{"chain": 2, "gene": "G7"}] += 1
    assert "lam[G7]" in diagnostics.convergence(posterior, 0)[0]


def test_a_parameter_pressed_against_its_bound_is_named(small):
    with pytest.warns(rcr.FitWarning, match="c is pressed against the limit"):
        rcr.fit(small.data, priors=rcr.Priors.from_data(small.data, c=rcr.Uniform(-6, -2.5)), random_seed=1)


def test_a_high_background_widens_the_bound_of_c_and_says_so():
    fit = rcr.fit(rcr.simulate(lanes=10, regular=20, c=-0.5, sigma_d_neg=0.05, random_seed=1).data, random_seed=1)
    assert fit.summary().loc["c", "lower"] < -0.5 < fit.summary().loc["c", "upper"]
    assert "upper bound is raised" in fit.notes[0]
    assert {warning.kind for warning in fit.warnings} <= {"narrow_intervals"}


@pytest.mark.slow
def test_a_paper_fit_that_has_left_its_controls_names_the_anchored_model():
    effect = np.random.default_rng(1).normal(0, 0.7, 407) * (np.arange(407) >= 7)
    study = rcr.simulate(regular=400, effect=effect, sigma_kappa=0.15, random_seed=1)
    with pytest.warns(rcr.FitWarning, match="left its controls.*anchored"):
        rcr.fit(study.data, "paper", draws=300, random_seed=1)
    values, treated = rcr.fit(study.data, random_seed=1).expression(), study.data.samples["group"] == "treated"
    change = values.loc[:, treated].mean(axis=1) - values.loc[:, ~treated].mean(axis=1)
    assert np.polyfit(effect, change, 1)[0] == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("model", ["anchored", "paper", "counts"])
def test_data_without_housekeepers_or_negatives_fit(small, model):
    data = replace(small.data, negative=small.data.negative.iloc[:0]).with_housekeeping([])
    fit = rcr.fit(data, model, draws=300, random_seed=1)
    assert not {"c", "sigma_kappa_hk"} & set(fit.summary().index)
    assert ["negative" in fit.notes[0], "housekeeping" in fit.notes[1]] == [True, True]
    assert rcr.evaluation.truth_correlation(fit.expression(), small.kappa)["q50"] > 0.85


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "anchor"}, "anchor is not a model"),
        ({"sampler": "hmc"}, "no sampler"),
        ({"sweep": "fast"}, "Unknown sweep"),
        ({"draws": 0}, "draws is 0"),
        ({"random_seed": -1}, "seed is -1"),
        ({"model": "counts", "sweep": "conjugate"}, "choice of sweep"),
    ],
)
def test_impossible_settings_are_refused(small, options, message):
    with pytest.raises(rcr.InputError, match=message):
        rcr.fit(small.data, **options)


def test_two_lanes_are_too_few(small):
    with pytest.raises(rcr.InputError, match="too few lanes"):
        rcr.fit(small.data.select(["L01", "L02"]))
