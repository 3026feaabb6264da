"""Where NUTS starts, when it stops, and what it does with discrete variables."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from monte_carlo import assert_agree
from scipy import stats

import rcrnorm_pymc as rcr
from rcrnorm_pymc.count_model.model import expansion
from rcrnorm_pymc.count_model.model.coordinates import in_coordinates, standardized
from rcrnorm_pymc.gaussian_models.integrated_probes import log_likelihood_without_d
from rcrnorm_pymc.inference import diagnostics
from rcrnorm_pymc.inference.with_pymc import count_run, nuts
from rcrnorm_pymc.inference.with_pymc.density import natural_values
from rcrnorm_pymc.inference.with_pymc.nuts_chains import NutsChains
from rcrnorm_pymc.inference.with_pymc.starts import starting_points
from rcrnorm_pymc.jit.chains import Schedule


def test_the_integrated_likelihood_is_a_multivariate_normal_and_has_its_gradient():
    rng, shape = np.random.default_rng(1), (19, 3)
    values = [rng.normal(size=shape), rng.uniform(0.2, 2, shape), np.array(0.7)]
    symbols = [pt.dmatrix(), pt.dmatrix(), pt.dscalar()]
    logp = log_likelihood_without_d(*symbols, shape)
    found, *gradients = pytensor.function(symbols, [logp, *pt.grad(logp, symbols)], mode="FAST_COMPILE")(*values)

    def exact(r, v, sigma):
        each = (stats.multivariate_normal(cov=np.diag(v[:, g]) + sigma**2).logpdf(r[:, g]) for g in range(3))
        return sum(each)

    assert found == pytest.approx(exact(*values))
    for k, gradient in enumerate(gradients):
        step = 1e-6 * rng.normal(size=gradient.shape)
        up, down = (exact(*(v + sign * step if j == k else v for j, v in enumerate(values))) for sign in (1, -1))
        assert (gradient * step).sum() == pytest.approx((up - down) / 2, rel=1e-5)


def test_chains_start_apart_and_within_the_built_in_posterior(small):
    posterior = rcr.fit(small.data, "paper", random_seed=1).idata.posterior
    points = starting_points(rcr.paper_model(small.data), 8, np.random.default_rng(1))
    starts = {"a": [p["a"] for p in points], "sigma_kappa": [np.exp(p["sigma_kappa_log__"]) for p in points]}
    for name, values in starts.items():
        mean, sd = (summary(("chain", "draw")).to_numpy() for summary in (posterior[name].mean, posterior[name].std))
        assert abs((values - mean) / sd).max() < 4.5
        assert (np.std(values, axis=0) / sd).mean() > 0.2


def test_a_block_that_reuses_a_name_keeps_its_own_start(small):
    def gene_sds(study):
        pm.HalfNormal("sigma_kappa_hk", 1, shape=3)
        return pm.Uniform("sigma_kappa", 5, 6)

    def gene_means(study):
        return pm.Normal("lam", 0, 1, dims="gene", initval=np.full(20, 7.0))

    model = rcr.paper_model(small.data, blocks=rcr.Blocks(gene_sds=gene_sds, gene_means=gene_means))
    (point,) = starting_points(model, 1, np.random.default_rng(1))
    assert abs(point["sigma_kappa_interval__"]) <= 1
    assert point["sigma_kappa_hk_log__"].shape == (3,)
    assert (point["lam"] == 7).all()


@pytest.fixture(scope="module")
def two_normals():
    with pm.Model() as model:
        pm.Normal("x", shape=2)
    return model


def run(model, **schedule):
    return nuts.run_nuts(model, Schedule(tune=100, **schedule), np.random.default_rng(1), 0.8).posterior


@pytest.mark.slow
def test_a_run_stops_when_it_has_converged_and_is_the_start_of_a_longer_run(two_normals, monkeypatch):
    whole = run(two_normals, draws=600, cores=1)
    assert whole.sizes["draw"] == 600
    xr.testing.assert_equal(run(two_normals, until_precise=True, cores=2), whole.isel(draw=slice(nuts.LENGTHS[0])))
    monkeypatch.setattr(nuts, "needs_more_draws", lambda posterior: posterior.sizes["draw"] < 500)
    xr.testing.assert_equal(run(two_normals, until_precise=True, cores=1), whole.isel(draw=slice(500)))
    monkeypatch.setattr(nuts, "needs_more_draws", lambda posterior: True)
    assert run(two_normals, until_precise=True).sizes["draw"] == nuts.LENGTHS[-1]


@pytest.mark.slow
def test_a_model_without_a_density_is_refused():
    with pm.Model() as model:
        pm.Potential("impossible", pt.log(-1 - pm.Normal("x") ** 2))
    with pytest.raises(rcr.InputError, match=r"model\.debug"):
        run(model)


def chains(centres, memory=0.0, draws=500):
    noise = np.random.default_rng(1).normal(size=(len(centres), draws))
    for k in range(1, draws):
        noise[:, k] = memory * noise[:, k - 1] + np.sqrt(1 - memory**2) * noise[:, k]
    return xr.Dataset({"x": (("chain", "draw"), noise + np.array(centres)[:, None])})


@pytest.mark.parametrize(
    ("posterior", "divergences", "option", "more"),
    [
        (chains([0, 0, 0, 0], memory=0.9), 0, "--draws", True),
        (chains([0, 0, 9, 9]), 0, "", False),
        (chains([0, 0, 0, 0]), 3, "", False),
        (chains([0]), 0, "--chains", False),
    ],
    ids=["slow", "two modes", "divergences", "one chain"],
)
def test_more_draws_are_advised_only_where_they_help(posterior, divergences, option, more):
    (warning,) = diagnostics.convergence(posterior, divergences)
    assert (warning.kind, warning.severity, warning.option.split(" ")[0]) == ("not_converged", "serious", option)
    assert diagnostics.needs_more_draws(posterior) == more
    if more:
        assert not diagnostics.convergence(chains([0, 0, 0, 0], 0.9, int(warning.option.split()[1])), 0)


@pytest.mark.slow
def test_a_discrete_variable_agrees_with_the_same_model_summed_over_it(tmp_path):
    """Is sigma_kappa 0.3 or 0.34? Gibbs sampling under a prior with a narrow peak at each gives the answer too."""
    data, sds = rcr.simulate(lanes=6, regular=12, housekeeping=0, sigma_kappa=0.32, random_seed=1).data, [0.3, 0.34]

    def gene_sds(study):
        return pm.Deterministic("sigma_kappa", pt.as_tensor(sds)[pm.Bernoulli("is_wide", 0.5)])

    mine = rcr.fit(data, rcr.Blocks(gene_sds=gene_sds), tune=300, chains=2, random_seed=1, progressbar=False)
    priors = rcr.Priors.from_data(data, sigma_kappa=pm.NormalMixture.dist([0.5, 0.5], sds, 0.001))
    built_in = rcr.fit(data, priors=priors, draws=4000, random_seed=1)
    assert 0.1 < mine.summary().loc["is_wide", "mean"] < 0.9
    assert_agree(
        {"wide": built_in.idata.posterior["sigma_kappa"] > 0.32}, {"wide": mine.idata.posterior["is_wide"]}, ["wide"]
    )
    assert abs(rcr.rank({"built-in": built_in, "mine": mine})["elpd_diff"]).max() < 4
    mine.add_posterior_predictive().save(tmp_path / "fit.nc")
    assert rcr.load(tmp_path / "fit.nc").expression().equals(mine.expression())


@pytest.mark.slow
def test_constants_booleans_dates_and_intervals_come_through(small, tmp_path):
    def gene_sds(study):
        days, ages = pd.date_range("2020-01-01", periods=2), pd.cut([1, 3], [0, 2, 4]).categories
        pm.modelcontext(None).add_coords({"day": days, "age": ages})
        pm.Normal("table", dims=("day", "age"))
        sigma = pm.LogNormal("sigma_kappa", -1, 1)
        pm.Deterministic("is_positive", sigma > 0)
        pm.Deterministic("constant", pt.as_tensor(0.5))
        return sigma

    fit = rcr.fit(small.data, rcr.Blocks(gene_sds=gene_sds), random_seed=1, progressbar=False)
    assert fit.converged and fit.settings["draws"] < nuts.LENGTHS[-1]
    fit.save(tmp_path / "fit.nc")
    rcr.write_report(loaded := rcr.load(tmp_path / "fit.nc"), tmp_path / "report.html")
    posterior = loaded.idata.posterior
    assert posterior["is_positive"].dtype == bool
    assert posterior["table"].sel(day="2020-01-02", age="(2, 4]").std() == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_a_discrete_variable_starts_beside_bounds_that_depend_on_another_variable_and_a_correlation():
    with pm.Model() as model:
        pm.Bernoulli("coin", 0.3)
        pm.Uniform("below", 0, pm.HalfNormal("limit"))
        pm.LKJCorr("correlation", n=3, eta=2)
    posterior = run(model, draws=300, chains=2)
    assert (posterior["below"] < posterior["limit"]).all()
    assert float((posterior["below"] / posterior["limit"]).mean()) == pytest.approx(0.5, abs=0.1)
    assert float(posterior["coin"].mean()) == pytest.approx(0.3, abs=0.1)


@pytest.mark.slow
def test_the_count_models_coordinates_change_its_density_by_their_jacobian_alone(faint):
    data, rng = replace(faint.data, samples=faint.data.samples.assign(age=np.arange(10.0))), np.random.default_rng(1)
    model = rcr.counts_model(data, keep="~ group", remove="~ age", random_seed=1)
    moved, names = standardized(model), [variable.name for variable in model.free_RVs]
    (point,) = starting_points(moved, 1, rng)
    changed = [name for name in point if "_z" in name and not name.startswith("phi")]
    # Each z moves its own variable by its width, and otherwise only later ones.
    points = [point, *(point | {name: point[name] + 1} for name in changed)]
    natural = natural_values(moved, names, {name: np.array([p[name] for p in points]) for name in point})
    widths = [natural[name[:-2]][k] - natural[name[:-2]][0] for k, name in enumerate(changed, 1)]
    first = {name: values[0] for name, values in natural.items()}
    same = {name: point[name] for name in model.initial_point() if name in point}
    same["phi_zerosum__"] = (
        model.rvs_to_transforms[model["phi"]].forward(pt.as_tensor(first["phi"])).eval(mode="FAST_COMPILE")
    )
    same |= {name[:-2]: first[name[:-2]] for name in changed}
    before, after = (
        sum(map(np.sum, m.compile_logp(sum=False, mode="FAST_COMPILE")(p))) for m, p in ((model, same), (moved, point))
    )
    assert {"lam_z", "factor_score_z", "keep_effect_z", "kappa_z"} <= set(changed)
    of_expansion = stats.norm.logpdf(point["factor_shift"], 0, expansion.SHIFT_SD).sum()
    assert after == pytest.approx(before + sum(np.log(width).sum() for width in widths) + of_expansion, abs=1e-4)
    (back,) = in_coordinates(model, [first])
    for name in changed:
        np.testing.assert_allclose(back[name], point[name], atol=1e-6)


def test_the_expansion_keeps_volume(monkeypatch):
    monkeypatch.setattr(expansion, "MANY_GENES", 1)
    with pm.Model(coords={"lane": range(4), "component": range(3), "gene": range(5)}) as model:
        pm.LogNormal("sigma_factor", dims="component")
        moved = expansion.expand_factors(model, ["factor_score", "factor_loading"])
    of_loadings, of_slopes = pm.draw(
        [moved(name, pt.eye(3)) for name in ("factor_loading", "score_slope_keep")], random_seed=1, mode="FAST_COMPILE"
    )
    assert (abs(of_loadings - np.eye(3))[~np.eye(3, dtype=bool)] > 1e-3).all()
    np.testing.assert_allclose(np.linalg.det([of_loadings, of_slopes]), 1)


@pytest.mark.slow
def test_the_expansion_moves_the_factors_and_no_fitted_value(faint, monkeypatch):
    monkeypatch.setattr(expansion, "MANY_GENES", 1)
    model, rng = rcr.counts_model(faint.data, keep="~ group", random_seed=1), np.random.default_rng(1)
    with model:
        pm.Deterministic("fitted", model["y_gene"].tag.counted.signal.mean)
    moved = standardized(model)
    (point,) = starting_points(moved, 1, rng)
    far = point | {name: rng.normal(0, 2, point[name].shape) for name in ("factor_shift", "factor_shear")}
    found = natural_values(moved, ["fitted", "factor_loading"], {n: np.array([point[n], far[n]]) for n in point})
    of_fitted, of_loadings = (np.diff(values, axis=0).std() for values in found.values())
    # The lanes' slopes differ a little, and so does how far each factor's housekeepers follow its mean.
    assert of_fitted < 0.05 * of_loadings
    gradient = moved.compile_dlogp(mode="FAST_COMPILE")(point)
    assert gradient.all(), "nutpie would refuse this start, and take one that is far off"


def test_the_values_and_the_users_own_arrays_are_judged(counts_fit):
    study, rng = counts_fit._record.study, np.random.default_rng(1)
    dims, apart = ("chain", "draw", "lane", "gene"), np.array([0, 0, 2, 2])[:, None, None, None]
    noise = xr.DataArray(rng.normal(size=(4, 200, *study.y_gene.shape)), dims=dims)

    def shortfalls(kappa=noise, mine=noise):
        return "; ".join(count_run.verdict_on_values(study, xr.Dataset({"kappa": kappa, "mine": mine}), ["mine"])[0])

    assert not shortfalls() and not shortfalls(mine=0 * noise)
    assert "genes' values" in shortfalls(kappa=noise + apart)
    assert shortfalls(mine=noise + apart).startswith("100% of the elements of mine")


@pytest.mark.parametrize(("repeats", "is_enough", "is_rough"), [(1, True, False), (5, True, True), (40, False, True)])
def test_a_users_number_needs_the_values_precision_and_is_named_if_its_interval_is_rough(repeats, is_enough, is_rough):
    """Repeating each of some independent draws leaves an effective sample size of about their number."""
    draws = np.random.default_rng(1).normal(size=(4, 280 // repeats)).repeat(repeats, axis=1)
    own = xr.Dataset({"mine": (("chain", "draw"), draws), "constant": (("chain", "draw"), np.ones_like(draws))})
    assert diagnostics.needs_more_draws(own, diagnostics.USUAL) != is_enough
    assert ["medians of mine," in note for note in diagnostics.rough_intervals(own, 1)] == [True] * is_rough


def test_a_start_at_which_one_gradient_is_zero_is_hardly_moved():
    visited = []

    def density(vector):
        visited.append(vector.copy())
        return -(vector**2).sum() / 2, -vector

    start, schedule = np.r_[0.0, np.ones(20)], Schedule(draws=4, tune=1, chains=1)
    with NutsChains(density, [start], schedule, 4, np.random.default_rng(1)) as chains:
        chains.first(4)
    accepted = next(vector for vector in visited if vector.all())
    assert abs(accepted - start).max() <= 0.01
