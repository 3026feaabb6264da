"""The background of the count model, estimated from the negative controls."""

from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.counts import Counts
from rcrnorm_pymc.crude import lane_lines, transformed

# Used without negatives: the paper's estimate of c, and a spread wide enough to cover its error too.
ASSUMED_C, ASSUMED_SPREAD = -1.87, 0.4
# Eight negatives can look alike by chance, so their spread is pooled with a typical one.
TYPICAL_SPREAD, TYPICAL_WEIGHT = 0.2, 2
# A probe's background may lie at most this many spreads above the typical one. Without a limit, the lower level of
# a gene that is high in some samples and low in others would be explained away as background.
MOST_SPREADS = 2.0


class Background(NamedTuple):
    """The expected background count of a typical probe in each lane, and the SD of probes around it in log10."""

    level: np.ndarray
    spread: float


def _efficiency(data: Counts) -> np.ndarray:
    """Return each lane's count for a mid-range positive, by which its background is expected to scale."""
    return 10 ** transformed(data.positive).mean(axis=0)


def estimate_background(data: Counts, cohort: Counts | None = None) -> Background:
    """Estimate each lane's background, borrowing strength from the cohort (default: the same lanes).

    A lane's few negative counts are noisy, so their total is shrunk toward what the lane's positives predict.
    This is the posterior mean of a gamma-Poisson model whose gamma is fitted by moments.
    """
    cohort = cohort or data
    if len(cohort.negative) < 2:
        x = np.log10(cohort.concentration.to_numpy())
        slope = lane_lines(transformed(cohort.positive), x)[1].mean()
        return Background(_efficiency(data) * 10 ** (slope * (ASSUMED_C - x.mean())), ASSUMED_SPREAD)

    by_lane, by_probe = cohort.negative.sum(axis=0).to_numpy(), cohort.negative.sum(axis=1).to_numpy() + 0.5
    rate = by_probe.sum() / _efficiency(cohort).sum()
    expected = rate * _efficiency(cohort)
    shape = 1 / max(float(np.mean(((by_lane - expected) ** 2 - expected) / expected**2)), 1e-3)
    expected = rate * _efficiency(data)
    total = expected * (shape + data.negative.sum(axis=0).to_numpy()) / (shape + expected)

    share = np.log10(by_probe / by_probe.sum())
    freedom = len(share) - 1
    variance = (freedom * share.var(ddof=1) + TYPICAL_WEIGHT * TYPICAL_SPREAD**2) / (freedom + TYPICAL_WEIGHT)
    # A gene differs from the negatives' mean by its own factor and by the error of that mean.
    return Background(total * 10 ** share.mean(), float(np.sqrt(variance * (1 + 1 / len(share)))))
