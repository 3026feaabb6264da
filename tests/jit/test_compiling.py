"""Compiled code is cached where it can be, and runs where it cannot."""

import os
import subprocess
import sys

import pytest

KERNELS = """
from numba.core import event

from constants import TIMES
from rcrnorm_pymc.jit.compiling import jitable, jitable_with_arrays, kernel

@jitable
def twice(x):
    return 2 * x

@jitable_with_arrays
def also_twice(x):
    return twice(x)

@kernel
def double(x):
    return twice(x) + also_twice(x) - 2 * x

@kernel
def triple(x):
    return TIMES * x

with event.install_recorder("numba:compile") as record:
    print(double(triple(7)))
print(*(e.data["dispatcher"].__name__ for _, e in record.buffer if e.is_start))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    (tmp_path / "constants.py").write_text("TIMES = 3")

    def run(**variables):
        env = os.environ | {name: str(value) for name, value in variables.items()}
        return subprocess.run([sys.executable, tmp_path / "kernels.py"], env=env, capture_output=True, text=True)

    return run


@pytest.mark.slow
def test_each_function_is_compiled_once_and_again_when_an_imported_constant_changes(run, tmp_path):
    first, second = (run(NUMBA_CACHE_DIR=tmp_path / "cache") for _ in range(2))
    assert sorted(first.stdout.split()) == ["42", "also_twice", "double", "triple", "twice"]
    assert first.stderr.count("must be compiled") == 1
    assert "compiling 'triple'" in first.stderr
    assert (second.stdout.split(), second.stderr) == (["42"], "")
    (tmp_path / "constants.py").write_text("TIMES = 30")
    assert run(NUMBA_CACHE_DIR=tmp_path / "cache").stdout.startswith("420\n")


def test_without_a_writable_cache_it_compiles_and_says_so_once(run, tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.write_text("A file in the folder's place stops even the root user.")
    done = run(NUMBA_CACHE_DIR=blocked / "cache", HOME=blocked, XDG_CACHE_HOME=blocked)
    assert done.stdout.startswith("42\n"), done.stderr
    assert done.stderr.count("no writable cache folder") == 1
