"""The experiments in models/ recover their features, and LOO prefers each where its feature is, and only there."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from monte_carlo import MOST_Z, z_of_mean

import rcrnorm_pymc as rcr
from rcrnorm_pymc.cli import main

MODELS = Path(__file__).parents[2] / "models"
SIZE = {"lanes": 16, "regular": 20, "housekeeping": 4, "mu_lam": 1.0}
OF_COUNTS = ("differential", "donors", "group_spread", "horseshoe")
PATIENT, IS_TREATED = np.repeat(np.arange(8), 2), np.arange(16) >= 8
RUN = {"draws": 400, "tune": 400, "chains": 2, "random_seed": 1, "progressbar": False}


def fits(data, name):
    if name not in OF_COUNTS:
        return {"base": rcr.fit(data, **RUN), name: rcr.fit(data, MODELS / f"{name}.py", **RUN)}
    # In so small a study a latent factor would find the groups or the donors by itself.
    options = RUN | {"factors": 0, "keep": "~ group" if name == "horseshoe" else None}
    mine = rcr.fit(data, MODELS / f"{name}.py", **options | {"tune": None})
    return {"base": rcr.fit(data, "counts", **options), name: mine}


def error(fit, truth):
    """Return the root mean square error of the values, each less its gene's mean."""
    difference = fit.expression() - truth
    return np.sqrt(difference.var(axis=1).mean())


def is_preferred(both):
    return rcr.rank(both).loc["base", "clearly_worse"]


def holds(fit, name, truth):
    lower, upper = fit.idata.posterior[name].quantile([0.005, 0.995])
    return lower < truth < upper


@pytest.mark.slow
def test_student_t_finds_the_tails_and_predicts_better():
    study = rcr.simulate(
        **SIZE | {"lanes": 80, "regular": 5, "housekeeping": 2},
        error_shape="t3",
        sigma_e=0.15,
        sigma_kappa=0.1,
        random_seed=1,
    )
    both = fits(study.data, "student_t")
    assert holds(both["student_t"], "nu", 3)
    assert both["student_t"].summary().loc["nu", "upper"] < 10  # The prior's is 56.
    assert is_preferred(both)


@pytest.mark.slow
def test_gene_variances_finds_each_genes_sd_and_predicts_better():
    study = rcr.simulate(**SIZE, sigma_kappa=0.2, sigma_spread=0.7, random_seed=1)
    both = fits(study.data, "gene_variances")
    found = both["gene_variances"].summary("sigma_gene")["median"]
    assert np.corrcoef(np.log(found), np.log(study.truth["sigma_gene"]))[0, 1] > 0.85
    assert holds(both["gene_variances"], "sigma_spread", 0.7)
    assert is_preferred(both)


@pytest.mark.slow
def test_replicates_share_their_values_and_have_less_error():
    patient = np.repeat(np.arange(8), 2)
    kappa = rcr.simulate(**SIZE, random_seed=1).kappa.to_numpy()[:, patient]
    study = rcr.simulate(**SIZE, kappa=kappa, sigma_omega=0.15, random_seed=2)
    both = fits(replace(study.data, samples=study.data.samples.assign(patient=patient)), "replicates")
    values = both["replicates"].expression()
    np.testing.assert_allclose(values["L01"], values["L02"])
    assert holds(both["replicates"], "sigma_replicate", 0.15 * 0.927)
    assert error(both["replicates"], study.kappa) < 0.9 * error(both["base"], study.kappa)
    assert is_preferred(both)
    draws = both["replicates"].kappa("G1")
    np.testing.assert_allclose(draws.sel(lane="L01"), draws.sel(lane="L02"), rtol=1e-5)
    # The first and the second lanes of the patients are exchangeable, so they must be predicted equally well.
    scores = both["replicates"].idata.log_likelihood["y_gene"].mean(("chain", "draw")).to_numpy()
    assert abs(z_of_mean((scores[::2] - scores[1::2]).ravel())) < MOST_Z
    with pytest.raises(rcr.InputError, match="its own genes block"):
        both["replicates"].normalize(study.data.select(["L01"]))


@pytest.mark.slow
def test_degradation_through_the_command_finds_the_slope_and_has_less_error(tmp_path):
    rng = np.random.default_rng(1)
    age = rng.uniform(0, 20, 30)
    size = SIZE | {"lanes": 30, "regular": 8, "housekeeping": 1}
    study = rcr.simulate(**size, phi=-0.05 * age + rng.normal(0, 0.03, 30), sigma_kappa_hk=0.3, random_seed=1)
    study.data.to_frame().to_csv(tmp_path / "counts.csv")
    pd.DataFrame({"block_age": age}, study.data.lanes).to_csv(tmp_path / "sheet.csv")
    command = f"normalize {tmp_path}/counts.csv --samples {tmp_path}/sheet.csv --out {tmp_path} --seed 1 --chains 2"
    assert main([*command.split(), "--model", str(MODELS / "degradation.py")]) == 0
    fit = rcr.load(tmp_path / "posterior.nc")  # It opens without its model file.
    assert holds(fit, "slope", -0.05)
    assert error(fit, study.kappa) < 0.8 * error(rcr.fit(study.data, **RUN), study.kappa)
    assert "sigma_phi" in (tmp_path / "report.html").read_text()
    lower, upper = fit.expression_interval("G1")
    assert ((lower < fit.expression().loc[["G1"]]) & (fit.expression().loc[["G1"]] < upper)).all(axis=None)


@pytest.mark.slow
def test_factors_find_the_unwanted_variation_and_take_it_out():
    rng, size = np.random.default_rng(1), SIZE | {"housekeeping": 10, "sigma_kappa_hk": 0.04, "sigma_kappa": 0.15}
    kappa, response = rcr.simulate(**size, random_seed=1).kappa, rng.normal(0, 0.2, 30)
    data = rcr.simulate(**size, kappa=kappa + np.outer(response, rng.normal(size=16)), random_seed=2).data
    both = fits(data, "factors")
    found = both["factors"].idata.posterior["alpha"].sel(factor=1).mean(("chain", "draw"))
    assert abs(np.corrcoef(found, response)[0, 1]) > 0.95
    assert error(both["factors"], kappa) < 0.5 * error(both["base"], kappa)
    assert is_preferred(both)


@pytest.mark.slow
def test_loo_prefers_a_loading_that_follows_the_age_where_few_genes_show_it():
    age = np.random.default_rng(1).uniform(0, 20, 80)
    data = rcr.simulate(lanes=80, regular=3, housekeeping=0, mu_lam=1.0, phi=-0.05 * age, random_seed=1).data
    assert is_preferred(fits(replace(data, samples=data.samples.assign(block_age=age)), "degradation"))


def counts_with(change):
    """Return a study of the count model in which the regular genes' kappa has this change, as gene x lane."""
    size = SIZE | {"sigma_kappa": 0.1, "sigma_kappa_hk": 0.05, "sigma_spread": 0.2}
    kappa = rcr.simulate("probes", **size, random_seed=1).kappa + np.vstack([np.zeros((4, 16)), change])
    data = rcr.simulate("probes", **size, kappa=kappa, random_seed=2).data
    sheet = {"group": np.where(IS_TREATED, "treated", "control"), "patient": PATIENT}
    return replace(data, samples=pd.DataFrame(sheet, data.lanes))


@pytest.mark.slow
def test_loo_prefers_the_design_where_groups_differ():
    assert is_preferred(fits(counts_with(np.outer(np.tile([0.5, -0.5], 10), IS_TREATED)), "differential"))


@pytest.mark.slow
def test_donors_finds_what_a_donors_lanes_share_and_predicts_better():
    both = fits(counts_with(np.random.default_rng(1).normal(0, 0.15, (20, 8))[:, PATIENT]), "donors")
    assert both["donors"].summary().loc["donor_ratio", "lower"] > 0.7
    assert is_preferred(both)


@pytest.mark.slow
def test_group_spread_finds_the_wider_group_and_predicts_better():
    both = fits(counts_with(np.random.default_rng(1).normal(0, 0.25, (20, 16)) * IS_TREATED), "group_spread")
    ratio = np.exp(2 * both["group_spread"].idata.posterior["log_spread"].sel(group="treated"))
    assert ratio.quantile(0.005) < np.hypot(0.1, 0.25) / 0.1 < ratio.quantile(0.995)
    assert is_preferred(both)
    spreads = [fit.residuals().pow(2).mean().groupby(IS_TREATED).mean() for fit in both.values()]
    assert np.ptp(spreads[1]) < 0.5 < np.ptp(spreads[0])


@pytest.mark.slow
def test_the_horseshoe_keeps_a_few_large_effects_and_shrinks_the_rest_more():
    effect = np.r_[np.tile([0.8, -0.8], 3), np.zeros(14)]
    both = fits(counts_with(np.outer(effect, IS_TREATED)), "horseshoe")
    base, mine = (fit.idata.posterior["keep_effect"].mean(("chain", "draw"))[0, 4:] - effect for fit in both.values())
    assert abs(mine).max() < 0.25
    assert mine[6:].std() < 0.8 * base[6:].std()
    assert rcr.rank(both).index[0] == "horseshoe"


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.stem for path in MODELS.glob("*.py") if path.stem != "outcome"))
def test_loo_does_not_prefer_an_experiment_where_its_feature_is_absent(name):
    data = rcr.simulate(**SIZE | {"housekeeping": 10 if name == "factors" else 4}, random_seed=1).data
    data = replace(data, samples=data.samples.assign(patient=PATIENT, block_age=np.arange(16.0)))
    assert not is_preferred(fits(counts_with(np.zeros((20, 16))) if name in OF_COUNTS else data, name))


def from_the_counts(study):
    """Return the counts' first principal component, with responses near those that a fit would find."""
    residual = study.y_gene - study.y_gene.mean(axis=0) - study.y_gene.mean(axis=1, keepdims=True) + study.y_gene.mean()
    pattern = np.linalg.svd(residual)[0][:, :1]
    return pattern * pm.Normal("alpha", (pattern.T @ residual)[0], 0.01, dims="gene")


def for_each_count(study):
    return pm.Normal("own", 0, 0.1, dims=("lane", "gene"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "reason"), [(from_the_counts, "builds a term from the genes' counts"), (for_each_count, "for each count")]
)
def test_loo_refuses_a_model_that_sees_what_it_predicts(small, term, reason):
    """The refusal rests on the model's form, so draws from the prior serve, and save compiling a sampler."""
    model = rcr.anchored_model(small.data, priors="weak", blocks=rcr.Blocks(gene_term=term), random_seed=1)
    with model:
        prior = pm.sample_prior_predictive(50, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}).prior
    mine = rcr.from_pymc(model, xr.DataTree.from_dict({"posterior": prior.to_dataset()}))
    with pytest.raises(rcr.InputError, match=reason):
        rcr.rank({"base": rcr.fit(small.data, **RUN), "mine": mine})


@pytest.mark.slow
def test_a_function_that_builds_any_model_with_a_kappa(small, tmp_path):
    def pooled(data):
        y = np.log10(data.genes.T + 1).to_numpy()
        with pm.Model(coords={"lane": data.lanes, "gene": data.genes.index}) as model:
            kappa = pm.Normal("kappa", 2, 1, dims=("lane", "gene"))
            pm.Normal("y_gene", kappa, 0.5, observed=y, dims=("lane", "gene"))
        return model

    fit = rcr.fit(small.data, pooled, **RUN)
    exact = (2 + 4 * np.log10(small.data.genes + 1)) / 5
    assert abs(fit.expression() - exact).max(axis=None) < 5 * np.sqrt(0.2 / 400)
    assert fit.idata.observed_data["y_gene"].dims == ("lane", "gene")
    rcr.write_report(fit, tmp_path / "report.html")
    fit.save(tmp_path / "fit.nc")
    assert rcr.load(tmp_path / "fit.nc").expression().equals(fit.expression())


def test_a_file_that_is_no_model_is_refused(small, tmp_path):
    cases = {
        "x = 1": "gives no model",
        "1 / 0": "ZeroDivisionError",
        "model = lambda data: 3": "must return a pm.Model",
    }
    for source, message in cases.items():
        (tmp_path / "mine.py").write_text(source)
        with pytest.raises(rcr.InputError, match=message):
            rcr.fit(small.data, tmp_path / "mine.py")
    with pytest.raises(rcr.InputError, match="no column 'patient'"):
        rcr.fit(small.data, MODELS / "replicates.py", **RUN)
    with pytest.raises(rcr.InputError, match="no sampler 'gibbs'"):
        rcr.fit(small.data, MODELS / "replicates.py", "gibbs")


def test_loo_refuses_other_scales_and_other_data(small, fitted, counts_fit):
    with pytest.raises(rcr.InputError, match="different scales"):
        rcr.rank({"log": fitted, "counts": counts_fit})
    with pytest.raises(rcr.InputError, match="same y_gene"):
        rcr.rank({"one": fitted, "other": rcr.fit(small.data, transform="log10(max(x,1))", draws=10, random_seed=1)})


@pytest.mark.slow
def test_loo_does_not_prefer_a_copy_of_the_built_in_model_on_a_panel():
    """Scored with its calibration drawn, the built-in fit trailed its own copy by 6 to 8, or ten standard errors."""
    data = rcr.simulate(random_seed=1).data
    copy = rcr.Blocks(gene_sds=lambda study: rcr.Blocks().gene_sds(study))
    fits = {"built in": rcr.fit(data, **RUN), "copy": rcr.fit(data, copy, **RUN)}
    before = fits["built in"].idata.posterior.copy(deep=True)
    assert np.ptp(rcr.rank(fits)["elpd"]) < 3  # The Monte Carlo error of the gap is about 1.
    assert fits["built in"].idata.posterior.equals(before)
