"""The comparisons that ``rcrnorm differential`` can be asked for."""

import numpy as np
import pandas as pd
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.cli.arguments import main

SHEET = {"group": [*"abc" * 5, "a", "b", None], "time": ["early"] * 9 + ["late"] * 9}


@pytest.fixture
def words(tmp_path):
    data = rcr.simulate("probes", lanes=18, regular=30, random_seed=1).data
    data.to_frame().to_csv(tmp_path / "counts.csv")
    pd.DataFrame(SHEET, data.lanes).to_csv(tmp_path / "samples.csv")
    (tmp_path / "sets.gmt").write_text("first\t\tG1\tG2\nsecond\t\tG3\tG4\n")
    files = [tmp_path / "counts.csv", "--samples", tmp_path / "samples.csv", "--gene-sets", tmp_path / "sets.gmt"]
    return ["differential", *map(str, files), "--out", str(tmp_path / "de"), "--formula", "~ 0 + group * time"]


@pytest.mark.slow
def test_one_run_writes_pairs_contrasts_and_any_difference(words, tmp_path, capsys):
    asked = ["--pairs", "group", "--contrast", "group=b,time=late", "group=a,time=late", "--contrast", "late", "early"]
    assert main([*words, *asked, "--any-difference", "group", "--unwanted-factors", "1", "--drop-missing"]) == 0
    data = rcr.read(tmp_path / "counts.csv", samples=tmp_path / "samples.csv")
    result = rcr.differential(data, "~ group * time", unwanted_factors=1, drop_missing=True, draws=4)
    table = pd.read_csv(tmp_path / "de/differential.csv")
    assert list(table["term"].unique())[2:] == [
        "group=c vs group=b",
        "group=b, time=late vs group=a, time=late",
        "time=late vs time=early",
    ]
    np.testing.assert_allclose(table["p_value"][:90], result.pairs("group").table["p_value"], rtol=1e-4)
    any_difference = pd.read_csv(tmp_path / "de/any_difference.csv")
    np.testing.assert_allclose(any_difference["p_value"], result.any_difference("group")["p_value"], rtol=1e-4)
    assert len(pd.read_csv(tmp_path / "de/any_difference_sets.csv")) == 2
    assert len(pd.read_csv(tmp_path / "de/unwanted_factors.csv")) == 17
    assert "late against early" in (tmp_path / "de/report.html").read_text()
    printed = capsys.readouterr()
    assert "left out: L18." in printed.err
    assert "of 30 genes show some difference" in printed.out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "--drop-missing"),
        (["--contrast", "b", "control"], "'control' is a group of no column"),
        (["--drop-missing", "--contrast", "group=b", "group=d"], "No lane has the group 'd'"),
        (["--drop-missing", "--pairs", "sex"], "no column 'sex' to compare"),
        (["--fit", "posterior.nc", "--seed", "2"], "--seed would have no effect"),
    ],
)
def test_a_comparison_that_cannot_be_made_exits_2(words, options, message, capsys):
    assert main([*words, *options]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--seed", "2", "--draws", "50", "--relative-to", "panel"]])
def test_both_commands_write_the_same_normalized_counts(words, tmp_path, flags):
    assert main(["normalize", *words[1:4], "--model", "counts", *flags, "--out", str(tmp_path / "values")]) == 0
    expected = (tmp_path / "values/normalized_counts.csv").read_text()
    for more in (flags, ["--fit", str(tmp_path / "values/posterior.nc")]):
        assert main([*words, "--drop-missing", *more]) == 0
        assert (tmp_path / "de/normalized_counts.csv").read_text() == expected
