"""What `fit`, `load`, `Fit.normalize` and the report ask of a built-in model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.least_squares import DEFAULT_TRANSFORM, Transform
from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.expression import GaussianKappa, Tables
from rcrnorm_pymc.model.priors import CalibrationPriors
from rcrnorm_pymc.model.study import VECTORS, PriorChoice, Study, with_labels

if TYPE_CHECKING:
    from rcrnorm_pymc.model.blocks import Blocks

type Draws = dict[str, np.ndarray]

OF_EACH_LANE = ("a", "b", "phi", "shared_level", "lane_noise")


class Run(NamedTuple):
    """A sampler's `draws`, as chain x draw x ..., the `seconds` that they took, and the sweeps for each of them."""

    draws: Draws
    seconds: float
    thin: int


class Outcome(NamedTuple):
    """Some draws, as draw x ..., with what the user should be told of them, and their study if that was changed.

    `constants` are arrays that were estimated once and then held fixed, and that new lanes will need.
    """

    draws: Draws
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    study: Study | None = None
    constants: Mapping[str, np.ndarray] = {}

    def followed_by(self, later: Outcome) -> Outcome:
        """Return this outcome together with that of a later stage."""
        notes, warnings = (*self.notes, *later.notes), (*self.warnings, *later.warnings)
        return Outcome(self.draws | later.draws, notes, warnings, self.study, {**self.constants, **later.constants})


class Reference(NamedTuple):
    """A cohort that new lanes are normalized against: its study, some of its draws, its constants and settings."""

    study: Study
    draws: Draws
    constants: Draws
    settings: Mapping[str, Any]

    @property
    def shared(self) -> Draws:
        """The draws of all that a new lane has in common with the cohort."""
        return {name: values for name, values in self.draws.items() if name not in OF_EACH_LANE}


def each_lane(study: Study, seed: int, draw: Callable[[np.random.Generator, Study], Draws]) -> Draws:
    """Draw each lane's own parameters from the same seed, so that they do not depend on which lanes come with it."""
    lanes = [draw(np.random.default_rng(seed), study.reordered(np.array([i]))) for i in range(len(study.y_gene))]
    return {name: np.hstack([lane[name] for lane in lanes]) for name in lanes[0]}


class BuiltInModel(ABC):
    """One model with everything that is its own. To add one, subclass this and list it in `inference.registry`.

    Attributes
    ----------
    name : str
        What users call it.
    description : str
        What it does, in a sentence for a paper's methods.
    likelihood : str
        What it describes: "counts" or "log counts". Only fits that agree in this can be ranked.
    priors_type : type
        The dataclass of its priors.
    anchored : bool
        Whether the lines are fitted to the positives alone, before the genes.
    models_background : bool
        Whether it tells a gene's signal from its background.
    corrects_lots : bool
        Whether it can use lots and replicates.
    sweeps : tuple of str
        The variants of its Gibbs sampler.
    latent : tuple of str
        The variables of its PyMC model that only NUTS needs, and that a fit does not keep.
    reference_draws : int
        The most draws of a cohort that a new lane is normalized against.
    """

    name: str
    description: str
    likelihood: str
    priors_type: type[CalibrationPriors]
    anchored: bool = True
    models_background: bool = False
    corrects_lots: bool = False
    sweeps: tuple[str, ...] = ("collapsed",)
    latent: tuple[str, ...] = ()
    reference_draws: int = 2000

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each parameter that is not a scalar. One that has fewer has the last of these."""
        return {name: (dim,) for name, dim in VECTORS.items()} | {"sigma_gene": ("gene",)}

    @abstractmethod
    def prepare(self, data: Counts, priors: PriorChoice = None, transform: Transform = DEFAULT_TRANSFORM) -> Study:
        """Set unusable lanes aside, transform the counts and settle the priors."""

    def require_lots(self) -> None:
        """Refuse, unless it can use lots and replicates."""
        if not self.corrects_lots:
            raise InputError(
                f"The {self.name} model cannot use a batch or replicates. Fit the counts model (--model counts)."
            )

    def with_lots(self, study: Study, batch: str | None, replicates: str | None) -> Study:
        """Return the study with its lots and replicates, at least one of which is named."""
        self.require_lots()
        return with_labels(study, batch, replicates)

    @abstractmethod
    def blocks(self) -> Blocks:
        """Return its PyMC blocks. PyMC must not be imported before this is called."""

    @abstractmethod
    def tune_and_thin(self, study: Study, sweep: str, *, until_precise: bool) -> tuple[int, int]:
        """Return the `tune` and `thin` that its Gibbs sampler needs."""

    @abstractmethod
    def sample(self, study: Study, schedule: Schedule, rng: np.random.Generator, sweep: str) -> Run:
        """Run its Gibbs sampler."""

    def judge_run(self, study: Study, draws: Draws) -> tuple[list[str], list[str]] | None:
        """Return why a Gibbs run has not converged, and any further doubts, if the model has its own rule."""
        return None

    @abstractmethod
    def kappa(self, study: Study, draws: Draws) -> GaussianKappa:
        """Return the distribution of kappa given each draw."""

    @abstractmethod
    def new_lanes(self, reference: Reference, study: Study, seed: int) -> Outcome:
        """Return the draws of a study of new lanes, one for each of the reference's."""

    def require_relative_to(self, relative_to: str | None) -> None:
        """Refuse, unless its values can be measured from that."""
        if relative_to not in (None, "panel"):
            raise InputError(
                f"The {self.name} model keeps the paper's phi, so relative_to can only be 'panel'. To measure from the "
                "housekeepers, fit the counts model (--model counts)."
            )

    def last_stage(self, kappa: Any, relative_to: str | None, rng: np.random.Generator, workers: int) -> Outcome:
        """Return further parameters that are drawn after either sampler has finished, given the model's `Kappa`."""
        return Outcome({})

    def warnings(self, study: Study, posterior: xr.Dataset, tables: Tables) -> list[str]:
        """Return the signs that it does not suit the study, given its normalized values."""
        return []

    def notes(self, study: Study, tables: Tables) -> list[str]:
        """Return what a user should know of its normalized values."""
        return []

    def observed_tables(self, study: Study) -> dict[str, np.ndarray]:
        """Return what its likelihood describes, as lanes x probes."""
        return {"y_pos": study.y_pos, "y_neg": study.y_neg, "y_gene": study.y_gene}

    def observed(self, study: Study) -> xr.Dataset:
        """Return `observed_tables` with their labels, for ArviZ."""
        probes = {"y_pos": "positive", "y_neg": "negative", "y_gene": "gene"}
        data = xr.Dataset({n: (("lane", probes[n]), y) for n, y in self.observed_tables(study).items() if y.size})
        return data.assign_coords({d: labels.to_numpy(str) for d, labels in study.coords.items() if d in data.dims})
