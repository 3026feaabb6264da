"""95% intervals hold the simulated truth. benchmarks/calibration.py measures the same with more studies."""

import numpy as np
import pytest

import rcrnorm_pymc as rcr
from rcrnorm_pymc.evaluation import coverage

pytestmark = pytest.mark.slow


def assert_within(shares, low, high):
    """Studies are independent, and the values within one are not."""
    error = np.std(shares, axis=0, ddof=1) / np.sqrt(len(shares))
    assert np.all(error < 0.02)
    assert np.all(low - 2 * error <= np.mean(shares, axis=0)), np.mean(shares, axis=0)
    assert np.all(high + 2 * error >= np.mean(shares, axis=0)), np.mean(shares, axis=0)


@pytest.mark.parametrize("model", ["paper", "anchored"])
@pytest.mark.parametrize(("priors", "kinds"), [("published", [True]), ("diffuse", [True, False])])
def test_kappas_intervals(model, priors, kinds):
    shares = []
    for seed in range(30):
        study = rcr.simulate(random_seed=seed)
        fit = rcr.fit(study.data, model, priors=priors, draws=600, tune=200, chains=1, random_seed=seed)
        shares.append([coverage(*fit.expression_interval(relative=r), study.kappa, relative=r) for r in kinds])
    assert_within(shares, 0.93, 0.97)


@pytest.mark.parametrize("columns", [{}, {"batch": "lot", "replicates": "sample"}], ids=["one lot", "bridged lots"])
def test_the_count_models_intervals_also_near_background(columns):
    design = {"lots": 2, "replicates": 4, "sigma_technical": 0.04} if columns else {}
    shares = []
    for seed in range(16):
        study = rcr.simulate("probes", lanes=20, regular=60, **design, random_seed=seed)
        fit = rcr.fit(study.data, "counts", **columns, draws=500, chains=1, random_seed=seed)
        near = study.data.genes.median(axis=1) < 3 * study.truth["background"]
        ends = {relative: fit.expression_interval(relative=relative) for relative in (False, True)}
        shares.append([coverage(*ends[r], t, relative=r) for r in ends for t in (study.kappa, study.kappa[near])])
    assert_within(shares, 0.92, 0.98)
