"""All that a fit consists of, which is also all that is saved."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from rcrnorm_pymc.controls.detection import genes_at_background
from rcrnorm_pymc.controls.least_squares import DEFAULT_TRANSFORM, TRANSFORMS, transformed
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.model.expression import Kappa, StoredKappa, SummarizedKappa, spread_of
from rcrnorm_pymc.model.interface import BuiltInModel, Draws
from rcrnorm_pymc.study import Options, Study


def dims_of(model: BuiltInModel, study: Study) -> dict[str, tuple[str, ...]]:
    """Return the dimensions of a model's parameters in a study. Without replicates, its specimens are its lanes."""
    specimen = "specimen" if "specimen" in study.coords else "lane"
    dims = model.dims | {"cohort_mean": ("gene",)}
    return {name: tuple(specimen if dim == "specimen" else dim for dim in own) for name, own in dims.items()}


def labelled(draws: Draws, study: Study, model: BuiltInModel) -> xr.Dataset:
    """Return draws, each chain x draw x ..., with their dimensions named and labelled."""
    dims = dims_of(model, study)
    variables = {
        name: (("chain", "draw", *dims.get(name, ())[2 - values.ndim :]), values) for name, values in draws.items()
    }
    posterior = xr.Dataset(variables)
    coords = {dim: np.arange(size) for dim, size in posterior.sizes.items()}
    return posterior.assign_coords(coords | {d: v.to_numpy(str) for d, v in study.coords.items() if d in coords})


def values_to_hold(stage_1: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the value at which stage 2 holds each variable of stage 1.

    That is its posterior mean, except for sigma_d. Six positives leave sigma_d so uncertain that its mean would make
    absolute intervals too narrow. Its root mean square gives the genes' probe effects their full variance.
    """
    values = stage_1.drop_vars("log_signal_pos", errors="ignore").map(lambda draws: draws.mean(("chain", "draw")))
    if "sigma_d" in stage_1:
        values["sigma_d"] = (stage_1["sigma_d"] ** 2).mean() ** 0.5
    return {str(name): value.to_numpy() for name, value in values.items()}


@dataclass(eq=False)
class Record:
    """A fit's parts.

    `model` is the built-in model that was fitted, or the one that an extension started from.
    `tables` holds the normalized values as lane x gene arrays. `held` holds stage 1's means where stage 2 was
    fitted at them. `kappa` holds an extension's stored draws, and `derived` the draws of the built-in model's
    parameters that its posterior lacks or defines otherwise. New lanes keep what they need of their `cohort`.
    A fit of an earlier release's count model `is_migrated`: it has its own values, and today's parameters are derived.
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
    is_migrated: bool = False
    options: Options = field(default_factory=Options)

    @property
    def posterior(self) -> xr.Dataset:
        """The posterior draws."""
        return self.idata["posterior"].to_dataset()

    def loading(self) -> xr.DataArray | None:
        """Return draws of each lane's amount and quality of RNA, unless an extension has no such parameter."""
        posterior = self.posterior
        if "phi" not in posterior or posterior["phi"].dims[2:] != ("lane",):
            return None
        return posterior["phi"] - posterior.get("shared_level", 0) * self.is_migrated

    def add_summaries(self) -> None:
        """Add the model's functions of each draw to the posterior, unless it has something of their name."""
        posterior, summaries = self.posterior, self.model.summaries(self.study, self.parameters())
        shape = (posterior.sizes["chain"], posterior.sizes["draw"])
        draws = {name: v.reshape(*shape, *v.shape[1:]) for name, v in summaries.items() if name not in posterior}
        if draws:
            added = labelled(draws, self.study, self.model)
            self.idata["posterior"] = posterior.assign({name: values.variable for name, values in added.items()})

    def summarize_draws(self, kappa: np.ndarray) -> None:
        """Take the tables from a draw of kappa for each draw of the posterior."""
        mean = kappa.mean(axis=1)
        self.tables = {
            "mean": kappa.mean(axis=0),
            "sd": kappa.std(axis=0),
            "relative_sd": (kappa - mean[:, None]).std(axis=0),
        }
        self.derived["cohort_mean"] = mean.astype(np.float32)

    def spread(self) -> np.ndarray:
        """Return each gene's SD over the lanes of the cohort."""
        return self.cohort["spread"] if "spread" in self.cohort else spread_of(self.tables)

    def about_cohort(self) -> dict[str, np.ndarray]:
        """Return what new lanes keep of this fit. "sample" numbers its replicates, and is -1 for its other lanes."""
        sample = self.study.sample_codes
        replicated = np.where(np.bincount(sample)[sample] > 1, sample, -1)
        return {"spread": self.spread(), "at_background": genes_at_background(self.study.data), "sample": replicated}

    def as_fitted(self) -> xr.Dataset:
        """Return the draws that the genes were fitted with: stage 1's means in place of its draws, if held."""
        posterior = self.posterior
        held = {n: (posterior[n].dims, np.broadcast_to(v, posterior[n].shape)) for n, v in self.held.items()}
        return posterior.assign(held)

    @property
    def has_residuals(self) -> bool:
        """Whether residuals can be had. A built-in model computes them, and an extension has kept any that it has."""
        return self.kappa is None or "residuals" in self.tables

    def flat(self) -> dict[str, np.ndarray]:
        """Return `as_fitted` with the chains end to end."""
        return {
            str(name): values.to_numpy().reshape(-1, *values.shape[2:]) for name, values in self.as_fitted().items()
        }

    def parameters(self) -> Draws:
        """Return the draws of the built-in model's parameters, with the chains end to end."""
        draws, dims = self.flat(), dims_of(self.model, self.study)
        if self.kappa is not None or "base" in self.settings:  # An extension's own vectors mean nothing to that model.
            draws = {name: values for name, values in draws.items() if name in dims or values.ndim == 1}
        return draws | self.derived

    def as_counts(self) -> np.ndarray:
        """Return each lane's measurements as counts, by equations (4)-(5) with the average line and phi at zero."""
        if "log_counts" in self.tables:
            return 10 ** self.tables["log_counts"]
        parameters, kappa = self.parameters(), self.tables["mean"]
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
        parameters = self.parameters()
        if "reference" not in self.settings:  # A cohort's relative values are measured from its own lanes.
            parameters.pop("cohort_mean", None)
        if self.is_migrated:
            return SummarizedKappa(self.study, parameters, self.tables)
        return self.model.kappa(self.study, parameters)

    def built_in_kappa(self) -> Kappa:
        """Return kappa as the built-in model has it, at the draws of its parameters."""
        return self.model.kappa(self.study, self.parameters())
