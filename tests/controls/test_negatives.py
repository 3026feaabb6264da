"""The background that the negative controls show."""

import numpy as np
import pytest
from monte_carlo import MOST_Z, z_of_mean

import rcrnorm_pymc as rcr
from rcrnorm_pymc.controls.negatives import estimate_background


def test_the_background_is_recovered():
    study = rcr.simulate("counts", lanes=300, regular=3, random_seed=1)
    background, true = estimate_background(study.data), 6.9 * 10 ** (study.truth["a"] - study.truth["mu_a"])
    assert abs(z_of_mean(study.data.negative.mean() - background.level)) < MOST_Z
    assert np.std(background.level - true) < 0.8 * np.std(study.data.negative.mean() - true)
    assert background.dispersion == pytest.approx(0.25, abs=0.08)
