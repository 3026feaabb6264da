"""Differential expression keeps its false discovery rate, and refuses designs that cannot work."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from monte_carlo import z_of_mean
from scipy import stats

import rcrnorm_pymc as rcr

QUICK = {"draws": 400, "tune": 150, "chains": 1}


@pytest.mark.parametrize(("changed", "one_way"), [(8, False), (30, True)], ids=["a few", "a fifth one way"])
def test_false_discovery_rate_and_power(changed, one_way):
    false_share, gain, held = [], [], []
    for seed in range(20):
        rng, effect = np.random.default_rng(seed), np.zeros(157)
        effect[7 : 7 + changed] = rng.uniform(0.1, 0.6, changed) * (1 if one_way else rng.choice([-1, 1], changed))
        data = rcr.simulate(regular=150, effect=effect, sigma_kappa=0.25, sigma_spread=0.3, random_seed=rng).data
        table, effect = rcr.differential(data, "~ group", **QUICK, random_seed=seed).table, effect[7:]
        right = np.sign(table["log2_fold_change"]) == np.sign(effect)
        false_share.append((table["called"] & ~right).sum() / max(table["called"].sum(), 1))
        true = effect / np.log10(2)
        held.append(((table["lower"] <= true) & (true <= table["upper"])).mean())

        values = rcr.fit(data, **QUICK, random_seed=seed).expression()[7:]
        treated = data.samples["group"] == "treated"
        test = stats.ttest_ind(values.loc[:, treated], values.loc[:, ~treated], axis=1)
        found = (stats.false_discovery_control(test.pvalue) <= 0.05) & (test.statistic * effect > 0)
        gain.append((table["called"] & right).sum() - found.sum())
    assert z_of_mean(false_share, 0.05) < 2
    assert np.mean(gain) >= 0
    assert z_of_mean(held, 0.95) > -3


def test_permuted_brain_labels_give_no_calls(real):
    data, rng = rcr.read(real / "brain/rcc", samples=real / "brain/samples.csv"), np.random.default_rng(1)
    calls = []
    for _ in range(5):
        permuted = replace(data, samples=data.samples.assign(diagnosis=rng.permutation(data.samples["diagnosis"])))
        table = rcr.differential(permuted, "~ region + diagnosis", **QUICK, random_seed=rng).table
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


SHEET = {
    "group": list("aaabbbcc"),
    "site": list("xxxyyyyy"),
    "odd": list("aaaabbbc"),
    "gap": [*"aaaabbb", None],
    "same": ["a"] * 8,
}


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ group + site", "confounded.*group.*site"),
        ("~ grop", "no column 'grop'. It has group"),
        ("~ odd", r"only one lane \(L8\)"),
        ("~ gap", "no gap for lane L8"),
        ("~ same", "same in every lane"),
        ("~ group +", "cannot be used"),
        ("y ~ group", "right side only"),
        ("~ 1", "at least one column"),
    ],
)
def test_a_design_that_cannot_work_is_refused(formula, message):
    data = rcr.simulate(lanes=8, regular=5, random_seed=1).data
    with pytest.raises(rcr.InputError, match=message):
        rcr.differential(replace(data, samples=pd.DataFrame(SHEET, data.lanes)), formula)
