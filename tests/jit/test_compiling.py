"""Compiled code is cached where it can be, and runs where it cannot."""

import os
import subprocess
import sys

import pytest

KERNELS = """
from rcrnorm_pymc.jit.compiling import announce_compiling, kernel

@kernel
def double(x):
    return 2 * x

@kernel
def triple(x):
    return 3 * x

with announce_compiling(print):
    print(double(triple(7)))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)

    def run(**variables):
        env = os.environ | {name: str(value) for name, value in variables.items()}
        return subprocess.run([sys.executable, tmp_path / "kernels.py"], env=env, capture_output=True, text=True)

    return run


def test_compiling_is_announced_once(run, tmp_path):
    first, second = (run(NUMBA_CACHE_DIR=tmp_path / "cache").stdout for _ in range(2))
    assert (first.count("Compiling"), second) == (1, "42\n")


def test_without_a_writable_cache_it_compiles_and_says_so_once(run, tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.write_text("A file in the folder's place stops even the root user.")
    done = run(NUMBA_CACHE_DIR=blocked / "cache", HOME=blocked, XDG_CACHE_HOME=blocked)
    assert done.stdout.endswith("42\n"), done.stderr
    assert done.stderr.count("no writable cache folder") == 1
