"""Find declared replicates that do not look like the same RNA."""

import numpy as np
import pandas as pd

from rcrnorm_pymc.count_model.bridges import Measured
from rcrnorm_pymc.errors import listed

# Distances are in units of that between two unrelated lanes.
FAR, UNRELATED, TIMES_THE_OTHERS = 0.55, 0.8, 2.2
FEWEST_GENES = 5
MEDIAN_OF_ABSOLUTE_NORMAL = 0.6745


def _distance(measured: Measured, deviation: np.ndarray, sd: np.ndarray, i: int, j: int) -> float:
    """Return how far apart two lanes are, over the genes that both measure well. It is NaN if those are too few."""
    noise = measured.variance[i] + measured.variance[j]
    clear = noise < sd**2
    if clear.sum() < FEWEST_GENES:
        return np.nan
    scale = MEDIAN_OF_ABSOLUTE_NORMAL * np.sqrt(2 * sd**2 + noise)
    # Two lots' means may differ by the lot or by biology, so the lanes get the benefit of the doubt.
    return min(np.median((abs(table[i] - table[j]) / scale)[clear]) for table in (measured.value, deviation))


def find_swaps(
    measured: Measured, deviation: np.ndarray, sd: np.ndarray, replicate: pd.Series
) -> tuple[np.ndarray, list[str]]:
    """Return which lanes should not count as replicates, and warnings that name them.

    `deviation` is each value less its gene's mean in its lot, and `sd` is each gene's SD over lanes.
    """
    labels, nearest = replicate.to_numpy(), np.full(len(replicate), np.nan)
    for i in np.flatnonzero(replicate.notna() & replicate.duplicated(keep=False)):
        partners = [j for j in np.flatnonzero(labels == labels[i]) if j != i][:10]
        nearest[i] = pd.Series([_distance(measured, deviation, sd, int(i), int(j)) for j in partners]).min()
    distance = pd.Series(nearest, replicate.index)
    best = distance.groupby(replicate).min().dropna()
    if len(best) and best.min() > UNRELATED:
        return np.zeros(len(replicate), bool), [
            f"The lanes that {replicate.name} declares to be the same RNA agree no better than unrelated lanes do: "
            f"{listed(distance.dropna().index)}. They may have been swapped. Check that column of the sample sheet."
        ]
    wild = (distance > FAR) & (distance > TIMES_THE_OTHERS * best.quantile(0.25, interpolation="lower"))
    return wild.to_numpy(), [
        f"Replicates of {label} disagree almost as much as unrelated lanes do, which suggests a swapped sample: "
        f"{listed(lanes.index)}. They keep their values, but were not used as replicates. Check the sample sheet."
        for label, lanes in replicate[wild].groupby(replicate[wild], sort=False)
    ]
