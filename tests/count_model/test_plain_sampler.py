"""The sampler that notebook 10 writes in plain NumPy has the same posterior as the package's."""

from pathlib import Path

import nbformat
import numpy as np
import pytest
from monte_carlo import MOST_Z, assert_agree, worst_z

from rcrnorm_pymc.count_model.sampler.cohort import sample_counts
from rcrnorm_pymc.jit.chains import Schedule

pytestmark = pytest.mark.slow
NOTEBOOK = Path(__file__).parents[2] / "notebooks/10_the_count_sampler.ipynb"
COMPARED = ["phi", "signal", "rho", "sigma_gene"]


@pytest.fixture(scope="module")
def notebook():
    """The names that the notebook's sampler defines, and the package's draws at the same calibration."""
    names = {}
    for cell in nbformat.read(NOTEBOOK, as_version=4).cells:
        if "sampler" in cell.metadata.get("tags", ()):
            exec(cell.source, names)
    calibration = {name: names[name] for name in ("a", "b", "sigma_e", "sigma_d")}
    draws = sample_counts(names["study"], Schedule(3000, 500), np.random.default_rng(1), calibration).draws
    return names, draws | {"signal": draws["lam"] + draws["d_gene"]}


def test_the_two_samplers_agree(notebook):
    names, fast = notebook
    assert_agree(fast, names["sample"](names["MENDED"], 5000), COMPARED)


def test_they_disagree_if_the_plain_one_has_no_heavy_tails(notebook, monkeypatch):
    names, fast = notebook
    monkeypatch.setitem(names, "draw_mix", lambda freedom, z: np.ones(z.shape))
    assert worst_z(fast, names["sample"](names["MENDED"], 1500, 2), COMPARED)[0] > MOST_Z
