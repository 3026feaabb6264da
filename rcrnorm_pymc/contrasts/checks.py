"""What can make a comparison mislead: one lane, one noisy group, or an unwanted factor."""

import numpy as np
import pandas as pd
from scipy import special

from rcrnorm_pymc.contrasts.comparisons import Comparison
from rcrnorm_pymc.contrasts.design import Design
from rcrnorm_pymc.contrasts.fitting import Fitted
from rcrnorm_pymc.errors import WarningMessage, listed

# The ratios of a comparison's actual variance to the one assumed, at which 11% and 17% of p-values fall below 0.05.
NOISY, VERY_NOISY = 1.5, 2.0
FACTOR_P_VALUE = 0.01
# Real panels with fewer genes for each unwanted factor gave two to three times the stated false discovery rate.
AMPLE_GENES_PER_FACTOR = 60


def influential_lanes(design: Design, comparisons: list[Comparison]) -> list[WarningMessage]:
    """Warn of a lane, or of the lanes of one patient, whose noise is most of a comparison's error."""
    lanes, found = design.coded.matrix.index, {}
    units = design.membership.toarray() if design.membership.shape[0] else np.eye(len(lanes))
    for comparison in comparisons:
        shares = units @ design.lane_weights(comparison.weights) ** 2
        if shares.max() > 0.501 * shares.sum():
            found[comparison.name] = lanes[units[shares.argmax()] > 0]
    if not found:
        return []
    named = listed(dict.fromkeys(lane for each in found.values() for lane in each), 30)
    text = (
        f"The estimate of {listed(found, 4)} rests mostly on lane {named}, which is far from the other lanes in the "
        "sample sheet, or alone in its group. Anything else that is odd about such a sample will pass for an effect. "
        "Check its row, take the log of a skewed number, or leave the lane out (--exclude)."
    )
    return [WarningMessage(text, "influential_lane")]


def unequal_variances(fit: Fitted, comparisons: list[Comparison]) -> list[WarningMessage]:
    """Warn if the lanes that weigh most in a comparison are noisier than the others."""
    r, found = fit.regression, []
    residuals, variance = r.residuals()
    squares, left = (residuals**2 / variance)[fit.clear], 1 - np.vecdot(r.x, np.linalg.pinv(r.x).T)
    by_lane = (squares / squares.mean(axis=1, keepdims=True)).mean(axis=0) * left.mean()
    noise = np.where(left > 1e-6, by_lane / np.maximum(left, 1e-6), 1)  # A lane that is fitted exactly shows none.
    for comparison in comparisons:
        weights = fit.design.lane_weights(comparison.weights) ** 2
        if (ratio := np.average(noise, weights=weights)) > NOISY:
            excess = pd.Series(weights * (noise - 1), fit.design.coded.matrix.index)
            lanes = excess[excess > excess.max() / 4].sort_values(ascending=False).index
            found.append((ratio, comparison.name, lanes))
    if not found:
        return []
    ratio, _, lanes = max(found, key=lambda each: each[0])
    text = (
        f"The lanes that weigh most in {listed((name for _, name, _ in found), 4)} vary more than the others do, above "
        f"all {listed(lanes)}. The model gives all lanes one variance, so the intervals should be up to "
        f"{np.sqrt(ratio):.1f} times as wide, and too many genes are called. Check those lanes' quality. Groups of "
        "about the same size are not harmed by this, so you can also compare with fewer lanes of the larger group."
    )
    return [WarningMessage(text, "unequal_variance", "serious" if ratio > VERY_NOISY else "caution")]


def lane_test(design: Design, weights: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least-squares estimates of some comparisons for one number in each lane, and their p-values."""
    lane_weights, freedom = design.lane_weights(weights), len(values) - len(design.basis.T) - 1
    residuals = values - values.mean() - design.basis @ (values @ design.basis) / len(values)
    error = np.sqrt((lane_weights**2).sum(axis=1) * (residuals @ residuals + 1e-12) / freedom)
    return lane_weights @ values, 2 * special.stdtr(freedom, -abs(lane_weights @ values) / error)


def confounded_factors(fit: Fitted, comparisons: list[Comparison]) -> list[WarningMessage]:
    """Warn of each unwanted factor that goes with a comparison."""
    weights, found = np.array([comparison.weights for comparison in comparisons]), []
    for number, factor in enumerate(fit.unwanted_factors.T, 1):
        p_values = lane_test(fit.design, weights, factor)[1]
        if names := [each.name for each, p in zip(comparisons, p_values, strict=True) if p < FACTOR_P_VALUE]:
            text = (
                f"Unwanted factor {number} goes with {listed(names, 4)} (p = {p_values.min():.1g}). It may be the very "
                "biology that you are testing, and any real change along it has been removed. Compare with a run "
                "that has no unwanted factors."
            )
            found.append(WarningMessage(text, "factor_confounded"))
    return found


def overfitted_factors(fit: Fitted) -> list[WarningMessage]:
    """Warn if the unwanted factors come from so few genes that they hold part of those genes' own noise."""
    if len(fit.clear) >= AMPLE_GENES_PER_FACTOR * len(fit.unwanted_factors.T):
        return []
    text = (
        f"The unwanted factors come from only {len(fit.clear)} genes above background, and take up part of their "
        f"noise. With fewer than {AMPLE_GENES_PER_FACTOR} genes for each factor the intervals are somewhat too narrow, "
        "and the false discovery rate can be two or three times the stated one. Use fewer factors, or a lower --fdr."
    )
    return [WarningMessage(text, "few_genes_for_factors")]
