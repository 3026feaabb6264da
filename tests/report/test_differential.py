"""What the report of differential expression says of each kind of comparison."""

import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.plots.changes import Directions
from rcrnorm_pymc.report.change_tables import changes_table
from rcrnorm_pymc.report.page import written


@pytest.mark.parametrize(
    ("change", "lower", "upper", "bound", "called", "expected"),
    [
        (2, 1, 3, "", True, ["4.0-fold higher in CJD", "4.00", "2.00 to 8.00", "2.00"]),
        (-2, -3, -1, "", True, ["4.0-fold lower in CJD", "0.250", "0.125 to 0.500", "-2.00"]),
        (0.003, 0.002, 0.004, "", True, ["1.0021-fold higher in CJD", "1.0021", "1.0014 to 1.0028", "0.0030"]),
        (1, -1, 3, "", False, ["not called", "2.00", "0.500 to 8.00", "1.00"]),
        (9, 4, 20, "lower", True, ["at least 16-fold higher in CJD", "≥ 16.0", "16.0 or more", "≥ 4.00"]),
        (-9, -20, -1, "upper", True, ["at least 2.0-fold lower in CJD", "≤ 0.500", "0.500 or less", "≤ -1.00"]),
        (3, -1, 9, "lower", True, ["higher in CJD, by an unknown amount", "≥ 0.500", "0.500 or more", "≥ -1.00"]),
        (3, -9, 9, "both", False, ["not called", "", "", ""]),
    ],
)
def test_a_change_in_words(change, lower, upper, bound, called, expected):
    row = {"log2_fold_change": change, "lower": lower, "upper": upper, "bound": bound, "called": called}
    table = pd.DataFrame([row | {"p_value": 0.01, "q_value": 0.02, "at_background": False}])
    shown = changes_table(table, Directions("higher in CJD", "lower in CJD"))
    assert [written(cell) for cell in shown.iloc[0, :4]] == expected


@pytest.mark.slow
def test_pairs_slopes_any_difference_and_unwanted_factors_are_all_shown(tmp_path):
    effect = np.r_[np.zeros(7), np.full(5, 0.8), np.zeros(35)]
    data = rcr.simulate("counts", lanes=18, regular=40, mu_lam=0.8, sigma_kappa=0.1, effect=effect, random_seed=1).data
    group = data.samples["group"].where(data.samples["group"] == "treated", np.tile(["a", "b"], 9))
    data = replace(data, samples=pd.DataFrame({"group": group, "age": np.arange(18.0) * 7 % 18}))
    options = {"test": "age", "pairs": "group", "any_difference": "group", "unwanted_factors": 1, "draws": 4}
    result = rcr.differential(data, "~ group + age", gene_sets={"up": ["G1", "G2"]}, **options)
    rcr.write_report(result, tmp_path / "report.html")
    page = html.unescape((tmp_path / "report.html").read_text())
    titles = ["Any difference by group", "b against a", "treated against a", "treated against b", "per unit of age"]
    for kind in ("gene", "set"):
        assert sorted(re.findall(f'data-kind="{kind}" data-comparison="([^"]+)"', page)) == sorted(titles)
    assert f"{result.any_difference('group')['called'].sum()} of 40 genes differ" in page
    assert "adjusted for 1 factor that" in page
    assert result.methods in page
    names = re.search('(?s)data-name="Heat map, treated against b".*?<script[^>]*>(.*?)</script>', page)[1]
    assert set(re.findall(r"L\d\d", names)) == set(group.index[group != "a"])
