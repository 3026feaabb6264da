"""The count model: its integrals against brute force, its first stage against NUTS, and what it recovers."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from monte_carlo import MOST_Z, assert_agree, z_of_mean
from scipy import special, stats

import rcrnorm_pymc as rcr
from rcrnorm_pymc.count_model.integrals.grid import integrate, integrate_with_t
from rcrnorm_pymc.count_model.model import likelihood
from rcrnorm_pymc.count_model.model.background import probe_background
from rcrnorm_pymc.inference.registry import COUNTS
from rcrnorm_pymc.inference.with_pymc.nuts import calibrate
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.study import CALIBRATION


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


@pytest.mark.slow
@given(st.integers(0, 3000), st.floats(1, 40), st.floats(-1.5, 3.5), st.floats(0.03, 0.6), st.floats(0, 0.1))
@example(3, 10.0, 3.0, 0.05, 0.0)
def test_the_integral_with_heavy_tails_matches_brute_force(count, background, mean, scale, sd):
    eta = np.linspace(-12, 5, 34_001)
    nodes, weights = np.polynomial.hermite_e.hermegauss(41)
    prior = stats.t.pdf(eta[:, None], 4, mean + sd * nodes, scale) @ weights / weights.sum()
    weight = scipy_count(background, 0.05, eta).pmf(count) * prior
    centre = np.average(eta, weights=weight)
    ours = integrate_with_t(count, background, 0.05, mean, scale, sd)
    assert ours.mean == pytest.approx(centre, abs=0.1 * np.sqrt(np.average((eta - centre) ** 2, weights=weight)))
    assert ours.above == pytest.approx(np.average(10**eta > background, weights=weight), abs=0.03)
    assert ours.log_likelihood == pytest.approx(np.log(np.trapezoid(weight, eta)), abs=0.05)


@pytest.mark.slow
def test_stage_1_agrees_with_nuts(faint, counts_fit):
    study, schedule = COUNTS.prepare(faint.data), Schedule(1200, 500, chains=2)
    nuts = calibrate(study, rcr.COUNT_BLOCKS, schedule, np.random.default_rng(1), gibbs=False).posterior
    assert_agree(counts_fit.idata.posterior, nuts, CALIBRATION)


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
