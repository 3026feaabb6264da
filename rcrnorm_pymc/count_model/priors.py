"""The priors of the count model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rcrnorm_pymc.count_model.background import probe_background
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.least_squares import crude_estimates, usable
from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.model.priors import CalibrationPriors, InverseGamma, Normal

# The prior SD of a gene's mean in one lot, in log10. It is wide, because it holds both the lot's effect and any real
# difference between the lots' samples. Stage 3 tells the two apart.
SHIFT_SD = 0.25


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CountPriors(CalibrationPriors):
    """The priors of the ``counts`` model. Make them with `CountPriors.from_data`.

    Attributes
    ----------
    mu_a, mu_b : Normal
        The mean intercept and slope. With the background removed, signal is close to proportional to amount.
    sigma_a, sigma_b, sigma_d, sigma_e : InverseGamma
        The prior of each one's square.
    lam, phi : Normal
        Each gene's mean expression and each lane's loading. The loadings sum to zero, so their `mu` is unused.
    log_sigma_kappa : Normal
        The natural log of the typical gene's SD, for housekeepers and for regular genes.
    sigma_spread : InverseGamma
        The variance of the natural log of a gene's SD around the typical one.
    log_rho : Normal
        The natural log of a probe's own background, as a multiple of the mean negative control. It is cut off 2.5 SDs
        above its mean.
    dispersion : float
        The squared coefficient of variation of one probe's background from lane to lane. It is held fixed.
    ligation : float
        On a miRNA panel, a probe's expected background also holds the lane's POS_A count times the number after the
        pipe in its name, and times this. Give 0.0 to ignore those numbers.
    """

    lam: Normal
    mu_a: Normal = Normal(2.4, 1.0)
    mu_b: Normal = Normal(1.0, 0.02)
    sigma_d: InverseGamma = InverseGamma(0.01, 0.001)  # A scale of 0.01 rivals the six positives' sum of squares.
    phi: Normal = Normal(0.0, 1.0)
    log_sigma_kappa: Normal = Normal(-1.6, 1.0)
    sigma_spread: InverseGamma = InverseGamma(3.0, 0.5)
    log_rho: Normal = Normal(-0.1, 0.5)
    dispersion: float = 0.05
    ligation: float = 1.0

    def __post_init__(self) -> None:
        """Refuse a dispersion outside the range in which the likelihood is computed well."""
        if not 0 < self.dispersion <= 1:
            raise InputError(f"The dispersion is {self.dispersion}. Give a number above 0 and at most 1.")
        if not 0 <= self.ligation < np.inf:
            raise InputError(f"ligation is {self.ligation}. Give a number of at least 0.")

    @classmethod
    def from_data(cls, data: Counts, **overrides: Any) -> CountPriors:
        """Centre lambda's prior on the panel's crude gene means, and take the background's from the negatives.

        Any prior can be overridden by name.
        """
        data = usable(data)
        means = crude_estimates(data).x_gene.mean(axis=1)
        # Background hides how low the weak genes go, so the prior reaches further than the crude means do.
        lam = Normal(float(means.mean() - 0.25), float(np.hypot(means.std(), 0.5)))
        return cls(lam=lam, **probe_background(data, np.zeros(len(data.lanes), int))._asdict()).replace(**overrides)
