"""The one rule for "at background", for a count, a gene and a whole lane, and which lanes a fit can use."""

import numpy as np
import pandas as pd

from rcrnorm_pymc.controls.least_squares import lane_correlation, lane_lines, transformed
from rcrnorm_pymc.controls.ligation import ligation_factors, strongest_positive
from rcrnorm_pymc.controls.negatives import estimate_background
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, WarningMessage, listed

LIMIT_SDS = 3  # The usual limit of detection of analytical chemistry.
# A lane of water has a few sticky probes above the limit, but not the genes that are strongest in the other lanes.
STICKY_SHARE, STRONGEST_GENES, STRONGEST_SHARE = 0.1, 10, 0.25


def at_background(data: Counts, cohort: Counts | None = None) -> pd.DataFrame:
    """Return whether each count lies within three SDs of its lane's background, as genes x lanes.

    The background and its SD are those of the negative controls. They borrow from the `cohort` (default: these lanes).
    """
    level, dispersion = estimate_background(data, cohort)
    expected = level + np.outer(ligation_factors(data), strongest_positive(data))
    return data.genes <= expected + LIMIT_SDS * np.sqrt(expected + dispersion * expected**2)


def genes_at_background(data: Counts) -> np.ndarray:
    """Return whether each gene is at background in most of the lanes."""
    return at_background(data).mean(axis=1).to_numpy() > 0.5


def lanes_at_background(data: Counts, cohort: Counts | None = None) -> np.ndarray:
    """Return whether each lane has no signal, as a lane of water has none."""
    is_above, cohort = ~at_background(data, cohort).to_numpy(), cohort or data
    by_strength = np.argsort(-cohort.genes.median(axis=1).to_numpy())
    strongest = by_strength[~genes_at_background(cohort)[by_strength]][:STRONGEST_GENES]
    lacks_strongest = is_above[strongest].sum(axis=0) <= STRONGEST_SHARE * len(strongest)
    return lacks_strongest & (is_above.mean(axis=0) < STICKY_SHARE)


# A working lane has a slope near 0.9 and a correlation above 0.95. Dividing by a slope near 0 gives nonsense.
MIN_SLOPE, MIN_CORRELATION = 0.25, 0.7


def unusable_lanes(data: Counts, cohort: Counts | None = None) -> dict[str, str]:
    """Return the lanes that cannot be calibrated at all, or have no signal, each with the reason."""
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
