"""The command's worker processes change no result and no message."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from rcrnorm_pymc.report.workers import both, forking

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux alone")


def normalize_from_pipe(text, out, cores):
    words = ["normalize", "/dev/stdin", "--model", "counts", "--draws", "20", "--cores", str(cores), "--out", out]
    program = Path(sys.executable).with_name("rcrnorm")
    return subprocess.run([program, *words], input=text, capture_output=True, text=True)


@pytest.mark.slow
def test_input_that_a_worker_reads_gives_the_same_tables(small, tmp_path):
    tables = []
    for cores in (1, 2):
        done = normalize_from_pipe(small.data.to_frame().to_csv(), tmp_path / str(cores), cores)
        assert done.returncode == 0, done.stderr
        names = ("expression", "expression_sd", "normalized_counts", "parameters", "qc")
        tables.append([(tmp_path / f"{cores}/{name}.csv").read_text() for name in names])
    assert tables[0] == tables[1]


@pytest.mark.slow
def test_bad_input_that_cannot_be_read_twice_gives_the_same_error(small, tmp_path):
    table = small.data.to_frame().astype(object)
    table.iloc[-1, -1] = "seven"
    alone, with_worker = (normalize_from_pipe(table.to_csv(), tmp_path / "out", cores) for cores in (1, 2))
    assert alone.returncode == with_worker.returncode == 2
    assert "seven" in with_worker.stderr and with_worker.stderr == alone.stderr


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_the_job_of_a_worker_that_dies_is_done_by_the_parent():
    parent = os.getpid()
    with forking(2):
        assert both(os.getpid, os.getpid)[0] != parent
        assert both(lambda: "done" if os.getpid() == parent else os._exit(9), os.getpid) == ("done", parent)
