"""The ``rcrnorm`` command, its files and its report."""

import csv
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from writers import folder, rcc_files, rcc_text, rows_of, write

import rcrnorm_pymc as rcr
from rcrnorm_pymc.cli import main

CLEAN = rcr.simulate(lanes=8, regular=20, sigma_phi=0.1, sigma_d=0.03, mu_lam=0.8, random_seed=1).data


def run(*words):
    return main([str(word) for word in words])


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir()}


def table(path):
    return pd.read_csv(path, index_col=0)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    path = folder(tmp_path_factory.mktemp("study"), {f"rcc/{name}": text for name, text in rcc_files(CLEAN).items()})
    CLEAN.samples.to_csv(path / "samples.csv")
    assert run("normalize", path / "rcc", "--samples", path / "samples.csv", "--out", path / "out", "--seed", 1) == 0
    return path


@pytest.mark.slow
def test_the_files_hold_what_python_gives(home):
    fit, out = rcr.fit(CLEAN, random_seed=1), home / "out"
    for name, expected in (
        ("expression", fit.expression()),
        ("expression_sd", fit.expression_sd()),
        ("expression_relative_sd", fit.expression_sd(relative=True)),
        ("normalized_counts", fit.normalized_counts()),
        ("parameters", fit.summary()),
    ):
        pd.testing.assert_frame_equal(table(out / f"{name}.csv"), expected.rename_axis(columns=None), rtol=1e-5)
    assert list(table(out / "qc.csv").index) == list(CLEAN.lanes)
    assert rcr.load(out / "posterior.nc").settings["random_seed"] == 1


@pytest.mark.slow
def test_the_verdict_names_failed_lanes_and_an_unconverged_fit(tmp_path, capsys):
    folder(tmp_path, rcc_files(CLEAN) | {"L2.RCC": rcc_text(CLEAN, "L2", FovCounted=100).encode()})
    files = sorted(tmp_path.iterdir())
    assert run("normalize", *files, "--out", tmp_path / "kept", "--draws", 10, "--seed", 1) == 0
    page = (tmp_path / "kept/report.html").read_text()
    assert "Do not trust" in page
    assert "Too few fields of view were counted: <b>L2</b>" in page
    assert "Not converged" in capsys.readouterr().err
    assert "L2" in table(tmp_path / "kept/expression.csv")

    assert run("normalize", *files, "--out", tmp_path / "dropped", "--drop-failed", "--model", "counts") == 0
    assert "dropped: L2" in capsys.readouterr().err
    assert "L2" not in table(tmp_path / "dropped/above_background.csv")
    assert not table(tmp_path / "dropped/qc.csv").loc["L2", "passed"]

    assert run("qc", *files) == run("qc", *files, "--thresholds", "imaging=0.3") == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line[:17] for line in lines] == ["L2: fails imaging", "7 of 8 lanes pass", "8 of 8 lanes pass"]


@pytest.mark.slow
def test_names_stay_text(tmp_path):
    lanes = {"L1": "=1+1", "L2": "<script>x</script>", "L3": r"$\bad{$", "L4": "@SUM(A1)"}
    counts = CLEAN.to_frame().rename(columns=lanes, index={"G1": "+cmd|x", "HK1": "<img src=x>"})
    counts.iloc[:6, 1] = 5
    counts.to_csv(tmp_path / "counts.csv")
    pd.DataFrame({"$a^$": ["_x", "$^$"] * 4}, counts.columns).to_csv(tmp_path / "sheet.csv")
    assert run("normalize", tmp_path / "counts.csv", "--samples", tmp_path / "sheet.csv", "--out", tmp_path / "o") == 0
    page = (tmp_path / "o/report.html").read_text()
    assert "&lt;script&gt;" in page
    assert not re.search("<script>x|x</script>|<img src=x", page)
    for path in (tmp_path / "o").glob("*.csv"):
        assert not [
            cell for row in csv.reader(path.read_text().splitlines()) for cell in row if re.match("[=+@]", cell)
        ]
    assert "'=1+1" in table(tmp_path / "o/expression.csv")


@pytest.mark.slow
def test_one_new_lane_against_a_reference(home, tmp_path, capsys):
    before, reference = contents(home / "out"), ("--reference", home / "out/posterior.nc")
    assert run("normalize", home / "rcc/L3.RCC", *reference, "--out", tmp_path) == 0
    np.testing.assert_allclose(*(table(out / "expression.csv")["L3"] for out in (tmp_path, home / "out")), atol=0.02)
    assert run("normalize", home / "rcc/L3.RCC", *reference, "--out", home / "out") == 2
    assert "would be overwritten" in capsys.readouterr().err
    assert contents(home / "out") == before


def test_differential(home, tmp_path):
    given = (home / "rcc", "--samples", home / "samples.csv", "--out", tmp_path, "--draws", 100, "--seed", 1)
    assert run("differential", *given, "--formula", "~ group") == 0
    expected = rcr.differential(CLEAN, "~ group", draws=100, random_seed=1).table
    np.testing.assert_allclose(table(tmp_path / "differential.csv")["p_up"], expected["p_up"], rtol=1e-5)
    assert (tmp_path / "volcano.png").read_bytes().startswith(b"\x89PNG")
    assert "treated against control" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_lanes_are_excluded_and_attributes_serve_as_columns(tmp_path, capsys):
    files = {
        f"{lane}.RCC": rcc_text(CLEAN, lane, CartridgeID=f"<c{k % 2}>").encode() for k, lane in enumerate(CLEAN.lanes)
    }
    given = (folder(tmp_path / "rcc", files), "--exclude", "L1.RCC,L4", "--out", tmp_path, "--draws", 50)
    assert run("normalize", *given, "--color", "CartridgeID") == 0
    assert list(table(tmp_path / "expression.csv")) == ["L2", "L3", "L5", "L6", "L7", "L8"]
    assert "left out as you asked: L1, L4." in (tmp_path / "report.html").read_text()
    choices = ("--test", "CartridgeID", "--baseline", "CartridgeID=<c1>")
    assert run("differential", *given, "--formula", "~ CartridgeID", *choices) == 0
    assert "(<c0> against <c1>)" in capsys.readouterr().out
    page = (tmp_path / "report.html").read_text()
    assert "L1, L4." in page
    assert "<c0>" not in page


def test_qc_shows_the_join_and_picks_lanes_by_it(home, capsys):
    conditions = ("--where", "group == treated", "--where", "lane != L8")
    assert run("qc", home / "rcc", "--samples", home / "samples.csv", *conditions) == 0
    printed = capsys.readouterr()
    kept = [lane for lane in CLEAN.lanes[:-1] if CLEAN.samples.loc[lane, "group"] == "treated"]
    assert re.findall(r"(?m)^(L\d) +(L\d) +(\w+)", printed.out) == [(lane, lane, "treated") for lane in kept]
    assert "joined by lane" in printed.out
    assert f"left out: {', '.join(CLEAN.lanes.drop(kept))}." in printed.err


def test_the_readers_choices_can_be_given(tmp_path, capsys):
    counts = CLEAN.genes.reset_index().assign(Alias="x" + CLEAN.genes.index)
    path = write(tmp_path / "study.xlsx", first=rows_of(counts[:-1]), second=rows_of(counts))
    sheet = write(tmp_path / "sheet.csv", only=[["a", "b", "group"], ["L1", "L2", "one"], ["L2", "L1", "two"]])
    choices = ["--tab", "second", "--gene-column", "Alias", "--lanes", "L1,L2", "--sample-key", "b"]
    assert run("qc", path, "--samples", sheet, *choices, "--out", tmp_path / "out") == 0
    assert list(table(tmp_path / "out/qc_genes.csv").index) == list(counts["Alias"])
    assert re.findall(r"(?m)^(L\d) .* (\w+)$", capsys.readouterr().out) == [("L1", "two"), ("L2", "one")]


def test_formulas_reach_the_fit_only_when_given(home, fitted, tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(rcr, "fit", lambda _, **options: calls.append(options) or fitted)
    monkeypatch.setattr(rcr, "write_report", lambda _, path, **__: path.write_text("page"))
    assert run("normalize", home / "rcc", "--out", tmp_path) == 0
    assert run("normalize", home / "rcc", "--out", tmp_path, "--keep", "~ group", "--remove", "~ age") == 0
    assert calls == [{"random_seed": 1}, {"random_seed": 1, "keep": "~ group", "remove": "~ age"}]


@pytest.mark.slow
def test_demo(tmp_path, capsys):
    assert run("demo", "--out", tmp_path) == 0
    raw, normalized = re.search(r"([\d.]+) raw, ([\d.]+) normalized", capsys.readouterr().out).groups()
    assert float(raw) < 0.8 < 0.95 < float(normalized)
    assert len(rcr.read(tmp_path / "counts.csv").lanes) == 28


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--housekeeping", "ACTB"], "no genes are named 'ACTB'"),
        (["--model", "nothing.py"], "is not a model"),
        (["--color", "sex"], "no column 'sex'"),
        (["--thresholds", "size=1"], "takes NAME=VALUE"),
        (["--samples", "absent.csv"], "absent.csv: no such file"),
        (["--reference", "absent.nc"], "absent.nc: no such file"),
        (["--reference", "absent.nc", "--keep", "~ group"], "the saved fit sets keep"),
        (["--where", "sex == F"], "no column 'sex'"),
    ],
)
def test_unusable_input_exits_2_with_one_message(home, options, message, capsys):
    before = contents(home / "out")
    assert run("normalize", home / "rcc", "--out", home / "out", *options) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert contents(home / "out") == before


def test_help_imports_no_numerical_library():
    script = Path(sys.executable).with_name("rcrnorm")
    done = subprocess.run([sys.executable, "-X", "importtime", script, "--help"], capture_output=True, text=True)
    assert "normalize" in done.stdout
    assert "numpy" not in done.stderr


def test_run_says_what_to_install_where_there_is_no_python(tmp_path):
    root = Path(__file__).parents[2]
    folder(tmp_path, {name: (root / name).read_bytes() for name in ("run", "pyproject.toml")})
    (tmp_path / "bin").mkdir()
    for tool in ("dirname", "cmp"):
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))
    env = {"PATH": str(tmp_path / "bin"), "HOME": str(tmp_path)}
    done = subprocess.run([shutil.which("bash"), tmp_path / "run"], env=env, capture_output=True, text=True)
    assert done.returncode == 1
    assert "needs Python 3.12 or newer" in done.stderr


@pytest.mark.slow
def test_gene_sets_through_the_installed_command_whose_workers_are_forked(home, tmp_path):
    (tmp_path / "sets.gmt").write_text("=first\t\tG1\tG2\nsecond\t\tG3\tTP53\n")
    words = [home / "rcc", "--samples", home / "samples.csv", "--seed", "1", "--out", tmp_path / "out"]
    with_sets = [*words, "--gene-sets", tmp_path / "sets.gmt"]
    subprocess.run([Path(sys.executable).with_name("rcrnorm"), "normalize", *with_sets], check=True)
    scores = rcr.load(tmp_path / "out/posterior.nc").scores(rcr.read_gene_sets(tmp_path / "sets.gmt"))
    assert list(table(tmp_path / "out/scores.csv").index) == ["'=first", "second"]
    np.testing.assert_allclose(table(tmp_path / "out/scores.csv"), scores.values, rtol=1e-5)
    np.testing.assert_allclose(table(tmp_path / "out/scores_sd.csv"), scores.sd, rtol=1e-5)
    assert "<h2>Gene sets</h2>" in (tmp_path / "out/report.html").read_text()
    assert run("normalize", *words) == 0
    assert not list((tmp_path / "out").glob("scores*"))
    assert run("differential", *with_sets, "--formula", "~ group") == 0
    assert list(table(tmp_path / "out/differential_sets.csv")["set"]) == ["'=first", "second"]


def test_the_number_of_factors_is_passed_on_only_if_it_is_given(home, tmp_path, monkeypatch, capsys):
    def refuse(_, **options):
        raise rcr.InputError(f"factors: {options.get('factors')}")

    monkeypatch.setattr(rcr, "fit", refuse)
    for options in ([], ["--factors", 0], ["--factors", 0, "--reference", home / "out/posterior.nc"]):
        assert run("normalize", home / "rcc", "--out", tmp_path, *options) == 2
    assert re.search("(?s)factors: None.*factors: 0.*the saved fit sets factors", capsys.readouterr().err)
