import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import rcrnorm_pymc as rcr

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    """Idle BLAS threads spin, and would slow the other worker."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def real():
    """The folder of real studies."""
    if not os.environ.get("RCRNORM_DATA"):
        pytest.skip("RCRNORM_DATA does not name the folder of real studies")
    return Path(os.environ["RCRNORM_DATA"]).resolve()


@pytest.fixture(scope="session")
def lung(real):
    return rcr.read(real / "lung/counts.csv")


@pytest.fixture(scope="session")
def small():
    """A study small enough for NUTS."""
    return rcr.simulate(lanes=10, regular=16, housekeeping=4, mu_lam=0.6, random_seed=1)


@pytest.fixture(scope="session")
def fitted(small):
    """The default fit of `small`. Tests must not change it."""
    return rcr.fit(small.data, random_seed=1)


@pytest.fixture(scope="session")
def faint():
    """A small study from the count model, with many genes near background."""
    return rcr.simulate("counts", lanes=10, regular=20, housekeeping=4, random_seed=2)


@pytest.fixture(scope="session")
def counts_fit(faint):
    return rcr.fit(faint.data, "counts", random_seed=1)
