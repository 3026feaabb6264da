"""Differences in Monte Carlo standard errors."""

import numpy as np
from arviz_stats.base import array_stats

# Hundreds of comparisons are made at once. One in 150,000 passes this by chance.
MOST_Z = 4.5


def z_of_mean(values, expected=0.0):
    """Return how many standard errors the mean of independent values lies from `expected`, along the first axis."""
    values = np.asarray(values, dtype=float)
    return (values.mean(axis=0) - expected) / (values.std(axis=0, ddof=1) / np.sqrt(len(values)))


def worst_z(first, second, names):
    """Return the largest difference between two posteriors' means or second moments, and where it is."""
    found = {}
    for name in names:
        both = [np.asarray(posterior[name], dtype=float) for posterior in (first, second)]
        # A sigma's tail can be too heavy for a standard error.
        both = [np.log(draws) if name.startswith("sigma") else draws for draws in both]
        both = [np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0) for draws in both]
        centre = both[0].mean(axis=(1, 2), keepdims=True)
        for power in (1, 2):
            u, v = ((draws - centre) ** power for draws in both)
            error = np.hypot(array_stats.mcse(u), array_stats.mcse(v))
            found[name, power] = float(np.max(abs(u.mean(axis=(1, 2)) - v.mean(axis=(1, 2))) / error))
    worst = max(found, key=lambda key: np.nan_to_num(found[key], nan=np.inf))
    return found[worst], worst


def assert_agree(first, second, names):
    z, where = worst_z(first, second, names)
    assert z < MOST_Z, f"{where} differs by {z:.1f} standard errors"
