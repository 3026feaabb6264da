"""Each lane's own counts as measurements, which borrow nothing from other genes and know no groups.

The model's kappa is a posterior: where a count says little, it follows the genes that move with it. That would be
wrong in a table that goes on to a t-test. So here the only prior of a count is its gene's overall mean and spread.
"""

from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.count_model.integrals.grid import SCALE_PER_SD, integrate_with_t


class Measurements(NamedTuple):
    """The log10 of each count's `signal`, its `variance`, and the probability that it is `above` the background."""

    signal: np.ndarray
    variance: np.ndarray
    above: np.ndarray


def measure(
    count: np.ndarray, background: np.ndarray, dispersion: float, mean: np.ndarray, sd: np.ndarray
) -> Measurements:
    """Return what each count says of its own log signal. The arrays must broadcast together.

    `mean` is the log signal that a lane would have at the gene's overall mean, and `sd` is the gene's SD over all
    lanes. The prior has heavy tails, so a clear count overrules it, and so does the count of a deleted gene.
    """
    eta = integrate_with_t(count, background, dispersion, mean, sd * SCALE_PER_SD)
    return Measurements(eta.mean, eta.variance, eta.above)
