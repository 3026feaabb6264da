"""The priors of the count model."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from rcrnorm_pymc.controls.detection import usable
from rcrnorm_pymc.controls.least_squares import crude_estimates
from rcrnorm_pymc.count_model.model.background import probe_background
from rcrnorm_pymc.count_model.model.housekeepers import HOUSEKEEPER_SCALE
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.priors.families import CalibrationPriors, InverseGamma, LocationPrior, LogNormal, Normal, SDPrior

TYPICAL_SD = LogNormal(-1.6, 1.0)  # Around 0.2 in log10, which is a 1.6-fold difference.


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CountPriors(CalibrationPriors):
    """The priors of the ``counts`` model. Make them with `CountPriors.from_data`.

    The prior of a parameter that is one number may be any continuous PyMC distribution: see `replace`.

    Attributes
    ----------
    mu_a, mu_b : Normal
        The mean intercept and slope. With the background removed, signal is close to proportional to amount.
    sigma_a, sigma_b, sigma_d, sigma_e : InverseGamma
        The prior of each one's square.
    lam, phi : Normal
        Each gene's mean expression and each lane's loading. The loadings sum to zero, so their `mu` is unused.
    sigma_kappa, sigma_kappa_hk : LogNormal
        The SD of a typical regular gene and of a typical housekeeper, beyond what genes have in common.
    log_sigma_kappa : Normal
        Sets both of those at once, by the distribution of their natural log.
    sigma_spread : InverseGamma
        The variance of the natural log of a gene's SD around the typical one.
    sigma_level : LogNormal
        The scale of the level that all regular genes of a sample share.
    log_sigma_column : Normal
        The natural log of the scale of the genes' coefficients on a factor, a lot or a column of a formula.
    housekeeper_scale : float
        The scale of a housekeeper's coefficient on a factor or a kept column, as a share of a regular gene's. A smaller
        one trusts the housekeepers more firmly to say where "no change" lies.
    level_slope_sd, score_slope_sd : float
        The SDs of the slopes with which the samples' level and their factor scores follow a column of a
        formula, per SD of that column. The second also serves for lots.
    mu_technical, sigma_technical_spread, sigma_lane_noise : LogNormal
        With replicates: the typical gene's technical error, the SD of its natural log over genes, and that over lanes.
    lane_noise_slope : Normal
        With replicates: the slope of the natural log of a lane's technical error on the log10 of its signal.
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
    mu_a: LocationPrior = Normal(2.4, 1.0)
    mu_b: LocationPrior = Normal(1.0, 0.02)
    sigma_d: SDPrior = InverseGamma(0.01, 0.001)  # A scale of 0.01 rivals the six positives' sum of squares.
    sigma_b: SDPrior = InverseGamma(1.0, 0.0001)  # The paper's prior would not let the slopes agree within 0.02.
    phi: Normal = Normal(0.0, 1.0)
    sigma_kappa: SDPrior = TYPICAL_SD
    sigma_kappa_hk: SDPrior = TYPICAL_SD
    log_sigma_kappa: Normal = Normal(TYPICAL_SD.mu, TYPICAL_SD.sigma)
    sigma_spread: SDPrior = InverseGamma(3.0, 0.5)
    sigma_level: SDPrior = LogNormal(-4.5, 0.8)  # Around 0.01, because the factors hold most of what genes share.
    log_sigma_column: Normal = Normal(-5.0, 2.0)  # Wide, so that a factor that is not there can all but vanish.
    housekeeper_scale: float = HOUSEKEEPER_SCALE
    level_slope_sd: float = 0.5  # Wide: two equal groups may differ ten-fold in all their regular genes.
    score_slope_sd: float = 5.0  # Wide: two tissues lie many within-tissue SDs apart.
    mu_technical: SDPrior = LogNormal(-3.2, 0.7)  # Around 0.04, as in the lung study's positives.
    sigma_technical_spread: SDPrior = LogNormal(-0.7, 0.4)  # Around 0.5.
    sigma_lane_noise: SDPrior = LogNormal(-1.2, 0.5)  # Around 0.3.
    lane_noise_slope: LocationPrior = Normal(0.0, 0.5)  # An error that goes as 1 / root(RNA) has the slope -1.15.
    log_rho: Normal = Normal(-0.1, 0.5)
    dispersion: float = 0.05
    ligation: float = 1.0

    def __post_init__(self) -> None:
        """Refuse numbers that make no prior, and a dispersion at which the likelihood is not computed well."""
        super().__post_init__()
        for name in ("sigma_kappa", "sigma_kappa_hk"):
            if getattr(self, name) is TYPICAL_SD:
                object.__setattr__(self, name, LogNormal(self.log_sigma_kappa.mu, self.log_sigma_kappa.sigma))
        if not 0 < self.dispersion <= 1:
            raise InputError(f"The dispersion is {self.dispersion}. Give a number above 0 and at most 1.")
        for name in ("housekeeper_scale", "level_slope_sd", "score_slope_sd"):
            if not (isinstance(value := getattr(self, name), Real) and 0 < float(value) < np.inf):
                raise InputError(f"{name} is {value!r}. Give a number above 0.")
        if not 0 <= self.ligation < np.inf:
            raise InputError(f"ligation is {self.ligation}. Give a number of at least 0.")

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some priors changed, as in ``priors.replace(sigma_kappa=pm.HalfNormal.dist(0.5))``.

        A parameter that is one number takes any continuous PyMC distribution, and is still fitted by Gibbs sampling.
        """
        follow = dict.fromkeys(("sigma_kappa", "sigma_kappa_hk"), TYPICAL_SD) if "log_sigma_kappa" in changes else {}
        return super().replace(**follow | changes)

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
