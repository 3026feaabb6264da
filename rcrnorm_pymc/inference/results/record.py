"""All that a fit consists of, which is also all that is saved."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.least_squares import DEFAULT_TRANSFORM, TRANSFORMS, transformed
from rcrnorm_pymc.model.expression import GaussianKappa, Kappa, StoredKappa
from rcrnorm_pymc.model.interface import BuiltInModel, Draws, Outcome
from rcrnorm_pymc.model.study import SCALARS, Study


def labelled(draws: Draws, study: Study, model: BuiltInModel) -> xr.Dataset:
    """Return draws, each chain x draw x ..., with their dimensions named and labelled."""
    dims = model.dims | {"cohort_mean": ("gene",)}
    variables = {
        name: (("chain", "draw", *dims.get(name, ())[2 - values.ndim :]), values) for name, values in draws.items()
    }
    posterior = xr.Dataset(variables)
    coords = {dim: np.arange(posterior.sizes[dim]) for dim in ("chain", "draw")}
    return posterior.assign_coords(
        coords | {d: v.to_numpy(str) for d, v in study.coords.items() if d in posterior.dims}
    )


def values_to_hold(stage_1: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the value at which stage 2 holds each variable of stage 1.

    That is its posterior mean, except for sigma_d. Six positives leave sigma_d so uncertain that its mean would make
    absolute intervals too narrow. Its root mean square gives the genes' probe effects their full variance.
    """
    values = stage_1.map(lambda draws: draws.mean(("chain", "draw")))
    if "sigma_d" in stage_1:
        values["sigma_d"] = (stage_1["sigma_d"] ** 2).mean() ** 0.5
    return {str(name): value.to_numpy() for name, value in values.items()}


@dataclass(eq=False)
class Record:
    """A fit's parts.

    `model` is the built-in model that was fitted, or the one that an extension started from.
    `tables` holds the normalized values as lane x gene arrays. `held` holds stage 1's means where stage 2 was
    fitted at them. `kappa` holds an extension's stored draws, and `derived` the draws of the built-in model's
    parameters that its posterior lacks or defines otherwise. New lanes keep what their scores need of their `cohort`.
    """

    model: BuiltInModel
    data: Counts
    study: Study
    idata: xr.DataTree
    settings: dict[str, Any]
    tables: dict[str, np.ndarray] = field(default_factory=dict)
    held: dict[str, np.ndarray] = field(default_factory=dict)
    kappa: np.ndarray | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    derived: Draws = field(default_factory=dict)
    cohort: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def posterior(self) -> xr.Dataset:
        """The posterior draws."""
        return self.idata["posterior"].to_dataset()

    @property
    def constants(self) -> Draws:
        """The arrays that the last stages estimated once, and then held fixed."""
        group = self.idata["constant_data"].to_dataset() if "constant_data" in self.idata else {}
        return {str(name): values.to_numpy() for name, values in group.items()}

    def loading(self) -> xr.DataArray | None:
        """Return draws of each lane's amount and quality of RNA, unless an extension has no such parameter."""
        posterior = self.posterior
        if "phi" not in posterior or posterior["phi"].dims[2:] != ("lane",):
            return None
        return posterior["phi"] - posterior.get("shared_level", 0)

    def add(self, outcome: Outcome) -> None:
        """Add further draws, whose chains lie end to end, with their notes and warnings."""
        if outcome.draws:
            shape = (self.posterior.sizes["chain"], self.posterior.sizes["draw"])
            draws = {name: values.reshape(*shape, *values.shape[1:]) for name, values in outcome.draws.items()}
            self.idata["posterior"] = self.posterior.assign(labelled(draws, self.study, self.model))
        if outcome.constants:
            arrays = {name: values[None, None] for name, values in outcome.constants.items()}
            self.idata["constant_data"] = labelled(arrays, self.study, self.model).isel(chain=0, draw=0, drop=True)
        self.notes += tuple(outcome.notes)
        self.warnings += tuple(outcome.warnings)

    def as_fitted(self) -> xr.Dataset:
        """Return the draws that the genes were fitted with: stage 1's means in place of its draws, if held."""
        posterior = self.posterior
        held = {n: (posterior[n].dims, np.broadcast_to(v, posterior[n].shape)) for n, v in self.held.items()}
        return posterior.assign(held)

    def flat(self) -> dict[str, np.ndarray]:
        """Return `as_fitted` with the chains end to end."""
        return {
            str(name): values.to_numpy().reshape(-1, *values.shape[2:]) for name, values in self.as_fitted().items()
        }

    def as_counts(self) -> np.ndarray:
        """Return the normalized values as counts, by equations (4)-(5) with the average line and with phi at zero."""
        parameters, kappa = self.flat() | self.derived, self.tables["mean"]
        means = {name: parameters[name].mean(axis=0) for name in ("mu_a", "mu_b", "d_gene") if name in parameters}
        added = 0 if self.model.models_background or self.settings["transform"] != DEFAULT_TRANSFORM else 1
        if self.model.models_background and not self.data.has_titration:
            y = kappa
        elif len(means) == 3 and self.settings["transform"] in TRANSFORMS:
            y = means["mu_a"] + means["mu_b"] * kappa + means["d_gene"]
        else:  # A model of the user's own has no such line, so each gene keeps the mean log of its counts.
            y, added = kappa - kappa.mean(axis=0) + transformed(self.study.data.genes).mean(axis=1), 1
        return np.maximum(10**y - added, 0)

    def kappa_given_draws(self) -> Kappa:
        """Return kappa's distribution given each draw."""
        if self.kappa is not None:
            return StoredKappa(self.study, {"kappa": self.kappa})
        return self.built_in_kappa()

    def built_in_kappa(self) -> GaussianKappa:
        """Return kappa as the built-in model has it, at the draws of its parameters."""
        known = {*SCALARS, *self.model.dims, "sigma_spread", "sigma_shared", "sigma_shared_rest", "cohort_mean"}
        own = {name: values for name, values in self.flat().items() if name in known}
        return self.model.kappa(self.study, own | self.derived)
