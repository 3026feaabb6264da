"""The command loses no file of the user's, and leaves no stale result unmarked."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from writers import folder

import rcrnorm_pymc as rcr
from rcrnorm_pymc.cli import main
from rcrnorm_pymc.cli.practice import write_practice_study
from rcrnorm_pymc.io.writing import staged

SHORT = ("--draws", "20", "--tune", "20")


@pytest.fixture(autouse=True)
def _in_a_study(small, tmp_path, monkeypatch):
    """Work in a folder with a study. Reports are slow, so a line of text stands in for them."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(rcr, "write_report", lambda _, path, **__: path.write_text("<!DOCTYPE html>"))
    small.data.to_frame().to_csv("counts.csv")
    small.data.samples.to_csv("samples.csv")
    Path("sets.gmt").write_text("first\t\tG1\tG2\n")


def normalize(*options, out="."):
    return main(["normalize", "counts.csv", *SHORT, "--out", out, *options])


def contents(path="."):
    return {file.name: file.read_bytes() for file in Path(path).iterdir()}


def test_a_sample_sheet_named_like_a_result_is_kept(capsys):
    own = Path("samples.csv").rename("scores.csv").read_bytes()
    assert normalize("--samples", "scores.csv") == normalize() == 0
    assert normalize("--samples", "scores.csv", "--gene-sets", "sets.gmt") == 2
    assert "would overwrite scores.csv (an input of this run)" in capsys.readouterr().err
    assert Path("scores.csv").read_bytes() == own


@pytest.mark.parametrize("name", ["expression.csv", "report.html", "qc.csv", "rcrnorm_files.csv"])
def test_a_file_in_the_way_is_refused_before_the_fit(name, monkeypatch, capsys):
    Path(name).write_text("my own")
    before = contents()
    monkeypatch.setattr(rcr, "fit", None)
    assert normalize() == 2
    assert name in capsys.readouterr().err
    assert contents() == before


def test_an_earlier_result_goes_unless_it_was_edited_or_is_an_input(capsys):
    assert normalize("--gene-sets", "sets.gmt") == 0
    Path("scores.csv").write_text("my remarks")
    assert normalize() == 0
    assert [path.name for path in Path().glob("scores*")] == ["scores.csv"]
    assert normalize("--samples", "qc.csv") == normalize("--gene-sets", "sets.gmt") == 2
    messages = capsys.readouterr().err
    assert "qc.csv (an input of this run)" in messages
    assert "scores.csv (changed since rcrnorm wrote it)" in messages


def test_results_of_the_other_verb_stay_and_are_marked(capsys):
    assert normalize(out="out") == 0
    values = Path("out/expression.csv").read_bytes()
    assert main(["differential", "counts.csv", "--samples", "samples.csv", "--formula", "~ group", "--out", "out"]) == 0
    assert "earlier run of 'rcrnorm normalize'" in capsys.readouterr().err
    runs = pd.read_csv("out/rcrnorm_files.csv", index_col="file")["run"].str.split(":").str[0]
    assert set(runs.index) == set(contents("out")) - {"rcrnorm_files.csv"}
    assert list(runs[["expression.csv", "differential.csv", "report.html"]]) == ["earlier", "latest", "latest"]
    assert Path("out/expression.csv").read_bytes() == values


def test_the_folder_of_a_release_that_kept_no_list_can_be_used_again():
    assert normalize("--gene-sets", "sets.gmt") == 0
    Path("rcrnorm_files.csv").unlink()
    Path("scores.csv").write_text("lane,my score")
    assert normalize() == 0
    assert [path.name for path in Path().glob("scores*")] == ["scores.csv"]


def test_the_same_command_gives_the_same_numbers():
    assert normalize(out="a") == normalize(out="b") == normalize("--seed", "2", out="c") == 0
    first, second, other = (contents(out)["expression.csv"] for out in "abc")
    assert first == second != other


def failing(fault):
    def fail(*_, **__):
        raise fault

    return fail


def test_a_failed_report_costs_only_the_report(monkeypatch, capsys):
    assert normalize(out="out") == 0
    before = contents("out")
    monkeypatch.setattr(rcr, "write_report", failing(TypeError("no such colour")))
    assert normalize("--seed", "2", out="out") == 1
    after, printed = contents("out"), capsys.readouterr()
    assert set(before) - set(after) == {"report.html"}, "the old report would describe other numbers"
    assert after["expression.csv"] != before["expression.csv"]
    assert "report.html could not be made (TypeError: no such colour)" in printed.err
    assert "report.html" not in printed.out.splitlines()[-1]


@pytest.mark.slow
def test_a_run_that_is_stopped_leaves_earlier_results(monkeypatch):
    assert normalize(out="out") == 0
    before = contents("out")
    monkeypatch.setattr(rcr, "write_report", failing(KeyboardInterrupt()))
    assert normalize("--seed", "2", out="out") == normalize(out="new/out") == 130
    monkeypatch.setattr(rcr.Fit, "save", failing(OSError(28, "No space left on device")))
    assert normalize("--seed", "2", out="out") == 2
    assert contents("out") == before
    assert not Path("new").exists()


def test_a_second_command_into_the_same_folder_is_refused(monkeypatch, capsys):
    fit, codes = rcr.fit, []

    def fit_while_others_start(*args, **kwargs):
        codes.extend([normalize("--gene-sets", "sets.gmt", out="out"), main(["qc", "counts.csv", "--out", "./out/"])])
        return fit(*args, **kwargs)

    monkeypatch.setattr(rcr, "fit", fit_while_others_start)
    assert normalize(out="out") == 0
    assert codes == [2, 2]
    assert capsys.readouterr().err.count("another rcrnorm command is using this folder") == 2
    assert not [name for name in contents("out") if name.startswith((".", "scores"))]


def test_the_lock_of_a_killed_command_keeps_no_one_out():
    assert main(["qc", "counts.csv", "--out", str(folder(Path("out"), {".rcrnorm.lock": b""}))]) == 0


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows sets no limit on the size of a file")
@pytest.mark.parametrize("share", [0.2, 0.6, 0.99])
def test_a_disk_that_fills_within_the_saved_fit_gives_exit_code_2(share):
    import resource

    assert normalize(out="out") == 0
    before = contents("out")
    limit = int(share * len(before["posterior.nc"]))
    done = subprocess.run(
        [Path(sys.executable).with_name("rcrnorm"), "normalize", "counts.csv", *SHORT, "--seed", "2", "--out", "out"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert done.returncode == 2
    assert "Make room on the disk" in done.stderr
    assert "Traceback" not in done.stderr
    assert contents("out") == before


def test_files_that_were_moved_go_back_if_one_cannot_be():
    out = folder(Path("out"), {"a.csv": b"old", "b.csv": b"gone", "d.csv/inside": b""})
    with pytest.raises(rcr.InputError, match=r"d\.csv: cannot be written"), staged(out, remove=["b.csv"]) as new:
        folder(new, {"a.csv": b"new", "c.csv": b"new", "d.csv": b"new"})
    assert {path.name: path.read_bytes() for path in out.iterdir() if path.is_file()} == {
        "a.csv": b"old",
        "b.csv": b"gone",
    }


def test_results_are_staged_in_a_folder_with_ordinary_permissions():
    Path("ordinary").mkdir()
    with staged(Path("out")) as new:
        assert new.stat().st_mode == new.parent.stat().st_mode == Path("ordinary").stat().st_mode


def test_the_demo_leaves_a_practice_sheet_that_was_edited():
    assert not write_practice_study(Path("study"))
    Path("study/samples.csv").write_text("edited")
    assert "samples.csv" in write_practice_study(Path("study"))[0]
    assert Path("study/samples.csv").read_text() == "edited"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux alone")
def test_sigterm_leaves_no_worker_and_no_folder():
    program = Path(sys.executable).with_name("rcrnorm")
    words = [program, "normalize", "counts.csv", *SHORT, "--cores", "2", "--out", "out"]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as command:
        children = Path(f"/proc/{command.pid}/task/{command.pid}/children")
        while not (any(Path().glob("out/.partial-*")) and children.read_text()):
            assert command.poll() is None, "it ended before it had started a worker"
            time.sleep(0.01)
        command.terminate()
        command.communicate(timeout=60)  # A worker that lived on would hold the pipe open.
    assert command.returncode == 128 + signal.SIGTERM
    assert not Path("out").exists()
