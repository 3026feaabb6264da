"""Least-squares estimates that need no sampling. The priors, the starting values and QC are built on them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, listed

type Transform = str | Callable[[np.ndarray], np.ndarray]

DEFAULT_TRANSFORM = "log10(x+1)"
TRANSFORMS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    DEFAULT_TRANSFORM: lambda x: np.log10(x + 1),
    "log10(max(x,1))": lambda x: np.log10(np.maximum(x, 1)),
}


def transformed(table: pd.DataFrame, transform: Transform = DEFAULT_TRANSFORM) -> np.ndarray:
    """Return the paper's Y for a table of counts, probes x lanes."""
    if isinstance(transform, str) and transform not in TRANSFORMS:
        raise InputError(f"Unknown transform {transform!r}. Choose from {listed(TRANSFORMS)}, or pass a function.")
    function = TRANSFORMS[transform] if isinstance(transform, str) else transform
    with np.errstate(all="ignore"):
        y = np.array(function(table.to_numpy(dtype=float)), dtype=float, order="C")
    if y.shape != table.shape or not np.isfinite(y).all():
        raise InputError("The transform must give one finite number per count. Does it handle a count of 0?")
    return y


def lane_lines(y_pos: np.ndarray, x_pos: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the intercept and the slope of each lane's least-squares line through its positives.

    Without positives the line is that of log counts themselves.
    """
    if not len(x_pos):
        return np.zeros(y_pos.shape[1]), np.ones(y_pos.shape[1])
    centred = x_pos - x_pos.mean()
    b = centred @ y_pos / (centred @ centred)
    return y_pos.mean(axis=0) - b * x_pos.mean(), b


def lane_correlation(y_pos: np.ndarray, x_pos: np.ndarray) -> np.ndarray:
    """Return each lane's correlation between its positives and their concentrations; 0 if they are constant."""
    if not len(x_pos):
        return np.full(y_pos.shape[1], np.nan)
    spread = y_pos.std(axis=0)
    return lane_lines(y_pos, x_pos)[1] * x_pos.std() / np.where(spread > 1e-12, spread, np.inf)


def two_way(table: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Fit probe + lane effects to a table. Return the sum-zero lane effects, the residuals and their SD."""
    if not len(table):
        return np.zeros(table.shape[1]), table, 0.0
    centred = table - table.mean(axis=1, keepdims=True)
    lane = centred.mean(axis=0)
    residual = centred - lane
    freedom = max((table.shape[0] - 1) * (table.shape[1] - 1), 1)
    return lane, residual, float(np.sqrt((residual**2).sum() / freedom))


class Crude(NamedTuple):
    """Each lane's line, the genes read off it (X^), and the two-way ANOVA of X^ over the regular genes."""

    a: np.ndarray
    b: np.ndarray
    x_gene: np.ndarray
    phi: np.ndarray
    sigma_kappa: float
    c: float


def crude_estimates(data: Counts, transform: Transform = DEFAULT_TRANSFORM) -> Crude:
    """Return the crude estimates for data whose lanes are all usable."""
    a, b = lane_lines(transformed(data.positive, transform), np.log10(data.concentration.to_numpy()))
    x_gene = (transformed(data.genes, transform) - a) / b
    phi, _, sigma_kappa = two_way(x_gene[~data.housekeeping.to_numpy()])
    c = ((transformed(data.negative, transform) - a) / b).mean() if len(data.negative) else np.nan
    return Crude(a, b, x_gene, phi, sigma_kappa, float(c))
