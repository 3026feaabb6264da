"""The priors, as plain objects that can be printed and changed."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, Self, get_args, get_type_hints

import numpy as np
import pandas as pd

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.priors.tabulated import SMALLEST_SD, Tabulated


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
        from rcrnorm_pymc.priors.from_pymc import tabulated  # PyMC is slow to import, and here the user has done so.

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
