"""models/outcome.py: its likelihoods, and its coefficients beside the truth and the two-step analysis."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import rcrnorm_pymc as rcr

OUTCOME = runpy.run_path(str(Path(__file__).parents[2] / "models/outcome.py"))
LANES, TRUE = 120, {"log_odds_ratio": 1.5, "log_hazard_ratio": 1.0}


def log_likelihood(regression, *columns, **values):
    with pm.Model(coords={"lane": range(4)}) as model:
        regression(np.array([-1.0, 0.0, 0.5, 2.0]), *columns)
    (observed,) = model.observed_RVs + model.potentials
    return model.compile_logp(observed, sum=False, mode="FAST_COMPILE")(values)[0], model


def test_the_likelihoods_are_the_textbooks():
    score, yes, time = np.array([-1.0, 0.0, 0.5, 2.0]), np.array([1, 0, 0, 1]), np.array([1.0, 3.0, 500.0, 5.0])
    found, _ = log_likelihood(OUTCOME["binary"], yes, intercept=0.3, log_odds_ratio=0.7)
    np.testing.assert_allclose(found, stats.bernoulli(special.expit(0.3 + 0.7 * score)).logpmf(yes))

    values = {"shape_log__": np.log(1.5), "log_baseline_hazard": 0.3, "log_hazard_ratio": 0.7}
    found, model = log_likelihood(OUTCOME["survival"], time, yes, **values)
    cumulative = (time / 4) ** 1.5 * np.exp(0.3 + 0.7 * score)
    np.testing.assert_allclose(found, yes * np.log(1.5 * cumulative / time) - cumulative)
    assert np.isfinite(model.compile_dlogp(mode="FAST_COMPILE")(values)).all()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({}, "no outcome"),
        ({"response": "yes"}, "response must be 0 or 1"),
        ({"time": 0, "event": 1}, "time must be a number above 0"),
        ({"time": 1}, "event"),
    ],
)
def test_a_sheet_without_a_usable_outcome_is_refused(faint, columns, message):
    with pytest.raises(rcr.InputError, match=message):
        OUTCOME["model"](replace(faint.data, samples=faint.data.samples.assign(**columns)))


def trial(seed):
    """Return a study whose signature is faint, with both outcomes, and its true scores."""
    rng, size = np.random.default_rng(seed), {"lanes": LANES, "regular": 5, "housekeeping": 3, "sigma_kappa_hk": 0.05}
    kappa, signature = (
        rcr.simulate("probes", **size, mu_lam=1, sigma_lam=0.2, random_seed=rng).kappa,
        ["G1", "G2", "G3"],
    )
    kappa.loc[signature] = -1.6 + rng.normal(0, 0.3, LANES) + rng.normal(0, 0.1, (3, LANES))
    score = kappa.loc[signature].mean().to_numpy() / np.log10(2)
    score -= score.mean()
    data = rcr.simulate("probes", **size, kappa=kappa, phi=rng.normal(0, 0.3, LANES), random_seed=rng).data
    lifetime, follow_up = rng.exponential(np.exp(-TRUE["log_hazard_ratio"] * score)), rng.uniform(0.5, 3, LANES)
    sheet = data.samples.assign(
        response=rng.binomial(1, special.expit(TRUE["log_odds_ratio"] * score)),
        time=np.minimum(lifetime, follow_up),
        event=(lifetime < follow_up).astype(int),
    )
    return replace(data, samples=sheet), score


def two_steps(score, sheet):
    """Return the coefficients' posterior modes if the scores are taken as exact."""
    with pm.Model(coords={"lane": sheet.index}):
        OUTCOME["binary"](score - score.mean(), sheet["response"].to_numpy())
        OUTCOME["survival"](score - score.mean(), sheet["time"].to_numpy(), sheet["event"].to_numpy())
        return pm.find_MAP(progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"})


@pytest.mark.slow
def test_the_joint_model_finds_the_true_coefficients_and_lies_near_two_steps(caplog):
    """Regressing on posterior means is regression calibration, whose estimate is nearly right though too sure."""
    data, score = trial(1)
    fit = rcr.fit(data, OUTCOME["model"], draws=200, tune=200, chains=2, random_seed=1, progressbar=False)
    assert "response, survival depends on kappa" in caplog.text.replace("score, ", "")
    assert any("many times slower" in note for note in fit.notes)
    joint, reported = fit.summary(), fit.expression().loc[["G1", "G2", "G3"]].mean() / np.log10(2)
    seen = fit.idata.posterior["score"].mean(("chain", "draw"))
    np.testing.assert_allclose(seen, reported - reported.mean(), atol=1e-5)  # The outcome sees the reported values.
    means = rcr.fit(data, "counts", random_seed=1).expression().loc[["G1", "G2", "G3"]].mean() / np.log10(2)
    exact, calibrated = (two_steps(values, data.samples) for values in (score, means.to_numpy()))
    for name, truth in TRUE.items():
        found = joint.loc[name]
        assert 0 < found["lower"] < truth < found["upper"]
        assert abs(found["median"] - exact[name]) < 2 * found["sd"]
        assert abs(found["median"] - calibrated[name]) < 1.5 * found["sd"]
