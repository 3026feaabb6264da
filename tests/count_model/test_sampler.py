"""The count model: its integrals against brute force, and its sampler against NUTS on the PyMC model."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from monte_carlo import MOST_Z, assert_agree, z_of_mean
from scipy import special, stats

import rcrnorm_pymc as rcr
from rcrnorm_pymc.count_model import likelihood
from rcrnorm_pymc.count_model.background import probe_background
from rcrnorm_pymc.count_model.integration import integrate
from rcrnorm_pymc.count_model.sampler import sample_counts, strengths
from rcrnorm_pymc.data.negatives import estimate_background
from rcrnorm_pymc.inference.registry import COUNTS
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.compose import calibration_model
from rcrnorm_pymc.model.study import CALIBRATION


def scipy_count(background, dispersion, eta):
    mean = background + 10**eta
    variance = mean + dispersion * background**2
    return stats.nbinom(mean**2 / (variance - mean), mean / variance)


@given(st.integers(0, 3000), st.floats(0.5, 100), st.floats(0.02, 1), st.floats(-3, 3.5))
def test_a_counts_likelihood_is_the_negative_binomial(count, background, dispersion, eta):
    ours = likelihood.log_likelihood(count, background, dispersion, 10**eta) - special.gammaln(count + 1)
    assert ours == pytest.approx(scipy_count(background, dispersion, eta).logpmf(count), abs=1e-4)


@settings(max_examples=100)
@given(st.floats(1, 40), st.floats(0.05, 1), st.floats(-2, 3.5), st.floats(0.05, 1.2), st.integers(0, 10**6))
@example(10.0, 0.3, 0.0, 0.5, 1)
def test_the_grid_matches_brute_force(background, dispersion, mean, sd, seed):
    rng = np.random.default_rng(seed)
    count = scipy_count(background, dispersion, min(mean + 1.5 * sd * rng.normal(), 4)).rvs(random_state=rng)
    assert_matches_brute_force(count, background, dispersion, mean, sd)


def test_the_grid_covers_a_high_count_that_a_wild_background_may_explain():
    assert_matches_brute_force(309, 22.6, 1.0, 0.38, 0.89)


def test_the_grid_is_right_where_the_background_cuts_a_steep_density():
    assert_matches_brute_force(12, 22.5, 0.27, 2.5, 0.39)


def assert_matches_brute_force(count, background, dispersion, mean, sd):
    eta = np.linspace(mean - 9 * sd, min(mean + 9 * sd, 4.5), 40_001)
    weight = scipy_count(background, dispersion, eta).pmf(count) * stats.norm.pdf(eta, mean, sd)
    centre = np.average(eta, weights=weight)
    spread = np.sqrt(np.average((eta - centre) ** 2, weights=weight))
    ours = integrate(count, background, dispersion, mean, sd)
    assert ours.mean == pytest.approx(centre, abs=0.02 * spread)
    assert np.sqrt(ours.variance) == pytest.approx(spread, rel=0.05)
    assert ours.above == pytest.approx(np.average(10**eta > background, weights=weight), abs=0.02)
    assert ours.log_likelihood == pytest.approx(np.log(np.trapezoid(weight, eta)), abs=0.01)


def nuts(model):
    options = {"target_accept": 0.9, "tune": 500, "chains": 2, "compute_convergence_checks": False, "quiet": True}
    return pm.sample(1200, model=model, nuts_sampler="nutpie", random_seed=1, **options).posterior


@pytest.mark.slow
def test_stage_1_agrees_with_nuts(faint, counts_fit):
    model = calibration_model(COUNTS.prepare(faint.data), rcr.COUNT_BLOCKS)
    assert_agree(counts_fit.idata.posterior, nuts(model), CALIBRATION)


@pytest.mark.slow
@pytest.mark.parametrize("batch", [None, "lot"])
def test_stage_2_agrees_with_nuts(batch):
    data = rcr.simulate("probes", lanes=10, regular=20, housekeeping=4, lots=2, random_seed=2).data
    model = rcr.counts_model(data, batch=batch, random_seed=1)
    study, held = model.recipe.study, model.recipe.calibration
    strength = strengths(study.data.genes.to_numpy(), study.background.level)
    assert len(set(strength)) == 3, "the study must need every kind of move"
    draws = sample_counts(study, Schedule(draws=5000), np.random.default_rng(1), held)[0]
    assert_agree(draws, nuts(model), [name for name in draws if name not in CALIBRATION])


def test_the_probability_of_being_above_background_is_calibrated():
    gaps, sure = [], []
    for seed in range(10):
        study = rcr.simulate("probes", lanes=16, regular=50, sigma_e=0.02, random_seed=seed)
        t = study.truth
        signal = t["b"] * (t["phi"] + study.kappa.to_numpy()) + t["d_gene"][:, None] + t["mu_a"]
        above = signal > np.log10(t["background"] * t["rho"].T)
        p = rcr.fit(study.data, "counts", draws=200, tune=200, chains=1, random_seed=seed).above_background().to_numpy()
        gaps.append((above - p)[(p > 0.05) & (p < 0.95)].mean())
        sure += [*above[p > 0.99], *~above[p < 0.01]]
    assert np.mean(sure) > 0.99
    assert abs(z_of_mean(gaps)) < MOST_Z


def test_the_background_is_recovered():
    study = rcr.simulate("counts", lanes=300, regular=3, random_seed=1)
    background, true = estimate_background(study.data), 6.9 * 10 ** (study.truth["a"] - study.truth["mu_a"])
    assert abs(z_of_mean(study.data.negative.mean() - background.level)) < MOST_Z
    assert np.std(background.level - true) < 0.8 * np.std(study.data.negative.mean() - true)
    assert background.dispersion == pytest.approx(0.25, abs=0.08)


def test_the_probes_own_backgrounds_are_recovered():
    study = rcr.simulate("probes", lanes=40, regular=60, negatives=150, mu_lam=-1.5, random_seed=1)
    log_rho, dispersion = probe_background(study.data, np.zeros(40, int))
    assert log_rho.sigma == pytest.approx(0.5, abs=3 * 0.5 / np.sqrt(2 * 150))
    assert dispersion == pytest.approx(0.03, abs=0.01)
    fit, weak = rcr.fit(study.data, "counts", draws=200, chains=2, random_seed=1), study.truth["lam"] < -1.5
    found = np.log(fit.idata.posterior["rho"]).mean(("chain", "draw"))
    assert np.corrcoef(found[weak], np.log(study.truth["rho"][0, weak]))[0, 1] > 0.9


def test_low_input_does_not_inflate_weak_genes():
    phi = np.linspace(-1, 1, 20)
    study = rcr.simulate("counts", lanes=20, regular=80, phi=phi, random_seed=1)

    def trend(model):
        error = rcr.fit(study.data, model, draws=300, chains=2, random_seed=1).expression() - study.kappa
        return np.median(abs(np.polyfit(phi, error.T, 1)[0]))

    assert trend("counts") < 0.4 * trend("anchored")


def test_replicates_and_log_likelihood_are_of_counts(faint):
    fit = rcr.fit(faint.data, "counts", draws=100, random_seed=1).add_log_likelihood().add_posterior_predictive()
    seen, replicates = fit.idata.observed_data["y_gene"], fit.idata.posterior_predictive["y_gene"]
    assert replicates.dtype.kind == "i"
    # For low counts, a count's likelihood can be read off how often the replicates hit it.
    hits, chance = (replicates == seen), np.exp(fit.idata.log_likelihood["y_gene"])
    assert abs(z_of_mean((hits - chance).sum(("lane", "gene")).to_numpy().ravel())) < MOST_Z


def test_only_the_count_model_tells_signal_from_background(fitted):
    with pytest.raises(rcr.InputError, match="model='counts'"):
        fitted.above_background()
