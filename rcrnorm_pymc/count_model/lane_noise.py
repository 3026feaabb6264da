"""How noisy each lane is: a factor on the variance of every gene's technical error.

Its natural log is a line in the lane's amount of signal, plus a deviation of the lane's own. Two replicates show only
the sum of their errors, so the lanes of a pair have one deviation. A lane without a replicate gets the line, times
the replicates' mean factor around it.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from rcrnorm_pymc.count_model.measured import Measured

# The prior SDs of a deviation, and of the slope on log10 signal. A variance that goes as 1 / RNA has the slope -2.3.
DEVIATION_SD, SLOPE_SD = 1.0, 2.0
MARGIN = 0.3  # The line is followed to twice, or half, the signal of any replicate, and is flat beyond.


class Trend(NamedTuple):
    """The line for lanes without a replicate, and the range of log10 signal in which it is followed."""

    intercept: float
    slope: float
    lowest: float
    highest: float

    def factor(self, signal: np.ndarray) -> np.ndarray:
        """Return the factor that is expected of lanes with so much signal."""
        return np.exp(self.intercept + self.slope * np.clip(signal, self.lowest, self.highest))


def fit_lane_noise(
    replicates: Measured, sample: np.ndarray, tau: np.ndarray, signal: np.ndarray
) -> tuple[np.ndarray, Trend]:
    """Return the replicate lanes' factors, whose geometric mean is 1, and the trend for other lanes.

    `sample` numbers each lane's RNA, `tau` is each gene's technical error, and the lots' effects must be taken out.
    """
    is_pair, lanes = np.bincount(sample)[sample] == 2, np.arange(len(sample))
    own = np.unique(np.where(is_pair, sample, len(sample) + lanes), return_inverse=True)[1]
    # The columns are those of the intercept, the slope and the deviations.
    design = np.column_stack([np.ones(len(sample)), signal - signal.mean(), np.eye(own.max() + 1)[own]])
    prior_precision = np.r_[0.0, SLOPE_SD**-2, np.full(own.max() + 1, DEVIATION_SD**-2)]
    membership = np.eye(sample.max() + 1)[sample]

    def deviance(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        """Return minus twice the log posterior, with each sample's level integrated out, and its gradient."""
        technical = np.exp(design @ coefficients)[:, None] * tau**2
        weight = 1 / (replicates.variance + technical)
        total = membership.T @ weight
        residual = replicates.value - (membership.T @ (weight * replicates.value) / total)[sample]
        value = (weight * residual**2 - np.log(weight)).sum() + np.log(total).sum()
        by_lane = (technical * weight * (1 - weight / total[sample] - weight * residual**2)).sum(axis=1)
        penalty = prior_precision * coefficients
        return value + penalty @ coefficients, by_lane @ design + 2 * penalty

    bounds = [(-7, 7)] * len(prior_precision)
    best = optimize.minimize(deviance, np.zeros(len(bounds)), jac=True, method="L-BFGS-B", bounds=bounds).x
    log_factor, slope = design @ best - (design @ best).mean(), float(best[1])
    intercept = float(np.log(np.exp(log_factor - slope * signal).mean()))
    return np.exp(log_factor), Trend(intercept, slope, signal.min() - MARGIN, signal.max() + MARGIN)
