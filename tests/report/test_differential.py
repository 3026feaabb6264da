"""What the report of differential expression says of each kind of comparison."""

import html
import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.cli.arguments import main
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
        (3, -9, 9, "both", False, ["cannot be measured", "", "", ""]),
        (1, 0.5, 1.35, "upper", True, ["at most 2.6-fold higher in CJD", "≤ 2.55", "2.55 or less", "≤ 1.35"]),
        (-1, -2, -0.5, "lower", True, ["at most 4.0-fold lower in CJD", "≥ 0.250", "0.250 or more", "≥ -2.00"]),
        (3, 1.57, 9, "lower", True, ["at least 2.9-fold higher in CJD", "≥ 2.97", "2.97 or more", "≥ 1.57"]),
        (-3, -9, 5, "upper", False, ["not called", "≤ 32.0", "32.0 or less", "≤ 5.00"]),
    ],
)
def test_a_change_in_words(change, lower, upper, bound, called, expected):
    row = {"log2_fold_change": change, "lower": lower, "upper": upper, "bound": bound, "called": called}
    table = pd.DataFrame([row | {"p_value": 0.01, "q_value": 0.02, "at_background": False}])
    shown = changes_table(table, Directions("higher in CJD", "lower in CJD"))
    assert [written(cell) for cell in shown.iloc[0, :4]] == expected


def test_the_volcano_plot_draws_each_bound_where_it_lies_and_points_to_the_open_side():
    rows = {
        "at least, up": (9, 4, 20, "lower", (4, ">")),
        "at least, down": (-9, -20, -3, "upper", (-3, "<")),
        "at most, up": (1, 0.5, 1.4, "upper", (1.4, "<")),
        "at most, down": (-1, -2, -0.5, "lower", (-2, ">")),
        "either sign": (-0.7, -9, 5, "upper", (-0.7, "X")),
        "measured": (2, 1, 3, "", (2, "o")),
    }
    table = pd.DataFrame(rows, ["log2_fold_change", "lower", "upper", "bound", "drawn"]).T.infer_objects()
    table = pd.concat({"term": table.assign(p_value=0.01, called=True, at_background=False)}, names=["term", "gene"])
    (axis,) = rcr.plots.volcano(rcr.Differential(table, None, 0.05, 1, (), ())).axes
    drawn = {(x, line.get_marker()) for line in axis.lines if line.get_linestyle() == "None" for x in line.get_xdata()}
    assert drawn == set(table["drawn"])


def is_rounded(words, number):
    """Return whether some words are this number, to the last digit that they give."""
    last_digit = 10.0 ** Decimal(words := words.replace(",", "")).as_tuple().exponent
    return abs(float(words) - number) <= 0.501 * last_digit + 1e-5 * abs(number)  # The CSV files are rounded too.


def check_the_sentence(sentence, row):
    """Hold a row's result to its numbers, without the package's own rules for bounds."""
    if not row["called"]:
        reason = "cannot be measured" if row["bound"] == "both" else "not called"
        assert sentence == ("at background in all lanes" if row["at_background"] else reason)
        return reason
    if "direction" not in row:
        assert sentence == "differs"
        return sentence
    kind, fold, way, group = re.fullmatch(
        r"(at least |at most |)([\d.,]+)-fold (higher|lower) in (.*)", sentence
    ).groups()
    assert row["direction"].startswith(f"{group} against")
    sign = {"higher": 1, "lower": -1}[way]
    near, far = sorted(["lower", "upper"], key=lambda end: sign * row[end])
    assert sign * row[near] > 0
    assert row["bound"] == {"": "", "at least ": near, "at most ": far}[kind]
    stated, true = float(fold.replace(",", "")), 2 ** (sign * row[row["bound"] or "log2_fold_change"])
    least, most = {"": (0.95, 1.05), "at least ": (0.9, 1.0001), "at most ": (0.9999, 1.1)}[kind]
    assert least < stated / true < most
    return kind + way


def check_the_numbers(cells, row):
    assert is_rounded(cells["p-value"], row["p_value"])
    assert is_rounded(cells["mean raw count"], row["mean_count"])
    assert cells["q-value"] == "" if row["at_background"] else is_rounded(cells["q-value"], row["q_value"])
    if "genes" in row:
        assert cells["genes tested"].startswith(f"{row['genes']} of ")
    if "direction" in row:
        forms = {
            "": "# | # to # | #",
            "lower": "≥ # | # or more | ≥ #",
            "upper": "≤ # | # or less | ≤ #",
            "both": " |  | ",
        }
        shown, number = (
            " | ".join(cells[k] for k in ("fold change", "95% interval", "log2 fold change")),
            r"-?\d[-+\d,.e]*",
        )
        assert re.sub(number, "#", shown) == forms[row["bound"]]
        names = [row["bound"]] * 3 if row["bound"] else ["log2_fold_change", "lower", "upper", "log2_fold_change"]
        if row["bound"] != "both":
            expected = [*(2 ** row[name] for name in names[:-1]), row[names[-1]]]
            assert all(is_rounded(*pair) for pair in zip(re.findall(number, shown), expected, strict=True))


@pytest.mark.slow
def test_every_sentence_of_the_brain_reports_tables_agrees_with_its_csv_files(real, tmp_path):
    study = [real / "brain/rcc", "--samples", real / "brain/samples.csv", "--out", tmp_path]
    asked = ["--formula", "~ region + diagnosis", "--any-difference", "region"]
    sets = ["--gene-sets", real / "gene_sets/ProbeAnnotations_NS_Hs_HostResponse_v1.0.csv"]
    assert main(["differential", *map(str, [*study, *asked, *sets])]) == 0
    rows = {}
    for name in ("differential", "differential_sets", "any_difference", "any_difference_sets"):
        for row in pd.read_csv(tmp_path / f"{name}.csv", keep_default_na=False).to_dict("records"):
            kind = "set" if name.endswith("sets") else "gene"
            rows[row.get("direction", "Any difference by region"), kind, row[kind]] = row

    page, seen, kinds, title = (tmp_path / "report.html").read_text(), set(), set(), ""
    for kind, own_title, table in re.findall(
        r'(?s)<table data-kind="(\w+)" data-comparison="(.*?)"(.*?)</table>', page
    ):
        title = own_title or title  # The tables of a set's genes follow that of their comparison.
        lines = [re.findall(r"<t[hd]\b.*?>(.*?)</t[hd]>", line) for line in re.findall("<tr>(.*?)</tr>", table)]
        for line in lines[1:]:
            cells = dict(zip(lines[0], map(html.unescape, line), strict=True))
            seen.add(key := (title, kind, cells[kind]))
            kinds.add(check_the_sentence(cells["result"], rows[key]))
            check_the_numbers(cells, rows[key])
    assert seen == set(rows)
    assert len(kinds) == 9  # Each of three kinds of size in both directions, and three other results.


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
