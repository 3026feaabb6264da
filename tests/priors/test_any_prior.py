"""A PyMC distribution as the prior of a scalar: its table, the posterior that it gives, and its log density."""

import subprocess
import sys
from dataclasses import fields

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from monte_carlo import MOST_Z, assert_agree
from scipy import stats

import rcrnorm_pymc as rcr
from rcrnorm_pymc.gibbs.prior_density import compiled, log_density
from rcrnorm_pymc.priors.families import LogNormal
from rcrnorm_pymc.priors.tabulated import SMALLEST_SD
from rcrnorm_pymc.priors.to_pymc import scalar
from rcrnorm_pymc.study import SCALARS

pytestmark = pytest.mark.slow
DATA = rcr.simulate(lanes=10, regular=16, housekeeping=4, mu_lam=0.6, random_seed=1).data
PRIORS = rcr.Priors.from_data(DATA)
VALUES = np.geomspace(1e-4, 30, 200)

TWINS = {
    "half-normal": (lambda: pm.HalfNormal.dist(0.5), stats.halfnorm(0, 0.5)),
    "tight": (lambda: pm.Gamma.dist(1190, 3450), stats.gamma(1190, 0, 1 / 3450)),
    "pole": (lambda: pm.Beta.dist(0.75, 3), stats.beta(0.75, 3)),
    "kink": (lambda: pm.Triangular.dist(0, 1, 0.3), stats.triang(0.3)),
    "heavy": (lambda: pm.HalfCauchy.dist(2), stats.halfcauchy(0, 2)),
    "narrow": (lambda: pm.Uniform.dist(0.3, 0.3001), stats.uniform(0.3, 0.0001)),
    "of the SD": (lambda: pm.InverseGamma.dist(3, 1), stats.invgamma(3)),
    "truncated": (lambda: pm.Truncated.dist(pm.Exponential.dist(1), upper=2), stats.truncexpon(2)),
    "expression": (lambda: pt.exp(pm.Normal.dist(-1, 0.25)), stats.lognorm(0.25, 0, np.exp(-1))),
}


def tabled(prior, values):
    return np.array([log_density(compiled(prior), value) for value in values])


@pytest.mark.parametrize("name", TWINS)
def test_the_table_has_scipys_density_and_quantiles(name):
    make, exact = TWINS[name]
    prior, levels = PRIORS.replace(sigma_a=make()).sigma_a, np.array([0.001, 0.2, 0.5, 0.9, 0.999])
    values = np.append(VALUES, exact.ppf(levels))
    np.testing.assert_allclose(tabled(prior, values), exact.logpdf(values), rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(exact.cdf(prior.quantile(levels)), levels, atol=1e-3)
    np.testing.assert_allclose([prior.lower, prior.upper], exact.support(), atol=2e-6)


@given(st.floats(-5, 5), st.floats(-6, 2), st.floats(1, 30))
def test_any_location_and_scale_is_tabled_far_into_the_tails(mu, log_scale, nu):
    exact = stats.t(nu, mu, 10**log_scale)
    prior = PRIORS.replace(
        mu_a=pm.StudentT.dist(np.float64(nu), mu=np.float64(mu), sigma=np.float64(10**log_scale))
    ).mu_a
    values = mu + 10**log_scale * np.sinh(np.linspace(-9, 9, 41))
    np.testing.assert_allclose(tabled(prior, values), exact.logpdf(values), atol=1e-5)


@pytest.mark.parametrize(("a", "b"), [(3, 2), (1, 8)])
def test_a_density_whose_far_tails_round_to_zero_is_tabled_and_stays_unbounded(a, b):
    prior, exact = PRIORS.replace(mu_a=pm.SkewStudentT.dist(a=a, b=b, mu=2, sigma=1)).mu_a, stats.jf_skew_t(a, b, 2, 1)
    values = np.linspace(-50, 50, 41)
    np.testing.assert_allclose(tabled(prior, values), exact.logpdf(values), atol=1e-5)
    assert (prior.lower, prior.upper) == (-np.inf, np.inf)


def test_a_narrow_peak_with_little_weight_is_found():
    prior = PRIORS.replace(sigma_a=pm.NormalMixture.dist([0.01, 0.99], [0.2, 0.5], [1e-5, 0.1])).sigma_a
    assert tabled(prior, [0.2]) == pytest.approx(np.log(0.01 * stats.norm.pdf(0, 0, 1e-5)), abs=1e-3)


def test_the_prior_of_an_sd_is_truncated_at_zero_and_says_so():
    priors = rcr.Priors(
        mu_a=pm.Normal.dist(0, 1), mu_b=PRIORS.mu_b, lam=PRIORS.lam, phi=PRIORS.phi, sigma_a=pm.Normal.dist(0, 1)
    )
    assert priors.sigma_a.quantile(0.5) == pytest.approx(stats.halfnorm.median(), abs=1e-3)
    assert "sigma_a=<Normal, truncated at 0: median 0.67" in repr(priors)
    assert priors.mu_a.lower == -np.inf
    assert priors.replace(sigma_a=rcr.InverseGamma()).sigma_a == rcr.InverseGamma()


@pytest.mark.parametrize(
    "prior",
    [rcr.Normal(1, 2), rcr.Uniform(0.1, 2), rcr.InverseGamma(2, 0.3), LogNormal(-1, 0.5), pm.Gamma.dist(3, 5)],
    ids=lambda prior: type(prior).__name__,
)
def test_pymc_and_the_compiled_code_have_one_density(prior):
    prior = PRIORS.replace(sigma_a=prior).sigma_a if isinstance(prior, pt.TensorVariable) else prior
    with pm.Model():
        variable = scalar("x", prior)
    theirs = pm.logp(variable, VALUES).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(tabled(prior, VALUES), theirs, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sigma_a": pm.Poisson.dist(3)}, "sigma_a is continuous, but its prior is discrete"),
        ({"sigma_a": pm.HalfNormal.dist([1, 2])}, "is an array"),
        ({"sigma_a": pm.HalfNormal.dist(pm.Exponential.dist(1))}, "itself random"),
        ({"sigma_a": pm.HalfFlat.dist()}, "improper"),
        ({"mu_a": pm.Censored.dist(pm.Normal.dist(), 0, None)}, "not continuous"),
        ({"sigma_a": pm.HalfNormal.dist(-1)}, "not a distribution"),
        ({"sigma_a": pm.Normal.dist(-5, 0.1)}, "lies below zero"),
        ({"sigma_a": rcr.Uniform(-1, 1)}, "below zero"),
        ({"sigma_a": pt.constant(0.3)}, "knows no density"),
        ({"sigma_a": stats.halfnorm()}, r"pm\.HalfNormal\.dist"),
        ({"sigma_a": pm.HalfNormal}, r"pm\.HalfNormal\.dist"),
        ({"mu_a": rcr.InverseGamma()}, "Give an rcr.Normal"),
        ({"c": PRIORS.lam}, "one number"),
        ({"lam": pm.Normal.dist()}, "swap a block"),
    ],
)
def test_what_cannot_be_a_prior_is_refused(change, message):
    with pytest.raises(rcr.InputError, match=message):
        PRIORS.replace(**change)


def fit(model, priors, **options):
    return rcr.fit(DATA, model, priors=priors, **{"draws": 2000, "random_seed": 1, "progressbar": False} | options)


@pytest.mark.parametrize("model", ["paper", "anchored"])
@pytest.mark.parametrize("where", ["wide", "tight and far off"])
def test_a_conjugate_prior_gives_one_posterior_in_either_form(model, where):
    """The tables take the slice steps, and the package's own families the direct draws."""
    if where == "wide":
        own = {name: rcr.InverseGamma(2, 0.02) for name in SCALARS if name.startswith("sigma")}
        own |= {"mu_a": rcr.Normal(2.4, 0.3), "mu_b": rcr.Normal(1, 0.05), "c": rcr.Uniform(-3, -1.9)}
    else:
        own = {"mu_a": rcr.Normal(2.7, 0.001), "mu_b": rcr.Normal(0.85, 0.0002)}
        own |= {name: rcr.InverseGamma(1e5, 1e5 * 0.5**2) for name in ("sigma_d", "sigma_e_neg", "sigma_kappa")}
    as_pymc = {
        rcr.Normal: pm.Normal.dist,
        rcr.Uniform: pm.Uniform.dist,
        rcr.InverseGamma: lambda alpha, beta: pt.sqrt(pm.InverseGamma.dist(alpha, beta)),
    }
    same = {name: as_pymc[type(p)](*(np.float64(getattr(p, f.name)) for f in fields(p))) for name, p in own.items()}
    direct, sliced = (fit(model, PRIORS.replace(**priors)) for priors in (own, same))
    assert_agree(direct.idata.posterior, sliced.idata.posterior, [*SCALARS, "a", "b"])
    assert sliced.converged


@pytest.mark.parametrize("name", SCALARS)
def test_a_prior_that_excludes_the_estimate_is_kept_and_still_mixes(name, fitted):
    draws = fitted.idata.posterior[name]
    lower = float(draws.median() + 3 * draws.std())
    found = fit("anchored", PRIORS.replace(**{name: pm.Uniform.dist(lower, lower + 0.01)}), draws=1000)
    assert abs(found.idata.posterior[name] - lower - 0.005).max() <= 0.00501
    assert found.converged


@pytest.fixture(scope="module")
def half_normals():
    """The slopes are all alike, so sigma_b's posterior reaches down to zero."""
    data = rcr.simulate(lanes=10, regular=16, housekeeping=4, mu_lam=0.6, sigma_b=0, random_seed=1).data
    priors = rcr.Priors.from_data(data, sigma_b=pm.HalfNormal.dist(0.05), c=pm.Laplace.dist(-2, 0.1))
    return rcr.fit(data, "paper", priors=priors, draws=2000, random_seed=1)


@pytest.mark.parametrize("prior", [pm.HalfNormal.dist(0.5), rcr.Uniform(0, 1)], ids=["table", "uniform"])
def test_no_chain_is_lost_near_zero_on_its_way_from_a_poor_start(prior):
    """From there, the first slice can hold every small sigma_b."""
    priors = PRIORS.replace(sigma_b=prior)
    draws = fit("paper", priors, chains=400, draws=4, tune=0, cores=1).idata.posterior["sigma_b"]
    assert draws.min() >= SMALLEST_SD


def test_an_sd_near_zero_mixes(half_normals):
    assert half_normals.summary().loc["sigma_b", "lower"] < 0.001
    assert half_normals.converged


def test_nuts_and_the_step_method_take_the_same_priors():
    priors = rcr.Priors.from_data(DATA, "weak").replace(
        sigma_kappa=pm.Gamma.dist(200, 1000),
        c=pm.Triangular.dist(-2.5, -2, -2.4),
        mu_a=pm.StudentT.dist(4, mu=2.3, sigma=0.05),
    )
    gibbs = fit("paper", priors).idata.posterior
    assert_agree(gibbs, fit("paper", priors, sampler="nuts", thin=1, draws=1000).idata.posterior, SCALARS)
    with rcr.paper_model(DATA, priors=priors):
        stepped = pm.sample(1000, tune=100, chains=2, cores=1, step=rcr.GibbsStep(), random_seed=1, progressbar=False)
        drawn = pm.draw(pm.modelcontext(None)["sigma_kappa"], 2000, random_seed=1)
    assert_agree(gibbs, stepped.posterior, SCALARS)
    assert stats.kstest(drawn, stats.gamma(200, 0, 1e-3).cdf).pvalue > 1e-3


def test_a_saved_fit_keeps_its_priors_and_normalizes_new_lanes_without_pymc(half_normals, tmp_path):
    half_normals.save(tmp_path / "fit.nc")
    script = (
        "import sys, rcrnorm_pymc as rcr\n"
        "fit = rcr.load(sys.argv[1]).add_log_prior()\n"
        "new = fit.normalize(fit.data.select(fit.data.lanes[:1]))\n"
        "assert 'pymc' not in sys.modules and 'pytensor' not in sys.modules\n"
        "print(fit.priors.sigma_b, float(fit.idata.log_prior['c'].sum()), new.expression().iloc[0, 0])"
    )
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "fit.nc"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    described, log_prior, value = done.stdout.rsplit(maxsplit=2)
    assert described == repr(half_normals.priors.sigma_b)
    assert float(log_prior) == pytest.approx(stats.laplace(-2, 0.1).logpdf(half_normals.idata.posterior["c"]).sum())
    assert float(value) == pytest.approx(half_normals.expression().iloc[0, 0], abs=0.05)


@pytest.mark.parametrize("name", ["sigma_kappa", "sigma_kappa_hk", "sigma_spread", "sigma_e", "mu_b"])
def test_the_count_model_takes_any_prior(faint, name):
    lower = {"sigma_e": 0.08, "mu_b": 1.05}.get(name, 0.6)
    priors = rcr.CountPriors.from_data(faint.data, **{name: pm.Triangular.dist(lower, lower + 0.001, lower)})
    draws = rcr.fit(faint.data, "counts", priors=priors, draws=300, random_seed=1).idata.posterior[name].to_numpy()
    # So narrow a prior leaves the likelihood next to nothing to say.
    assert abs(draws.mean() - lower - 0.001 / 3) < MOST_Z * array_stats.mcse(draws) + 2e-5
    assert array_stats.ess(draws) > 200


def test_the_log_prior_is_pymcs_for_the_top_of_the_hierarchy():
    paper = fit("paper", PRIORS.replace(sigma_kappa=pm.HalfNormal.dist(0.5)), draws=20).add_log_prior()
    ours = paper.idata["log_prior"].to_dataset()
    assert set(ours) == set(SCALARS)
    for name in SCALARS:
        theirs = pm.logp(paper.model[name], paper.idata.posterior[name].to_numpy()).eval(mode="FAST_COMPILE")
        np.testing.assert_allclose(ours[name], theirs, atol=1e-5)


def test_the_count_models_log_prior_holds_each_prior_once(faint):
    counts = rcr.fit(faint.data, "counts", keep="~ group", draws=10, random_seed=1).add_log_prior()
    ours = counts.idata["log_prior"].to_dataset()
    assert set(ours) >= {"sigma_kappa", "sigma_spread", "sigma_keep", "sigma_factor", "sigma_e", "lam", "rho"}
    assert set(ours) <= set(counts.idata.posterior) - {"sigma_gene", "keep_effect", "a", "d_gene"}
    for name in ("sigma_kappa", "sigma_keep", "lam"):
        theirs = pm.logp(counts.model[name], counts.idata.posterior[name].to_numpy()).eval(mode="FAST_COMPILE")
        np.testing.assert_allclose(ours[name], theirs, atol=1e-5)


def test_reweighting_by_the_log_prior_gives_the_fit_with_a_power_of_the_prior():
    base, squared = (fit("paper", PRIORS.replace(c=pm.Normal.dist(-2.4, sd))) for sd in (0.3, 0.3 / np.sqrt(2)))
    weights = np.exp(base.add_log_prior().idata["log_prior"]["c"])
    before, after = (each.idata.posterior["c"] for each in (base, squared))
    error = MOST_Z * np.hypot(array_stats.mcse(before.to_numpy()), array_stats.mcse(after.to_numpy()))
    assert abs(before.weighted(weights).mean() - after.mean()) < error < abs(before.mean() - after.mean())


@pytest.mark.parametrize("model", ["paper", "anchored", "counts"])
def test_power_scaling_tells_a_prior_in_conflict_from_a_weak_one(model):
    def sensitivity(prior):
        priors = (rcr.CountPriors if model == "counts" else rcr.Priors).from_data(DATA, sigma_kappa=prior)
        idata = fit(model, priors, draws=500).add_log_likelihood().add_log_prior().idata
        return az.psense_summary(idata, var_names=["sigma_kappa"], prior_var_names=["sigma_kappa"])["prior"].iloc[0]

    assert sensitivity(pm.HalfNormal.dist(2)) < 0.05 < sensitivity(pm.Normal.dist(0.5, 0.03))


def test_an_extension_scales_its_own_priors():
    def gene_sds(study):
        spread = pm.HalfNormal("spread", 0.5)
        return pm.LogNormal("typical", -1, 1) * pt.exp(spread * pm.Normal("z", dims="gene"))

    # Any draws serve, and those from the prior save compiling a sampler.
    model = rcr.paper_model(DATA, priors="weak", blocks=rcr.Blocks(gene_sds=gene_sds))
    with model:
        prior = pm.sample_prior_predictive(20, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}).prior
    mine = rcr.from_pymc(model, xr.DataTree.from_dict({"posterior": prior.to_dataset()})).add_log_prior()
    found, calibration = (
        mine.idata["log_prior"].to_dataset(),
        {"mu_a", "mu_b", "sigma_a", "sigma_b", "sigma_d", "sigma_e"},
    )
    assert set(found) == {"spread", "typical", "c", "sigma_d_neg", "sigma_e_neg"} | calibration
    np.testing.assert_allclose(
        found["spread"], stats.halfnorm(0, 0.5).logpdf(mine.idata.posterior["spread"]), atol=1e-6
    )
