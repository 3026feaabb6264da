"""Small, uneven and incomplete designs are fitted honestly, or warned of."""

from dataclasses import replace

import numpy as np
import pytest
from monte_carlo import z_of_mean
from scipy import stats

import rcrnorm_pymc as rcr
from benchmarks.differential import alike_lanes, spiked_split, split
from rcrnorm_pymc.contrasts import design


def kinds(result):
    return {warning.kind: warning for warning in result.warnings}


def test_six_lanes_give_no_astronomical_p_value(study_of, amounts):
    kappa = amounts(np.random.default_rng(1), 60, 6)
    kappa[-2:] += np.outer([1.5, -5], [0, 0, 0, 1, 1, 1])
    table = rcr.differential(study_of(kappa, group=list("aaabbb")), "~ group", draws=4).table
    assert table["called"].iloc[-2:].all()
    assert table["p_value"].min() > 1e-18


def test_a_small_noisy_group_is_warned_of(study_of, amounts):
    rng, group = np.random.default_rng(1), list("bbb" + "a" * 21)
    kappa = amounts(rng, 60, 24)
    assert not rcr.differential(study_of(kappa, group=group), "~ group", draws=4).warnings
    kappa[7:, :3] += rng.normal(0, 0.3, (60, 3))
    warning = kinds(rcr.differential(study_of(kappa, group=group), "~ group", draws=4))["unequal_variance"]
    assert all(lane in warning for lane in ("L01", "L02", "L03"))
    assert warning.severity == "serious"
    # Groups of one size keep their error rate.
    assert not rcr.differential(study_of(kappa[:, :6], group=group[:6]), "~ group", draws=4).warnings


def test_a_lane_that_decides_a_slope_is_named(study_of, amounts):
    rng = np.random.default_rng(1)
    data = study_of(amounts(rng, 20, 16), crp=[*rng.normal(5, 2, 15), 100], group=list("ab" * 8))
    adjusted = rcr.differential(data, "~ group + crp", test="group", draws=4)
    assert not adjusted.warnings
    with pytest.warns(rcr.FitWarning, match="rests mostly on lane L16,"):
        assert "influential_lane" in kinds(adjusted.contrast({"crp": 10}, {"crp": 5}))


def test_unpaired_patients_change_nothing_in_a_paired_design(study_of, amounts):
    rng, patient = np.random.default_rng(1), np.r_[np.repeat(range(1, 9), 2), 0, 9]
    kappa = amounts(rng, 40, 18) + np.r_[np.zeros((7, 10)), rng.normal(0, 0.3, (40, 10))][:, patient]
    kappa[7:11, 1::2] += 0.3
    data = study_of(kappa, patient=[f"p{k}" for k in patient], time=["early", "late"] * 9)
    every, paired = (
        rcr.differential(each, "~ time + patient", test="time", draws=4)
        for each in (data, data.select(data.lanes[:16]))
    )
    assert any("L17, L18" in note for note in every.notes)
    assert every.table["called"][:4].all()
    for column in ("lower", "upper"):
        np.testing.assert_allclose(every.table[column], paired.table[column], atol=0.05)
    mixed = rcr.differential(data, "~ time + (1 | patient)", draws=4).table
    assert np.median(
        (mixed["upper"] - mixed["lower"]) / (paired.table["upper"] - paired.table["lower"])
    ) == pytest.approx(1, abs=0.1)


def test_absorbing_the_patients_changes_no_answer(study_of, amounts, monkeypatch):
    rng, patient = np.random.default_rng(1), np.r_[np.repeat(range(6), 2), 0, 1, 6]
    kappa = amounts(rng, 20, 15) + np.r_[np.zeros((7, 7)), rng.normal(0, 0.3, (20, 7))][:, patient]
    kappa[-6:] -= 2.6 - 0.5 * (np.arange(15) % 2)
    data = study_of(kappa, patient=patient, time=np.resize(["early", "late"], 15), age=rng.normal(size=15))
    options = {"test": "time", "gene_sets": {"some": ["G1", "G2", "G20"]}, "unwanted_factors": 1, "draws": 4}
    dense = rcr.differential(data, "~ time + C(patient) + age", **options)
    monkeypatch.setattr(design, "MOST_DENSE_GROUPS", 3)
    absorbed = rcr.differential(data, "~ time + C(patient) + age", **options)
    assert absorbed._analysis.fit.regression.linearized(np.arange(1))[0].columns.shape[-1] == 5
    numbers = ["log2_fold_change", "lower", "upper", "p_value"]
    np.testing.assert_allclose(absorbed.table[numbers], dense.table[numbers], atol=0.01)
    np.testing.assert_allclose(absorbed.sets[numbers], dense.sets[numbers], atol=0.01)
    # The patients can still be compared. Their zero weighs the genes by an approximation, so it differs a little.
    ours, theirs = (each.contrast({"patient": 2}, {"patient": 1}).table[numbers[:3]] for each in (absorbed, dense))
    np.testing.assert_allclose(ours, theirs, atol=0.05)


def test_lanes_without_a_value_are_refused_or_left_out_by_name(study_of, amounts):
    data = study_of(amounts(np.random.default_rng(1), 20, 10), group=[*"abababab", "", "a"], age=[*range(30, 39), None])
    with pytest.raises(rcr.InputError, match=r"no group for lane L09.*--drop-missing"):
        rcr.differential(data, "~ group + age")
    result = rcr.differential(data, "~ group + age", drop_missing=True, draws=4)
    assert result.left_out == {"L09": "the sample sheet gave no group", "L10": "the sample sheet gave no age"}
    assert "These lanes have no age, and were left out: L10." in result.notes
    assert result.table.equals(rcr.differential(data.select(data.lanes[:8]), "~ group + age", draws=4).table)


@pytest.mark.parametrize("housekeepers", [0, 1, 7])
def test_the_smallest_studies_fit(study_of, amounts, housekeepers):
    data = study_of(amounts(np.random.default_rng(1), 2, 4), group=list("aabb"))
    data = data.select(genes=data.genes.index[7 - housekeepers :])
    table = rcr.differential(data, "~ group", gene_sets={"both": ["G1", "G2"]}, draws=4).table
    assert (table["lower"] < 0).all()
    assert (table["upper"] > 0).all()


def with_a_factor(study_of, amounts, seed, gap):
    """Return a study in which 15 of 100 genes change, and a hidden factor differs by `gap` SDs between the groups."""
    rng, is_b = np.random.default_rng(seed), np.arange(20) % 2
    kappa, factor, truth = (
        amounts(rng, 100, 20),
        rng.normal(gap * is_b),
        np.r_[np.resize([0.3, -0.3], 15), np.zeros(85)],
    )
    kappa[7:] += np.outer(rng.normal(0, 0.25, 100), factor - factor.mean()) + np.outer(truth, is_b)
    return study_of(kappa, seed, group=np.where(is_b, "b", "a")), factor, truth != 0


def test_an_unwanted_factor_is_found_and_brings_power(study_of, amounts):
    data, factor, changed = with_a_factor(study_of, amounts, 1, gap=0)
    plain, adjusted = (rcr.differential(data, "~ group", unwanted_factors=k, draws=4) for k in (0, 1))
    assert abs(stats.pearsonr(adjusted.unwanted_factors["factor 1"], factor)[0]) > 0.98
    assert adjusted.table["called"][changed].mean() > 0.9 > 0.7 > plain.table["called"][changed].mean()
    assert not adjusted.warnings
    assert any("removed with it" in note for note in adjusted.notes)
    assert "1 unwanted factor," in adjusted.methods
    assert "unwanted" not in plain.methods
    assert "few_genes_for_factors" in kinds(rcr.differential(data, "~ group", unwanted_factors=2, draws=4))


def test_a_factor_that_goes_with_the_groups_is_removed_and_warned_of(study_of, amounts):
    rates = []
    for seed in range(6):
        data, _, changed = with_a_factor(study_of, amounts, seed, gap=2.5)
        result = rcr.differential(data, "~ group", unwanted_factors=1, draws=4)
        assert "group[T.b]" in kinds(result)["factor_confounded"]
        rates.append((result.table["p_value"][~changed] < 0.05).mean())
    assert z_of_mean(np.array(rates), 0.05) < 3
    assert (rcr.differential(data, "~ group", draws=4).table["p_value"][~changed] < 0.05).mean() > 0.5


@pytest.mark.parametrize(("number", "message"), [(-1, "whole number"), (1.5, "whole number"), (3, "at most 2")])
def test_too_many_factors_are_refused(study_of, amounts, number, message):
    with pytest.raises(rcr.InputError, match=message):
        rcr.differential(
            study_of(amounts(np.random.default_rng(1), 60, 6), group=list("aaabbb")), "~ group", unwanted_factors=number
        )


@pytest.mark.slow
def test_real_splits_keep_their_error_rates(real):
    rng, studies = np.random.default_rng(2), alike_lanes(real)
    tables = (rcr.differential(split(studies["miRNA"], 3, rng), "~ group", draws=4).table for _ in range(10))
    weak = [table.query("mean_count <= 30 and not at_background")["p_value"].lt(0.05).mean() for table in tables]
    assert z_of_mean(np.array(weak), 0.06) < 2.5
    false = []
    for study, truth in (spiked_split(studies["Hodgkin"], rng) for _ in range(10)):
        called = rcr.differential(study, "~ group", unwanted_factors=2, draws=4).table["called"]
        false.append(called[truth == 0].sum() / called.sum())
    assert z_of_mean(np.array(false), 0.05) < 2.5


def test_a_calibration_takes_out_probe_sets_that_go_with_the_groups():
    rates = []
    for seed in range(4):
        data = rcr.simulate("probes", lanes=48, regular=60, controls="plexset", sigma_kappa=0.08, random_seed=seed).data
        half = data.column("ProbeSet").isin(list("ABCD")).where(data.column("RCC") != "lane01")
        data = replace(data, samples=data.samples.assign(half=half))
        result = rcr.differential(data, "~ half", calibration="lane01", drop_missing=True, draws=4)
        rates.append((result.table["p_value"] < 0.05).mean())
    assert z_of_mean(np.array(rates), 0.05) < 3
    assert list(result.left_out.values()) == ["they calibrated the probe sets"] * 8
    assert (rcr.differential(data, "~ half", drop_missing=True, draws=4).table["p_value"] < 0.05).mean() > 0.2
