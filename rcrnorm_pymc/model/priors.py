"""The priors, as plain objects that can be printed and changed."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, Self, get_args, get_type_hints

import numpy as np
import pandas as pd

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.least_squares import DEFAULT_TRANSFORM, Transform, crude_estimates
from rcrnorm_pymc.data.usable import usable
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.model.tabulated import SMALLEST_SD, Tabulated

PRESETS = ("published", "diffuse", "metanorm", "weak")
# The typical SDs of the "weak" preset. Each prior puts 95% of its weight between 0.55 and 2.6 times this.
TYPICAL_SDS = {
    **{"sigma_a": 0.13, "sigma_b": 0.02, "sigma_d": 0.13, "sigma_d_neg": 0.22},
    **{"sigma_e": 0.04, "sigma_e_neg": 0.18, "sigma_kappa_hk": 0.13, "sigma_kappa": 0.27},
}
WEAK_MEAN_SD = 0.25
# Floors that keep a prior proper when a gene is constant or all lanes are alike.
MIN_GENE_SD, MIN_SPREAD = 0.05, 1e-3


@dataclass(frozen=True)
class Normal:
    """A normal prior with mean `mu` and standard deviation `sigma`."""

    mu: float
    sigma: float

    def __post_init__(self) -> None:
        """Refuse an improper prior."""
        if not (np.isfinite(self.mu) and 0 < self.sigma < np.inf):
            raise InputError(f"{self} is not a distribution. Give a finite mean and a sigma above zero.")


@dataclass(frozen=True)
class LogNormal:
    """A prior on an SD, whose natural logarithm is normal with mean `mu` and standard deviation `sigma`."""

    mu: float
    sigma: float

    def __post_init__(self) -> None:
        """Refuse an improper prior."""
        Normal(self.mu, self.sigma)


@dataclass(frozen=True)
class InverseGamma:
    """An inverse-gamma prior on a *variance*, with shape `alpha` and scale `beta`."""

    alpha: float = 0.01
    beta: float = 0.01

    def __post_init__(self) -> None:
        """Refuse an improper prior."""
        if not (0 < self.alpha < np.inf and 0 < self.beta < np.inf):
            raise InputError(f"{self} is not a distribution. Give an alpha and a beta above zero.")


@dataclass(frozen=True, eq=False, repr=False)
class Uniform:
    """A uniform prior. Each bound is a number, or a Series with one value per gene or lane."""

    lower: float | pd.Series
    upper: float | pd.Series

    def __post_init__(self) -> None:
        """Refuse an empty or endless range."""
        width = np.asarray(self.upper - self.lower)
        if not (np.isfinite(width) & (width > 0)).all():
            raise InputError("A uniform prior needs finite bounds, each lower bound below its upper bound.")

    def bounds(self, labels: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and upper bounds of the given genes or lanes, matched by name."""
        both = pd.DataFrame({"lower": self.lower, "upper": self.upper}, index=labels, dtype=float)
        if (absent := both.isna().any(axis=1)).any():
            raise InputError(f"The priors have no bounds for {listed(labels[absent])}. Make them from the same data.")
        return np.array(both["lower"]), np.array(both["upper"])

    def __repr__(self) -> str:
        """Show scalar bounds, or the range of many."""
        lower, upper = (
            f"<{len(b)} values, {b.min():.3g} to {b.max():.3g}>" if isinstance(b, pd.Series) else f"{b:g}"
            for b in (self.lower, self.upper)
        )
        return f"Uniform(lower={lower}, upper={upper})"


# A field with one of these two types may also be given a PyMC distribution, which then becomes `Tabulated`.
LocationPrior = Normal | Uniform | Tabulated
SDPrior = InverseGamma | LogNormal | Uniform | Tabulated
ScalarPrior = LocationPrior | SDPrior


def _scalar_prior(name: str, prior: Any, *, is_sd: bool) -> ScalarPrior:
    """Return the prior of one number, or refuse what cannot be one."""
    if type(prior).__module__.startswith("pytensor."):
        from rcrnorm_pymc.model.pymc_priors import tabulated  # PyMC is slow to import, and here the user has done so.

        return tabulated(name, prior, positive=is_sd)
    families = get_args(SDPrior if is_sd else LocationPrior)
    if not isinstance(prior, families):
        raise InputError(
            f"The prior of {name} is of the type {type(prior).__name__}. Give an rcr.{families[0].__name__}, or a PyMC "
            f"distribution such as pm.{'HalfNormal.dist(0.5)' if is_sd else 'StudentT.dist(4, mu=0, sigma=1)'}."
        )
    if isinstance(prior, Uniform) and (np.ndim(prior.lower) or np.ndim(prior.upper)):
        raise InputError(f"{name} is one number, so each bound of its prior must be one number too.")
    if is_sd and isinstance(prior, Uniform | Tabulated) and prior.lower < 0:
        raise InputError(f"{name} is a standard deviation, but its prior reaches below zero. Let it start at 0.")
    if is_sd and isinstance(prior, Uniform) and prior.lower < SMALLEST_SD:
        return Uniform(SMALLEST_SD, prior.upper)
    return prior


def normal_approximation(prior: LocationPrior) -> Normal:
    """Return the normal with a prior's median and central 68%. It serves for starting values and step sizes."""
    if isinstance(prior, Normal):
        return prior
    levels = np.array([0.1587, 0.5, 0.8413])
    low, median, high = (
        prior.lower + levels * (prior.upper - prior.lower) if isinstance(prior, Uniform) else prior.quantile(levels)
    )
    return Normal(float(median), float(high - low) / 2)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CalibrationPriors:
    """The priors of equation (2), which every model has."""

    mu_a: LocationPrior
    mu_b: LocationPrior
    sigma_a: SDPrior = InverseGamma()
    sigma_b: SDPrior = InverseGamma()
    sigma_d: SDPrior = InverseGamma()
    sigma_e: SDPrior = InverseGamma()

    def __post_init__(self) -> None:
        """Tabulate the PyMC distributions, and refuse priors that do not suit their parameter."""
        for name, kind in get_type_hints(type(self)).items():
            prior = getattr(self, name)
            if kind in (LocationPrior, SDPrior):
                object.__setattr__(self, name, _scalar_prior(name, prior, is_sd=kind == SDPrior))
            elif kind in get_args(ScalarPrior) and not isinstance(prior, kind):
                raise InputError(
                    f"{name} is an array, so its prior must be a {kind.__name__}. For another family, swap a block."
                )
            elif kind is float and not isinstance(prior, Real):
                raise InputError(f"{name} is held fixed, so it takes a number and not a {type(prior).__name__}.")

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some priors changed, as in ``priors.replace(sigma_kappa=pm.HalfNormal.dist(0.5))``.

        A parameter that is one number takes any continuous PyMC distribution, and is still fitted by Gibbs sampling.
        For an SD that is the prior of the SD itself, truncated at zero. Only `InverseGamma` is a prior of its square.
        """
        names = [field.name for field in fields(self)]
        if unknown := [name for name in changes if name not in names]:
            raise InputError(f"There is no prior named {unknown[0]!r}. Choose from {listed(names, 20)}.")
        return replace(self, **changes)

    def __repr__(self) -> str:
        """Show one prior per line."""
        lines = "".join(f"    {field.name}={getattr(self, field.name)},\n" for field in fields(self))
        return f"{type(self).__name__}(\n{lines})"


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
