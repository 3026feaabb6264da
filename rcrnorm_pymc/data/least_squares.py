"""Least-squares estimates that need no sampling. The priors, the starting values and QC are built on them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, WarningMessage, listed

type Transform = str | Callable[[np.ndarray], np.ndarray]

DEFAULT_TRANSFORM = "log10(x+1)"
TRANSFORMS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    DEFAULT_TRANSFORM: lambda x: np.log10(x + 1),
    "log10(max(x,1))": lambda x: np.log10(np.maximum(x, 1)),
}
# A working lane has a slope near 0.9 and a correlation above 0.95. Dividing by a slope near 0 gives nonsense.
MIN_SLOPE, MIN_CORRELATION = 0.25, 0.7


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


def unusable_lanes(data: Counts, cohort: Counts | None = None) -> dict[str, str]:
    """Return the lanes that cannot be calibrated at all, or have no signal, each with the reason."""
    from rcrnorm_pymc.data.detection import lanes_at_background

    y, x = transformed(data.positive), np.log10(data.concentration.to_numpy())
    slopes, correlations = lane_lines(y, x)[1], lane_correlation(y, x)
    reasons = {}
    signals = zip(data.genes.sum(), lanes_at_background(data, cohort), strict=True)
    for lane, slope, r, (total, is_empty) in zip(data.lanes, slopes, correlations, signals, strict=True):
        if slope < MIN_SLOPE or r < MIN_CORRELATION:
            reasons[lane] = f"its positive controls do not rise with concentration (slope {slope:.2f}, r {r:.2f})"
        elif total == 0:
            reasons[lane] = "all its gene counts are zero"
        elif is_empty:
            reasons[lane] = "its genes show no signal above background, as in a lane of water"
    return reasons


def left_out_warnings(data: Counts, cohort: Counts | None = None) -> list[str]:
    """Return a sentence for each lane that cannot be calibrated."""
    reasons = unusable_lanes(data, cohort)
    return [WarningMessage(f"Lane {lane} is left out: {reason}.", "lane_left_out") for lane, reason in reasons.items()]


def usable(data: Counts) -> Counts:
    """Return the lanes that can be calibrated, or refuse if what is left is too small to fit."""
    if not isinstance(data, Counts):
        raise InputError(f"Expected Counts, not {type(data).__name__}. Read the data with rcrnorm_pymc.read first.")
    reasons = unusable_lanes(data)
    kept = [lane for lane in data.lanes if lane not in reasons]
    if len(kept) < 3:
        why = f" ({listed((f'{lane}: {reason}' for lane, reason in reasons.items()), 3)})" if reasons else ""
        raise InputError(
            f"{data.source}: too few lanes: {len(kept)} can be used{why}, and a fit needs at least 3. "
            "Add lanes, or normalize these against a saved fit (--reference)."
        )
    if (~data.housekeeping).sum() < 2:
        raise InputError(f"{data.source}: a fit needs at least 2 regular (Endogenous) genes. Name fewer housekeepers.")
    return data.select(kept) if reasons else data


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


def fast_estimate(data: Counts, *, centred: bool = False, transform: Transform = DEFAULT_TRANSFORM) -> pd.DataFrame:
    """Normalize without sampling, as the R package's fast method does.

    Each gene is read off its lane's least-squares line, and the lane effects of a two-way ANOVA over the
    regular genes are subtracted.

    Parameters
    ----------
    data : Counts
        The raw counts.
    centred : bool, default False
        Return the ANOVA's residuals as R does, without the gene means added back.
    transform : str or callable, default "log10(x+1)"
        How counts become Y.

    Returns
    -------
    pandas.DataFrame
        Genes x lanes, in log10 fM, or in log10 counts without a titration. A lane that cannot be calibrated is an
        empty column.
    """
    kept = usable(data)
    crude = crude_estimates(kept, transform)
    values = crude.x_gene - crude.phi
    if centred:
        values = values - values.mean(axis=1, keepdims=True)
    return pd.DataFrame(values, kept.genes.index, kept.lanes).reindex(columns=data.lanes)
