"""The lane checks, lanes that cannot be calibrated, and the housekeepers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.cli import main

CLEAN = rcr.simulate(lanes=8, regular=20, sigma_phi=0.1, sigma_d=0.03, mu_lam=0.8, random_seed=1).data


def changed(table, rows, values):
    counts = getattr(CLEAN, table).astype(float)
    counts.iloc[rows, 0] = values(counts.iloc[rows, 0])
    return replace(CLEAN, **{table: counts.round()})


def recorded(**attributes):
    return replace(CLEAN, attributes=pd.DataFrame(attributes, ["L1"]))


FAULTS = [
    ("imaging", recorded(FovCount="280", FovCounted="200"), {"imaging": 0.7}),
    ("binding_density", recorded(BindingDensity="2,4"), {"binding_density_max": 2.5}),
    ("binding_density", recorded(BindingDensity="0.07"), {"binding_density_min": 0.05}),
    ("binding_density", recorded(BindingDensity="2", ScannerID="1606P0123"), {"binding_density_max_sprint": 2.1}),
    ("linearity", changed("positive", [2], lambda n: n / 8), {"linearity": 0.5}),
    ("detection_limit", changed("negative", [0], lambda n: 200), {"detection_sds": 0.1}),
    ("positive_factor", changed("positive", slice(None), lambda n: n / 5), {"positive_factor_max": 9}),
    ("positive_factor", changed("positive", slice(None), lambda n: n * 9), {"positive_factor_min": 0.1}),
    ("housekeeping_mean", changed("genes", slice(7), lambda n: 20), {"housekeeping_mean": 10}),
    ("housekeeping_factor", changed("genes", slice(7), lambda n: n / 30), {"housekeeping_factor_max": 99}),
    ("signal", changed("genes", slice(7, None), lambda n: 2), {"signal": 0.01}),
]


def test_a_clean_study_passes():
    assert rcr.qc(CLEAN).lanes["passed"].all()
    assert rcr.qc(recorded(BindingDensity="2", ScannerID="1207C0049")).lanes["passed"].all()


@pytest.mark.parametrize(("check", "data", "lenient"), FAULTS, ids=[next(iter(fault[2])) for fault in FAULTS])
def test_each_check_flags_its_fault_and_has_a_setting(check, data, lenient):
    assert check in rcr.qc(data).lanes.loc["L1", "failed"].split()
    assert check not in rcr.qc(data, rcr.Thresholds(**lenient)).lanes.loc["L1", "failed"].split()


def test_linearity_is_r_squared_without_pos_f():
    expected = np.corrcoef(np.log(CLEAN.concentration[:5]), np.log(CLEAN.positive["L1"][:5] + 1))[0, 1] ** 2
    assert rcr.qc(changed("positive", [5], lambda n: 0)).lanes.loc["L1", "linearity"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("counts", "failed"),
    [
        ([8000, 2000, 400, 1, 1, 1], []),
        ([400, 2000, 8000, 1, 1, 1], ["order"]),
        ([8000, 7000, 400, 1, 1, 1], ["linearity"]),
        ([50, 10, 2, 1, 1, 1], ["positive"]),
        ([8000, 2000, 400, 0, 0, 2 * rcr.qc(CLEAN).lanes.loc["L1", "detection_limit"] // 1], []),
    ],
)
def test_each_ligation_check_flags_its_own_fault(counts, failed):
    names = [f"LIG_{sign}_{letter}" for sign in ("POS", "NEG") for letter in "ABC"]
    lane = rcr.qc(replace(CLEAN, ligation=pd.DataFrame(dict.fromkeys(CLEAN.lanes, counts), names))).lanes.loc["L1"]
    assert lane["failed"].replace("ligation_", "").split() == failed
    expected = np.corrcoef(np.log(np.add(counts[:3], 1)), [1, 2, 3])[0, 1] ** 2
    assert lane["ligation_linearity"] == pytest.approx(expected)


def test_a_high_negative_ligation_control_flags_a_lane_that_is_then_kept(tmp_path, capsys):
    limit, table = rcr.qc(CLEAN).lanes["detection_limit"], CLEAN.to_frame()
    table.loc[("Ligation", "LIG_NEG_A"), :] = (limit * [3, 3, 3, 3, 3, 3, 1.5, 0.5]).round()
    data = rcr.read(table)
    lanes, lenient = rcr.qc(data).lanes, rcr.qc(data, rcr.Thresholds(ligation_negative=2)).lanes
    assert lanes["passed"].all()
    assert list(lanes["flagged"]) == ["ligation_negative"] * 7 + [""]
    assert list(lenient["flagged"]) == ["ligation_negative"] * 6 + [""] * 2
    table.to_csv(path := tmp_path / "counts.csv")
    assert main(["qc", str(path), "--thresholds", "ligation_negative=2"]) == 0
    assert capsys.readouterr().out.count("is flagged for ligation_negative") == 6


def test_plasma_does_not_fail_for_the_mrna_housekeepers_of_a_mirna_panel():
    table = CLEAN.to_frame().rename(index=lambda name: name.replace("G", "hsa-miR-", name[0] == "G"), level="Name")
    table.loc["Housekeeping"] = np.random.default_rng(1).poisson(8, (7, 8))
    assert rcr.qc(rcr.read(table)).lanes["passed"].all()
    assert (rcr.qc(rcr.read(table, housekeeping=["HK1", "HK2"])).lanes["failed"] == "housekeeping_mean").all()


def test_the_papers_rule_for_genes():
    genes = CLEAN.genes.copy()
    genes.loc["G3"] = 1
    found = rcr.qc(replace(CLEAN, genes=genes)).genes
    assert list(found.index[~found["passed"]]) == ["G3"]


def test_a_gene_that_is_on_in_few_lanes_passes_the_papers_rule_but_is_at_background():
    genes = CLEAN.genes.copy()
    genes.loc["G3"] = [5000, 5000, 1, 1, 1, 1, 1, 1]
    found = rcr.qc(replace(CLEAN, genes=genes)).genes
    assert found.loc["G3", "passed"]
    assert list(found.index[found["at_background"]]) == ["G3"]


@pytest.mark.parametrize("model", ["anchored", "paper", "counts"])
@pytest.mark.parametrize(("table", "value"), [("positive", 40), ("positive", 0), ("genes", 0)])
def test_a_dead_lane_is_an_empty_column_and_disturbs_no_other(model, table, value):
    options = {"draws": 30, "tune": 30, "random_seed": 1}
    with pytest.warns(rcr.FitWarning, match="Lane L1 is left out"):
        values = rcr.fit(changed(table, slice(None), lambda n: value), model, **options).expression()
    assert values["L1"].isna().all()
    without = rcr.fit(CLEAN.select(CLEAN.lanes[1:]), model, **options).expression()
    pd.testing.assert_frame_equal(values.drop(columns="L1"), without)


def test_unstable_housekeepers_and_those_at_background_are_named():
    genes = CLEAN.genes.copy()
    genes.loc["HK2"] *= np.tile([1, 40], 4)
    genes.loc["HK5"] = 3
    table = rcr.fit(replace(CLEAN, genes=genes), draws=200, random_seed=1).housekeepers()
    assert list(table.index[table["unstable"]]) == ["HK2"]
    assert list(table.index[table["at_background"]]) == ["HK5"]
