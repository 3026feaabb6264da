"""The paper's priors, which are centred on crude estimates from the data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rcrnorm_pymc.controls.detection import usable
from rcrnorm_pymc.controls.least_squares import DEFAULT_TRANSFORM, Transform, crude_estimates
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.priors.families import CalibrationPriors, InverseGamma, LocationPrior, Normal, SDPrior, Uniform

PRESETS = ("published", "diffuse", "metanorm", "weak")
# The typical SDs of the "weak" preset. Each prior puts 95% of its weight between 0.55 and 2.6 times this.
TYPICAL_SDS = {
    **{"sigma_a": 0.13, "sigma_b": 0.02, "sigma_d": 0.13, "sigma_d_neg": 0.22},
    **{"sigma_e": 0.04, "sigma_e_neg": 0.18, "sigma_kappa_hk": 0.13, "sigma_kappa": 0.27},
}
WEAK_MEAN_SD = 0.25
# Floors that keep a prior proper when a gene is constant or all lanes are alike.
MIN_GENE_SD, MIN_SPREAD = 0.05, 1e-3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Priors(CalibrationPriors):
    """The priors of the ``paper`` and ``anchored`` models. Make them with `Priors.from_data`.

    All but `lam` and `phi` may also be any continuous PyMC distribution: see `replace`.

    Attributes
    ----------
    mu_a, mu_b : Normal
        The mean intercept and slope of the lanes.
    c : Uniform
        The background, in log10 fM.
    lam, phi : Uniform
        Each gene's mean expression and each lane's loading. The loadings also sum to zero.
    sigma_a, sigma_b, sigma_d, sigma_d_neg, sigma_e, sigma_e_neg, sigma_kappa_hk, sigma_kappa : InverseGamma
        The prior of each one's square.
    """

    lam: Uniform
    phi: Uniform
    c: LocationPrior = Uniform(-6.0, -1.0)
    sigma_d_neg: SDPrior = InverseGamma()
    sigma_e_neg: SDPrior = InverseGamma()
    sigma_kappa_hk: SDPrior = InverseGamma()
    sigma_kappa: SDPrior = InverseGamma()

    @classmethod
    def from_data(
        cls,
        data: Counts,
        preset: str = "published",
        *,
        m: float = 3.0,
        lambda_range: str = "sd",
        transform: Transform = DEFAULT_TRANSFORM,
        **overrides: Any,
    ) -> Priors:
        """Centre the priors on crude estimates, as the paper does.

        Parameters
        ----------
        data : Counts
            The raw counts.
        preset : {"published", "diffuse", "metanorm", "weak"}, default "published"
            The priors of mu_a and mu_b: as tight as the paper's Table 1 implies, as wide as the jackknife
            standard error, or fixed at the values of Barth et al. (2024). "weak" gives those two, c, lambda and every
            SD a weakly informative prior, under which simulated counts look like real ones.
        m : float, default 3
            How many standard errors or deviations each prior reaches from its centre.
        lambda_range : {"sd", "range"}, default "sd"
            Bound each gene at its mean +- m SD, or from its minimum - SD to its maximum + SD.
        transform : str or callable, default "log10(x+1)"
            How counts become Y. Give `fit` the same.
        **overrides
            Any prior by name, such as ``c=Uniform(-5, 0)`` or ``sigma_b=pm.HalfNormal.dist(0.05)``.
        """
        if preset not in PRESETS:
            raise InputError(f"Unknown prior preset {preset!r}. Choose from {listed(PRESETS)}.")
        if lambda_range not in ("sd", "range"):
            raise InputError(f"Unknown lambda_range {lambda_range!r}. Choose 'sd' or 'range'.")
        data = usable(data)
        crude, lanes, regular = crude_estimates(data, transform), len(data.lanes), int((~data.housekeeping).sum())

        if preset == "weak":
            mu_a, mu_b = Normal(2.4, 0.4), Normal(1.0, 0.08)
            c = crude.c if np.isfinite(crude.c) else -2.0
            weak = {name: InverseGamma(2.0, 1.7 * sd**2) for name, sd in TYPICAL_SDS.items()}
            overrides = weak | {"c": Uniform(float(min(-2.6, c - 0.7)), float(max(-1.0, c + 0.7)))} | overrides
        elif preset == "metanorm":
            mu_a, mu_b = Normal(2.3565, 0.0608), Normal(0.9518, 0.0166)
        else:
            shrink = np.sqrt(2 / (lanes * (lanes - 2)) if preset == "published" else 1 / lanes)
            mu_a, mu_b = (
                Normal(float(v.mean()), float(m * shrink * max(v.std(ddof=1), MIN_SPREAD))) for v in (crude.a, crude.b)
            )

        x = pd.DataFrame(crude.x_gene, data.genes.index)
        sd = x.std(axis=1).clip(lower=MIN_GENE_SD)
        if preset == "weak":  # A gene's mean is known but for its probe's effect, however much the lanes vary.
            lam = Uniform(x.mean(axis=1) - m * WEAK_MEAN_SD, x.mean(axis=1) + m * WEAK_MEAN_SD)
        elif lambda_range == "sd":
            lam = Uniform(x.mean(axis=1) - m * sd, x.mean(axis=1) + m * sd)
        else:
            lam = Uniform(x.min(axis=1) - sd, x.max(axis=1) + sd)

        phi = pd.Series(crude.phi, data.lanes)
        se = max(crude.sigma_kappa, MIN_SPREAD) * np.sqrt((lanes - 1) / (lanes * regular))
        return cls(mu_a=mu_a, mu_b=mu_b, lam=lam, phi=Uniform(phi - m * se, phi + m * se)).replace(**overrides)
