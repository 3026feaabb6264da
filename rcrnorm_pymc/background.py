"""The background of the count model, estimated from the negative controls."""

from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.counts import Counts
from rcrnorm_pymc.crude import lane_lines, transformed

# Used without negatives: the paper's estimate of c, and a spread wide enough to cover its error too.
ASSUMED_C, ASSUMED_SPREAD = -1.87, 0.4
# Eight negatives can look alike by chance, so their spread is pooled with a typical one.
TYPICAL_SPREAD, TYPICAL_WEIGHT = 0.2, 2


class Background(NamedTuple):
    """The expected background count of a typical probe in each lane, and the SD of probes around it in log10."""

    level: np.ndarray
    spread: float


def estimate_background(data: Counts) -> Background:
    """Estimate each lane's background, borrowing strength from the other lanes.

    A lane's few negative counts are noisy, so their total is shrunk toward what the lane's positives predict.
    This is the posterior mean of a gamma-Poisson model whose gamma is fitted by moments.
    """
    x = np.log10(data.concentration.to_numpy())
    a, b = lane_lines(transformed(data.positive), x)
    efficiency = 10 ** (a + b * x.mean())
    if len(data.negative) < 2:
        return Background(efficiency * 10 ** (b.mean() * (ASSUMED_C - x.mean())), ASSUMED_SPREAD)

    negative = data.negative.to_numpy()
    by_lane, by_probe = negative.sum(axis=0), negative.sum(axis=1) + 0.5
    expected = by_probe.sum() * efficiency / efficiency.sum()
    excess = max(float(np.mean(((by_lane - expected) ** 2 - expected) / expected**2)), 1e-3)
    total = expected * (1 / excess + by_lane) / (1 / excess + expected)

    share = np.log10(by_probe / by_probe.sum())
    freedom = len(share) - 1
    variance = (freedom * share.var(ddof=1) + TYPICAL_WEIGHT * TYPICAL_SPREAD**2) / (freedom + TYPICAL_WEIGHT)
    # A gene differs from the negatives' mean by its own factor and by the error of that mean.
    return Background(total * 10 ** share.mean(), float(np.sqrt(variance * (1 + 1 / len(share)))))
