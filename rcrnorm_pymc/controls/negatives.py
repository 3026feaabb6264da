"""The background of the count model, estimated from the negative controls."""

from typing import Any, NamedTuple

import numpy as np

from rcrnorm_pymc.controls.least_squares import lane_lines, transformed
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.jit.compiling import inlined

# Used without negatives: the paper's estimate of c, and a dispersion wide enough to cover its error too.
ASSUMED_C, MOST_DISPERSION = -1.87, 1.0
USUAL_BACKGROUND = 10.0  # In counts. The mean negative control of most studies is within a factor of two of this.
# Eight negatives can look alike by chance, so their dispersion is pooled with that of a 1.6-fold spread.
TYPICAL_DISPERSION, TYPICAL_WEIGHT = 0.25, 2


class Background(NamedTuple):
    """The mean background count in each lane, and the squared coefficient of variation of a probe's own around it."""

    level: np.ndarray
    dispersion: float


@inlined
def size(mean: Any, background: Any, dispersion: float) -> Any:
    """Return the size (PyMC's alpha) of the negative binomial whose variance is mean + dispersion background^2."""
    return (mean / background) ** 2 / dispersion


def poisson_sd(count: np.ndarray) -> np.ndarray:
    """Return the SD that counting alone gives the log10 of a count. A zero is treated as a one."""
    return 1 / (np.log(10) * np.sqrt(np.maximum(count, 1)))


def has_negatives(data: Counts) -> bool:
    """Return whether there are enough negative controls to tell their spread."""
    return len(data.negative) >= 2


def _efficiency(data: Counts) -> np.ndarray:
    """Return each lane's count for a mid-range positive, by which its background is expected to scale."""
    return 10 ** transformed(data.positive).mean(axis=0) if data.has_titration else np.ones(len(data.lanes))


def _excess_variance(counts: np.ndarray, expected: np.ndarray) -> float:
    """Return the moment estimate of d in variance = mean + d mean^2."""
    return max(float(np.mean(((counts - expected) ** 2 - expected) / expected**2)), 1e-3)


def estimate_background(data: Counts, cohort: Counts | None = None) -> Background:
    """Estimate each lane's background, borrowing strength from the cohort (default: the same lanes).

    A lane's few negative counts are noisy, so their total is shrunk toward what the lane's positives predict.
    This is the posterior mean of a gamma-Poisson model whose gamma is fitted by moments.
    """
    cohort, probes = cohort or data, len(data.negative)
    if not (has_negatives(data) or data.has_titration):
        # No gene lies far below the background. But all may lie far above it, and then a usual one is the best guess.
        lowest = np.quantile(cohort.genes.quantile(0.25, axis=1), 0.1)
        return Background(np.full(len(data.lanes), np.clip(lowest, 1, USUAL_BACKGROUND)), MOST_DISPERSION)
    if not has_negatives(data):
        x = np.log10(cohort.concentration.to_numpy())
        slope = lane_lines(transformed(cohort.positive), x)[1].mean()
        return Background(_efficiency(data) * 10 ** (slope * (ASSUMED_C - x.mean())), MOST_DISPERSION)

    negative = cohort.negative.to_numpy()
    rate = (negative.sum() + 0.5) / _efficiency(cohort).sum()
    shape = 1 / _excess_variance(negative.sum(axis=0), rate * _efficiency(cohort))

    def level(lanes: Counts) -> np.ndarray:
        expected = rate * _efficiency(lanes)
        return expected * (shape + lanes.negative.sum(axis=0).to_numpy()) / (shape + expected) / probes

    # The negatives are measured from their own mean, and a gene differs from that mean by its error too.
    own = _excess_variance(negative, level(cohort)) * (probes + 1) / (probes - 1)
    pooled = ((probes - 1) * own + TYPICAL_WEIGHT * TYPICAL_DISPERSION) / (probes - 1 + TYPICAL_WEIGHT)
    return Background(level(data), min(pooled, MOST_DISPERSION))
