"""Find declared replicates that do not look like the same RNA, before the model gives them one kappa.

Distance alone cannot tell, because a poor lane is far from its replicate too. But a poor lane is its replicate plus
noise, while a swapped one fits another sample, or no sample, better than its own.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.count_model.model.design import by_sample
from rcrnorm_pymc.count_model.model.likelihood import normal_approximation
from rcrnorm_pymc.errors import WarningMessage, listed
from rcrnorm_pymc.study import ASSUMED_SIGMA_E

# Distances are in units of that between two unrelated lanes.
FAR = 0.55  # Lanes that are closer share over two thirds of their variance, which chance hardly gives.
UNRELATED = 0.8  # Lanes that are further apart share under about a third. If the best pair is, the column is wrong.
TIMES_THE_OTHERS = 2.2  # About five times the variance of the study's good pairs, so that a noisy study has no swaps.
FEWEST_GENES = 5  # The median distance of fewer genes could be decided by two of them.
MOST_PARTNERS = 10  # A reference RNA may be run hundreds of times, and its nearest of ten serves as well.
MEDIAN_OF_ABSOLUTE_NORMAL = 0.6745
CLEARLY = 2.5  # Standard errors. A true replicate's slope falls so far below 1 in under 1% of pairs.
HALFWAY = 0.5  # With a slope below this, the genes' means predict a lane better than its replicate does.
CLEAR = 2  # A count is compared if it is so many times its background, so that at least half of it is signal.


class Profiles(NamedTuple):
    """Each lane's values in two `tables`, their `variance`, and each gene's `sd` over lanes.

    The tables are less the gene's mean, and less its mean in the lane's lot. Two lots' means may differ by the lot or
    by biology, so two lanes are compared in both, and get the benefit of the doubt.
    """

    tables: np.ndarray
    variance: np.ndarray
    sd: np.ndarray

    def clear(self, i: int, j: int) -> np.ndarray:
        """Return whether both lanes measure each gene well."""
        return self.variance[i] + self.variance[j] < self.sd**2

    def distance(self, i: int, j: int) -> float:
        """Return how far apart two lanes are. It is NaN if they measure too few genes well."""
        if (clear := self.clear(i, j)).sum() < FEWEST_GENES:
            return np.nan
        scale = MEDIAN_OF_ABSOLUTE_NORMAL * np.sqrt(2 * self.sd**2 + self.variance[i] + self.variance[j])
        return np.median((abs(self.tables[:, i] - self.tables[:, j]) / scale)[:, clear], axis=1).min()

    def slope(self, i: int, j: int) -> tuple[float, float]:
        """Return the slope of the more scattered lane on the other, with its standard error. Noise leaves it at 1."""
        found = []
        for pair in (self.tables[:, [i, j]] / self.sd)[:, :, self.clear(i, j)]:
            x, y = sorted(pair - pair.mean(axis=1, keepdims=True), key=np.var)
            squares = max(x @ x, 1e-12)
            slope = x @ y / squares
            found.append((slope, np.std(y - slope * x, ddof=2) / np.sqrt(squares)))
        return max(found)


def _fits_better_elsewhere(profiles: Profiles, i: int, j: int, strangers: np.ndarray) -> bool:
    """Return whether two distant replicates fit no sample, or one of the `strangers`, better than each other."""
    slope, error = profiles.slope(i, j)
    if slope > 1 - CLEARLY * error:
        return False
    if slope < HALFWAY:
        return True
    close = min(profiles.distance(i, j) / TIMES_THE_OTHERS, FAR)
    return any(profiles.distance(lane, k) < close for lane in (i, j) for k in strangers)


def _profiles(count: np.ndarray, background: np.ndarray, dispersion: float, lot: np.ndarray) -> Profiles:
    """Return the log counts, less each lane's loading as the genes above background show it."""
    value, precision = normal_approximation(count, background, dispersion)
    is_clear = count > CLEAR * background
    value -= value.mean(axis=0)
    usable = is_clear.mean(axis=0) >= np.quantile(is_clear.mean(axis=0), 0.5)
    value -= np.median(value[:, usable], axis=1, keepdims=True)
    within_lot = value - by_sample(value, lot)
    sd = np.sqrt((within_lot**2).sum(axis=0) / max(len(lot) - len(set(lot)), 1) + 1e-6)
    variance = np.where(is_clear, 1 / precision + ASSUMED_SIGMA_E**2, np.inf)
    return Profiles(np.array([value - value.mean(axis=0), within_lot]), variance, sd)


def find_swaps(
    count: np.ndarray, background: np.ndarray, dispersion: float, lot: np.ndarray, replicate: pd.Series
) -> tuple[pd.Series, list[str]]:
    """Return the labels of the replicates without those that should not count as such, and warnings that name them."""
    profiles = _profiles(count, background, dispersion, lot)
    labels, distance = replicate.to_numpy(), pd.Series(np.nan, replicate.index)
    misfits = np.zeros(len(labels), bool)
    for i in np.flatnonzero(replicate.notna() & replicate.duplicated(keep=False)).tolist():
        partners = [j for j in np.flatnonzero(labels == labels[i]).tolist() if j != i][:MOST_PARTNERS]
        apart = pd.Series({j: profiles.distance(i, j) for j in partners}).dropna()
        distance.iloc[i] = apart.min()
        if apart.min() > FAR:
            strangers = np.flatnonzero(labels != labels[i])
            misfits[i] = all(_fits_better_elsewhere(profiles, i, j, strangers) for j in apart.index)
    best, outcome = (
        distance.groupby(replicate).min().dropna(),
        "They keep their values, but were not used as replicates",
    )
    if len(best) and best.min() > UNRELATED and misfits[distance.notna()].mean() >= 0.5:
        swapped, texts = (
            distance.notna(),
            [
                f"The lanes that {replicate.name} declares to be the same RNA agree no better than unrelated lanes "
                f"do, so they may have been swapped: {listed(distance.dropna().index)}. {outcome}. Check that column."
            ],
        )
    else:
        swapped = misfits & (distance > TIMES_THE_OTHERS * best.quantile(0.25, interpolation="lower"))
        texts = [
            f"Replicates of {label} disagree almost as much as unrelated lanes do, which suggests a swapped sample: "
            f"{listed(lanes.index)}. {outcome}. Check the sample sheet."
            for label, lanes in replicate[swapped].groupby(replicate[swapped], sort=False)
        ]
    return replicate.where(~swapped, None), [WarningMessage(text, "swap") for text in texts]
