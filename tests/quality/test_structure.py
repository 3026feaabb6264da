"""How lanes resemble each other, against SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rcrnorm_pymc.quality.structure import explained, unlike_their_group


def test_the_share_explained_is_the_adjusted_r_squared():
    rng = np.random.default_rng(1)
    x, group = rng.normal(size=30), np.arange(30) % 3
    score = x + group + rng.normal(size=30)
    r, f = stats.pearsonr(x, score)[0], stats.f_oneway(*(score[group == k] for k in range(3)))[0]
    assert explained(score[:, None], pd.Series(x)) == pytest.approx(1 - (1 - r**2) * 29 / 28)
    assert explained(score[:, None], pd.Series(group).astype(str)) == pytest.approx(1 - 29 / (2 * f + 27))
    assert explained(score[:, None], pd.Series(x).astype(str)) is None


@pytest.mark.parametrize("lanes", [8, 16, 200])
def test_groups_that_do_not_differ_have_no_odd_lanes(lanes):
    rng = np.random.default_rng(1)
    for _ in range(20):
        values = pd.DataFrame(rng.normal(size=(50, 3)) @ rng.normal(size=(3, lanes)) + rng.normal(size=(50, lanes)))
        assert not unlike_their_group(values, pd.Series(np.arange(lanes) % 2))
