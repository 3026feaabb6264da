"""All that a fit consists of, which is also all that is saved."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.model.expression import Kappa, StoredKappa
from rcrnorm_pymc.model.interface import BuiltInModel, Draws, Outcome
from rcrnorm_pymc.model.study import Study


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


@dataclass(eq=False)
class Record:
    """A fit's parts.

    `model` is the built-in model that was fitted, or the one that an extension started from.
    `tables` holds the normalized values as lane x gene arrays. `held` holds stage 1's means where stage 2 was
    fitted at them. `kappa` holds an extension's stored draws.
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

    @property
    def posterior(self) -> xr.Dataset:
        """The posterior draws."""
        return self.idata["posterior"].to_dataset()

    def add(self, outcome: Outcome) -> None:
        """Add further draws, whose chains lie end to end, with their notes and warnings."""
        if outcome.draws:
            shape = (self.posterior.sizes["chain"], self.posterior.sizes["draw"])
            draws = {name: values.reshape(*shape, *values.shape[1:]) for name, values in outcome.draws.items()}
            self.idata["posterior"] = self.posterior.assign(labelled(draws, self.study, self.model))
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

    def kappa_given_draws(self) -> Kappa:
        """Return kappa's distribution given each draw."""
        if self.kappa is not None:
            return StoredKappa(self.study, {"kappa": self.kappa})
        return self.model.kappa(self.study, self.flat())
