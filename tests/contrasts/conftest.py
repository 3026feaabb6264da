"""Simulated studies whose true changes are known."""

from dataclasses import replace

import numpy as np
import pytest

import rcrnorm_pymc as rcr


@pytest.fixture(scope="session")
def study_of():
    """Return a function that counts log10 amounts, given as gene x lane with 7 housekeepers first."""

    def counted(kappa, seed=1, **columns):
        size = {"lanes": kappa.shape[1], "regular": len(kappa) - 7}
        data = rcr.simulate("probes", **size, kappa=kappa, sigma_phi=0.15, sigma_b=0, random_seed=seed).data
        return replace(data, samples=data.samples[[]].assign(**columns))

    return counted


@pytest.fixture(scope="session")
def amounts():
    """Return a function that draws log10 amounts far above background, with no difference between groups."""

    def drawn(rng, genes, lanes, sd=0.1):
        spread = np.r_[np.full(7, 0.03), np.full(genes, sd)][:, None]
        return rng.normal(rng.uniform(0.8, 1.8, (7 + genes, 1)), spread, (7 + genes, lanes))

    return drawn
