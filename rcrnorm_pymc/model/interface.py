"""What `fit`, `load`, `Fit.normalize` and the report ask of a built-in model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.least_squares import DEFAULT_TRANSFORM, Transform
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.expression import Kappa
from rcrnorm_pymc.model.priors import CalibrationPriors
from rcrnorm_pymc.model.study import VECTORS, PriorChoice, Study

if TYPE_CHECKING:
    from rcrnorm_pymc.model.blocks import Blocks

type Draws = dict[str, np.ndarray]
type LaneSampler = Callable[[np.random.Generator, Study, Draws], Draws]


class BuiltInModel(ABC):
    """One model with everything that is its own. To add one, subclass this and list it in `inference.registry`.

    Attributes
    ----------
    name : str
        What users call it.
    likelihood : str
        What it describes: "counts" or "log counts". Only fits that agree in this can be ranked.
    priors_type : type
        The dataclass of its priors.
    anchored : bool
        Whether the lines are fitted to the positives alone, before the genes.
    models_background : bool
        Whether it tells a gene's signal from its background.
    sweeps : tuple of str
        The variants of its Gibbs sampler.
    latent : tuple of str
        The variables of its PyMC model that only NUTS needs, and that a fit does not keep.
    reference_draws : int
        The most draws of a cohort that a new lane is normalized against.
    """

    name: str
    likelihood: str
    priors_type: type[CalibrationPriors]
    anchored: bool = True
    models_background: bool = False
    sweeps: tuple[str, ...] = ("collapsed",)
    latent: tuple[str, ...] = ()
    reference_draws: int = 2000

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each parameter that is not a scalar."""
        return {name: (dim,) for name, dim in VECTORS.items()}

    @abstractmethod
    def prepare(self, data: Counts, priors: PriorChoice = None, transform: Transform = DEFAULT_TRANSFORM) -> Study:
        """Set unusable lanes aside, transform the counts and settle the priors."""

    @abstractmethod
    def blocks(self) -> Blocks:
        """Return its PyMC blocks. PyMC must not be imported before this is called."""

    @abstractmethod
    def tune_and_thin(self, study: Study, sweep: str) -> tuple[int, int]:
        """Return the `tune` and `thin` that its Gibbs sampler needs."""

    @abstractmethod
    def sample(self, study: Study, schedule: Schedule, rng: np.random.Generator, sweep: str) -> tuple[Draws, float]:
        """Run its Gibbs sampler. Return the draws, as chain x draw x ..., and the seconds that they took."""

    @abstractmethod
    def kappa(self, study: Study, draws: Draws) -> Kappa:
        """Return the distribution of kappa given each draw."""

    @abstractmethod
    def new_lane_sampler(self, cohort: Study, transform: str) -> LaneSampler:
        """Return a function that draws one new lane's a, b and phi for each of the cohort's draws."""

    def warnings(self, study: Study, posterior: xr.Dataset) -> list[str]:
        """Return the signs that it does not suit the study."""
        return []

    def observed_tables(self, study: Study) -> dict[str, np.ndarray]:
        """Return what its likelihood describes, as lanes x probes."""
        return {"y_pos": study.y_pos, "y_neg": study.y_neg, "y_gene": study.y_gene}

    def observed(self, study: Study) -> xr.Dataset:
        """Return `observed_tables` with their labels, for ArviZ."""
        probes = {"y_pos": "positive", "y_neg": "negative", "y_gene": "gene"}
        data = xr.Dataset({n: (("lane", probes[n]), y) for n, y in self.observed_tables(study).items() if y.size})
        return data.assign_coords({d: labels.to_numpy(str) for d, labels in study.coords.items() if d in data.dims})
