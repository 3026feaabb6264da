"""All that a fit consists of, which is also all that is saved."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from rcrnorm_pymc.counts import Counts
from rcrnorm_pymc.expression import CountKappa, GaussianKappa, Kappa, StoredKappa
from rcrnorm_pymc.study import VECTORS, Study

DIMS = VECTORS | {"sigma_gene": "gene", "cohort_mean": "gene"}


def labelled(draws: dict[str, np.ndarray], study: Study) -> xr.Dataset:
    """Return draws, each chain x draw x ..., with their dimensions named and labelled."""
    variables = {name: (("chain", "draw", DIMS.get(name))[: values.ndim], values) for name, values in draws.items()}
    posterior = xr.Dataset(variables)
    coords = {dim: np.arange(posterior.sizes[dim]) for dim in ("chain", "draw")}
    return posterior.assign_coords(
        coords | {d: v.to_numpy(str) for d, v in study.coords.items() if d in posterior.dims}
    )


def observed(study: Study, counts: bool) -> xr.Dataset:
    """Return what the likelihood is of: the counts, or their transforms."""
    tables = {"y_pos": ("positive", study.y_pos), "y_neg": ("negative", study.y_neg), "y_gene": ("gene", study.y_gene)}
    if counts:
        tables = {"y_pos": ("positive", study.data.positive.T), "y_gene": ("gene", study.data.genes.T)}
    data = xr.Dataset({name: (("lane", dim), np.asarray(y)) for name, (dim, y) in tables.items() if y.size})
    return data.assign_coords({dim: labels.to_numpy(str) for dim, labels in study.coords.items() if dim in data.dims})


@dataclass(eq=False)
class Record:
    """A fit's parts.

    `tables` holds the normalized values as lane x gene arrays. `held` holds stage 1's means where stage 2 was
    fitted at them. `kappa` holds an extension's stored draws.
    """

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
        return (CountKappa if self.settings["likelihood"] == "counts" else GaussianKappa)(self.study, self.flat())
