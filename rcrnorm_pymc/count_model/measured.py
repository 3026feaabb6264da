"""Counts as plain measurements in log10, for the stages that follow the sampler."""

from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.count_model.likelihood import count_variance, normal_likeness

CLEAR_SDS = 3  # How far a count must lie above its background to be a measurement, in SDs of that background.


class Measured(NamedTuple):
    """What each lane measures of each gene, in log10, and the variance of that: lane x gene.

    `slope_variance` is, for each lane, the variance that doubt about its slope gives to the gap between its
    housekeepers and its regular genes. They differ in brightness, so a wrong slope moves the housekeepers together.
    """

    value: np.ndarray
    variance: np.ndarray
    slope_variance: np.ndarray | float = 0.0


def log_signals(count: np.ndarray, background: np.ndarray, dispersion: float) -> Measured:
    """Return the log of each count less its background. The variance is infinite for a count at background."""
    centre, precision = normal_likeness(count, background, dispersion)
    is_clear = count - background > CLEAR_SDS * np.sqrt(count_variance(0.0, background, dispersion))
    return Measured(centre, np.where(is_clear, 1 / precision, np.inf))
