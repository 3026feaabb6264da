"""A built-in model and its twin, made of the same blocks, agree in every public method."""

from dataclasses import replace
from functools import cache

import numpy as np
import pymc as pm
import pytest
from arviz_stats.base import array_stats
from monte_carlo import MOST_Z, assert_agree

import rcrnorm_pymc as rcr
from rcrnorm_pymc.count_model.model import expansion
from rcrnorm_pymc.count_model.sampler.cohort import sample_counts
from rcrnorm_pymc.inference.registry import COUNTS
from rcrnorm_pymc.jit.chains import Schedule

pytestmark = pytest.mark.slow
STUDY = rcr.simulate("probes", lanes=17, regular=16, housekeeping=4, mu_lam=0.3, lots=2, replicates=3, random_seed=3)
COHORT, NEW = STUDY.data.select(STUDY.data.lanes[:-1]), STUDY.data.select(STUDY.data.lanes[-1:])
RUN = {"draws": 500, "chains": 2, "random_seed": 1, "progressbar": False}
SETS = {"some": ["G1", "G2", "G3", "G4"]}


def unchanged(blocks):
    return replace(blocks, gene_sds=lambda study: blocks.gene_sds(study))


@cache
def fitted_twins(name):
    options = RUN | ({"batch": "lot", "replicates": "sample", "draws": 1000} if name == "counts" else {})
    twin = {
        "anchored": unchanged(rcr.Blocks()),
        "paper": lambda data: rcr.paper_model(data, blocks=unchanged(rcr.Blocks())),
        "counts": unchanged(rcr.COUNT_BLOCKS),
    }[name]
    return rcr.fit(COHORT, name, **options), rcr.fit(COHORT, twin, thin=1 + (name == "paper"), tune=400, **options)


@pytest.fixture(scope="module", params=["anchored", "paper", "counts"])
def twins(request):
    return fitted_twins(request.param)


def test_the_count_models_gibbs_sampler_agrees_with_nuts_with_lots_and_replicates():
    """Both hold the calibration at the same values, so they have one posterior."""
    nuts = fitted_twins("counts")[1]
    recipe = nuts.model.recipe
    gibbs = sample_counts(recipe.study, Schedule(4000, 200), np.random.default_rng(1), recipe.calibration)
    # These have heavy tails that the data hardly narrow. Without a fourth moment, a square has no standard error.
    heavy, both = ["sample_level", "lot_shift", "mu_shift"], (gibbs.draws, nuts.idata.posterior)
    assert_agree(*both, [name for name in gibbs.draws if name not in (*COUNTS.unjudged, *heavy)])
    assert_agree(*({name: np.arctan(draws[name] / 0.03) for name in heavy} for draws in both), heavy)
    kappa = np.moveaxis(nuts.kappa(COHORT.genes.index).to_numpy(), (0, 1), (-2, -1))
    error = array_stats.mcse(kappa) * np.sqrt(1.5)  # The longer Gibbs run has a smaller error of its own.
    assert abs((kappa.mean(axis=(-2, -1)) - gibbs.tables["mean"]) / error).max() < MOST_Z


@pytest.mark.parametrize("factors", [1, 2])
def test_the_gibbs_sampler_agrees_with_nuts_on_the_integrated_model_with_effects_along_a_factor(factors, monkeypatch):
    monkeypatch.setattr(expansion, "MANY_GENES", 1)  # Two factors are then rotated, as on a whole panel.
    rng, size = np.random.default_rng(1), {"lanes": 20, "regular": 20, "housekeeping": 5, "mu_lam": 0.2}
    plan = rcr.simulate("probes", **size, sigma_kappa=0.1, sigma_kappa_hk=0.05, random_seed=1)
    sheet = plan.data.samples.assign(age=rng.normal(size=20))
    score = (sheet["group"] == "treated") + 0.5 * sheet["age"] + rng.normal(size=20)
    kappa = plan.kappa + np.outer(np.r_[np.zeros(5), rng.normal(0.1, 0.2, 20)], score)
    data = replace(rcr.simulate("probes", **size, kappa=kappa, random_seed=2).data, samples=sheet)
    options = {"keep": "~ group", "remove": "~ age", "factors": factors, "target_accept": 0.9}
    nuts = rcr.fit(data, unchanged(rcr.COUNT_BLOCKS), **options, **RUN | {"draws": 1000, "chains": 6})
    assert "log_signal_gene" not in nuts.idata.posterior and nuts.settings["tune"] == 100
    recipe = nuts.model.recipe
    gibbs = sample_counts(recipe.study, Schedule(4000, 500), np.random.default_rng(1), recipe.calibration)
    names = [name for name in gibbs.draws if name not in (*COUNTS.unjudged, "sample_level")]
    assert {"keep_effect", "remove_effect", "mu_remove"} <= set(names)
    both = [{name: np.asarray(draws[name]) for name in gibbs.draws} for draws in (gibbs.draws, nuts.idata.posterior)]
    for draws in both:  # Lambda trades against the mean score, and their sum is the sharper check.
        draws["through_factor"] = (draws["factor_score"].mean(axis=2)[..., None] * draws["factor_loading"]).sum(axis=2)
        draws["gene_mean"] = draws["lam"] + draws["through_factor"]
    assert_agree(*both, [*names, "through_factor", "gene_mean"])
    kappa = np.moveaxis(nuts.kappa(data.genes.index).to_numpy(), (0, 1), (-2, -1))
    error = array_stats.mcse(kappa) * np.sqrt(1.5)
    assert abs((kappa.mean(axis=(-2, -1)) - gibbs.tables["mean"]) / error).max() < MOST_Z
    ratio = nuts.expression_sd(relative=True).T / gibbs.tables["relative_sd"]
    assert np.median(ratio) == pytest.approx(1, abs=0.03)


def saved(fit, folder):
    fit.save(folder / "fit.nc")
    return rcr.load(folder / "fit.nc")


def above_background(fit, folder):
    if fit.settings["likelihood"] == "counts":
        return fit.above_background()
    with pytest.raises(rcr.InputError, match="counts model"):
        fit.above_background()
    return np.zeros(1)


def prior_median(fit, folder):
    return np.isfinite(fit.add_prior_predictive(50).idata.prior_predictive["y_gene"].median()).astype(float)


def predictive_ranks(fit, folder):
    idata = fit.add_posterior_predictive().idata
    return (idata.posterior_predictive["y_gene"] < idata.observed_data["y_gene"]).mean(("chain", "draw"))


def intervals_of_clear_counts(fit, folder):
    """Near background the ends of an interval lie in a heavy tail, and two runs of one sampler disagree on them."""
    return np.array(fit.expression_interval(relative=True))[:, fit.data.genes > 50]


def by_gene(table):
    return table.sub(table.mean(axis=1), axis=0)


# What each method gives, and the RMS difference that Monte Carlo error explains. A value has an SD of 0.15,
# of which 0.05 is relative, and the effective sample sizes are near 200.
METHODS = {
    "expression": (lambda fit, _: fit.expression(), 0.03),
    "normalized_counts": (lambda fit, _: np.log10(fit.normalized_counts() + 10), 0.02),
    "normalized_counts_sd": (lambda fit, _: np.log(fit.normalized_counts_sd()), 0.15),
    "add_log_prior": (
        lambda fit, _: float(np.isfinite(fit.add_log_prior().idata.log_prior["sigma_kappa"]).all()),
        1e-9,
    ),
    "expression_sd": (lambda fit, _: np.log([fit.expression_sd(relative=r) for r in (False, True)]), 0.15),
    "expression_interval": (intervals_of_clear_counts, 0.03),
    "kappa": (lambda fit, _: by_gene(fit.kappa(["G1", "G2"]).mean(("chain", "draw")).to_pandas().T), 0.02),
    # Each is at one draw of the parameters, whose uncertainty is a third of a count's own.
    "residuals": (lambda fit, _: fit.residuals()[fit.data.genes > 50].stack().dropna(), 0.8),
    "above_background": (above_background, 0.04),
    "scores": (lambda fit, _: [by_gene((s := fit.scores(SETS)).values), s.sd], 0.04),
    "summary": (lambda fit, _: fit.summary(["mu_b", "sigma_e", "sigma_kappa"])["median"], 0.01),
    "housekeepers": (lambda fit, _: fit.housekeepers()["sd"], 0.01),
    "add_prior_predictive": (prior_median, 1e-9),
    "add_log_likelihood": (
        lambda fit, _: fit.add_log_likelihood().idata.log_likelihood["y_gene"].mean(axis=(0, 1)),
        0.08,
    ),
    "add_posterior_predictive": (predictive_ranks, 0.04),
    "normalize": (lambda fit, _: fit.normalize(NEW).expression(), 0.04),
    "to_anndata": (lambda fit, _: fit.to_anndata().X, 0.03),
    "save": (lambda fit, folder: saved(fit, folder).normalize(NEW).expression(), 0.04),
}


def test_no_method_is_left_out():
    assert set(METHODS) == {name for name, value in vars(rcr.Fit).items() if callable(value) and name[0] != "_"}


@pytest.mark.parametrize("method", METHODS)
def test_they_agree(twins, method, tmp_path):
    result, tolerance = METHODS[method]
    built_in, twin = (np.asarray(result(fit, tmp_path), float) for fit in twins)
    assert built_in.shape == twin.shape
    assert np.sqrt(((built_in - twin) ** 2).mean()) < tolerance


def test_neither_leads_in_loo_and_pymc_gives_the_same_likelihood(twins):
    table = rcr.rank(dict(zip("ab", twins, strict=True)))
    assert np.ptp(table["elpd"]) < 6
    for fit in twins:
        few = fit.idata.isel(draw=slice(5), missing_dims="ignore")
        theirs = pm.compute_log_likelihood(
            few, model=fit.predictive_model, extend_inferencedata=False, progressbar=False
        )
        np.testing.assert_allclose(theirs["y_gene"], few.log_likelihood["y_gene"], atol=1e-3)
