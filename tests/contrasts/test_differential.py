"""Differential expression keeps its false discovery rate, and refuses designs that cannot work."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from monte_carlo import z_of_mean
from scipy import stats

import rcrnorm_pymc as rcr
from benchmarks.differential import SETTINGS, null_of_dilution, null_of_starved_brains, one_study

QUICK = {"draws": 4, "random_seed": 1}


@pytest.mark.slow
@pytest.mark.parametrize("setting", SETTINGS)
def test_false_discovery_rate_coverage_and_power(setting):
    found = pd.DataFrame([one_study(seed, SETTINGS[setting]) for seed in range(100, 112)])
    assert z_of_mean(found["FDR"], 0.05) < 2.5
    assert z_of_mean(found["coverage"], 0.9) > -2
    if "starved" in SETTINGS[setting]:  # The t-test's calls are then largely false, so its power means nothing.
        assert found["t-test FDR"].mean() > 0.2
    else:
        assert found["power"].mean() >= found["t-test power"].mean()


def test_weak_genes_keep_their_fold_changes_and_those_at_background_are_marked():
    lam = np.r_[np.ones(27), np.full(20, -1.2), np.full(10, -4.0), -0.3]
    effect = np.r_[np.zeros(27), np.tile([0.4, -0.4], 10), np.ones(10), 5.0]
    group = rcr.simulate("probes", regular=51, random_seed=1).data.samples["group"]
    kappa = np.random.default_rng(1).normal(lam[:, None] + np.outer(effect, (group == "treated") - 0.5), 0.1)
    data = rcr.simulate("probes", regular=51, kappa=kappa, sigma_phi=0.3, random_seed=1).data
    table = rcr.differential(data, "~ group", **QUICK).table.droplevel(0)
    weak, absent, switched = table[20:40], table[40:50], table.iloc[-1]
    assert abs(z_of_mean(abs(weak["log2_fold_change"]), 0.4 * np.log2(10))) < 3.5
    assert absent["at_background"].sum() >= 7
    assert not table.loc[table["at_background"], "called"].any()
    assert switched["called"]
    assert switched["lower"] > 5
    np.testing.assert_array_equal(table["p_value"] < 0.05, table["lower"] * table["upper"] > 0)
    np.testing.assert_allclose(table["mean_count"], data.genes[7:].mean(axis=1))


def test_far_above_background_it_is_the_t_test_of_the_patients_means():
    """The genes' variances differ so much that shrinking them does next to nothing."""
    patient, options = np.repeat(range(30), 2), {"mu_lam": 1.8, "sigma_lam": 0.1, "regular": 100, "sigma_phi": 0.1}
    base = rcr.simulate("probes", lanes=30, sigma_kappa=0.15, sigma_spread=0.6, **options, random_seed=1)
    study = rcr.simulate("probes", lanes=60, kappa=base.kappa.iloc[:, patient], sigma_b=0, **options, random_seed=2)
    group = base.data.samples["group"].to_numpy()
    data = replace(study.data, samples=study.data.samples.assign(group=group[patient], patient=patient))
    logs = (np.log2(data.genes) - (study.truth["a"] + study.truth["phi"]) * np.log2(10))[7:].T.groupby(patient).mean()
    test = stats.ttest_ind(logs[group == "treated"], logs[group == "control"]).confidence_interval()
    with_them, without = (
        rcr.differential(data, f"~ group{more}", relative_to="panel", **QUICK).table
        for more in (" + (1 | patient)", "")
    )
    widths = (with_them["upper"] - with_them["lower"]) / (test.high - test.low)
    assert 0.85 < widths.min() < widths.quantile(0.9) < 1.2  # The prior raises the very steadiest genes' variances.
    assert np.std(with_them["log2_fold_change"].to_numpy() - (test.high + test.low) / 2) < 0.01
    assert np.median((without["upper"] - without["lower"]) / (test.high - test.low)) < 0.75


@pytest.mark.slow
def test_the_pymc_model_gives_the_same_changes_and_intervals():
    size = {"lanes": 14, "regular": 20, "housekeeping": 6, "mu_lam": -0.2, "sigma_lam": 0.5, "sigma_kappa_hk": 0.05}
    data = rcr.simulate("probes", **size, changed=0.5, delta=0.3, sigma_phi=0.2, random_seed=1).data
    fit = rcr.fit(data, Path(__file__).parents[2] / "models/differential.py", chains=2, draws=600, random_seed=1)
    theirs, ours = fit.summary("log2_fold_change"), rcr.differential(data, "~ group", **QUICK).table
    gap = ours["log2_fold_change"].to_numpy() - theirs["median"]
    # The PyMC model's lanes have t errors. On normal data that is about 90% efficient, so the two estimates should
    # differ by about a third of an SD.
    assert ((gap - gap.median()) / theirs["sd"]).std() < 0.45
    assert abs(gap.median()) < 0.7 * theirs["sd"].median()
    widths = (ours["upper"] - ours["lower"]).to_numpy() / (theirs["upper"] - theirs["lower"])
    assert 0.85 < widths.median() < 1.15
    # A latent factor would find the groups by itself, so the count model's factors are shrunk to nothing here.
    no_factors = rcr.CountPriors.from_data(data, log_sigma_column=rcr.Normal(-9, 0.1))
    base = rcr.fit(data, "counts", priors=no_factors, random_seed=1)
    assert rcr.rank({"base": base, "design": fit}).loc["design", "rank"] == 0


@pytest.mark.slow
def test_the_real_null_comparisons_stay_empty(real):
    assert null_of_dilution(real) < 0.03
    assert null_of_starved_brains(real, seed=5) < 0.03


@pytest.mark.slow
def test_permuted_brain_labels_give_no_calls(real):
    data, rng = rcr.read(real / "brain/rcc", samples=real / "brain/samples.csv"), np.random.default_rng(1)
    calls = []
    for _ in range(3):
        permuted = replace(data, samples=data.samples.assign(diagnosis=rng.permutation(data.samples["diagnosis"])))
        table = rcr.differential(permuted, "~ region + diagnosis", **QUICK).table
        region, diagnosis = table.groupby("term", sort=False)["called"].sum()
        assert region > 100
        calls.append(diagnosis)
    assert np.median(calls) == 0


def test_a_number_and_a_chosen_baseline():
    rng = np.random.default_rng(1)
    base, dose = rcr.simulate(regular=40, sigma_kappa=0.1, mu_lam=1, random_seed=1), rng.uniform(0, 10, 28)
    kappa, treated = base.kappa.copy(), base.data.samples["group"] == "treated"
    kappa.loc["G1"] += 0.3 * np.log10(2) * (dose - 5)
    kappa.loc["G2"] += 2 * np.log10(2) * treated
    data = replace(
        rcr.simulate(regular=40, kappa=kappa, random_seed=2).data, samples=base.data.samples.assign(dose=dose)
    )
    result = rcr.differential(data, "~ dose + C(group, contr.treatment('treated'))", size=1.2, random_seed=1)
    per_dose, control = (result.table.loc[term] for term in result.table.index.unique("term"))
    assert per_dose.loc["G1", "lower"] - 0.02 < 0.3 < per_dose.loc["G1", "upper"] + 0.02
    assert control.loc["G2", "lower"] - 0.1 < -2 < control.loc["G2", "upper"] + 0.1
    assert control.loc["G2", ["p_down", "p_exceeds"]].min() > 0.99
    assert "HK1" not in control.index
    assert not result.warnings
