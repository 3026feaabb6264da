"""What `fit`, `load`, `Fit.normalize` and the report ask of a built-in model."""

from __future__ import annotations

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rcrnorm_pymc.controls.least_squares import DEFAULT_TRANSFORM, Transform
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.expression import Kappa, Tables
from rcrnorm_pymc.priors.families import CalibrationPriors
from rcrnorm_pymc.study import VECTORS, Options, PriorChoice, Study

if TYPE_CHECKING:
    from rcrnorm_pymc.model.blocks import Blocks

type Draws = dict[str, np.ndarray]
type Verdict = tuple[list[str], list[str]]


class Run(NamedTuple):
    """A sampler's `draws`, as chain x draw x ..., the `seconds` that they took, and the sweeps for each of them.

    A sampler that has kappa in its state also gives its summary `tables`, any `derived` draws that are no part of the
    posterior, with the chains end to end, and its own `verdict`: why it has not converged, and any further doubts.
    """

    draws: Draws
    seconds: float
    thin: int
    tables: Tables | None = None
    derived: Draws | None = None
    verdict: Verdict | None = None


class Outcome(NamedTuple):
    """The `draws` of new lanes, as draw x ..., with what the user should be told, and any changed study or tables."""

    draws: Draws
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    study: Study | None = None
    tables: Tables | None = None


class Reference(NamedTuple):
    """A cohort that new lanes are normalized against. Of its draws, those named in `of_lanes` are its lanes' own.

    `replicate` labels its lanes as the new lanes' replicates may refer to them.
    """

    study: Study
    draws: Draws
    of_lanes: Sequence[str]
    settings: Mapping[str, Any]
    replicate: pd.Series | None


def lane_streams(study: Study, seed: int) -> list[np.random.Generator]:
    """Return a generator for each new lane. It depends on the lane's name and counts, and on no other lane."""
    counts = study.data.genes.to_numpy(np.int64).T
    keys = (zlib.crc32(str(name).encode() + row.tobytes()) for name, row in zip(study.data.lanes, counts, strict=True))
    return [np.random.default_rng([seed, key]) for key in keys]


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
        The variables of its PyMC model that a fit does not keep in its posterior.
    unidentified : tuple of str
        The parameters on which chains may disagree although they agree on every value, such as a factor's sign.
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
    unidentified: tuple[str, ...] = ()

    @property
    def unjudged(self) -> tuple[str, ...]:
        """The variables that do not count when a run of NUTS is judged. Kappa does, because it is what is reported."""
        return tuple(name for name in (*self.latent, *self.unidentified) if name != "kappa")

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each parameter that is not a scalar. One that has fewer has the last of these."""
        return {name: (dim,) for name, dim in VECTORS.items()} | {"sigma_gene": ("gene",)}

    @abstractmethod
    def prepare(self, data: Counts, priors: PriorChoice = None, transform: Transform = DEFAULT_TRANSFORM) -> Study:
        """Set unusable lanes aside, transform the counts and settle the priors."""

    def with_options(self, study: Study, options: Options) -> Study:
        """Return the study with its lots, replicates and formulas, or refuse the options that it cannot use."""
        if options.relative_to not in (None, "panel"):
            raise InputError(
                f"The {self.name} model keeps the paper's phi, so relative_to can only be 'panel'. To measure from the "
                "housekeepers, fit the counts model (--model counts)."
            )
        if unusable := [name for name in options.given if name != "relative_to"]:
            raise InputError(
                f"The {self.name} model cannot use {listed(unusable)}. Fit the counts model (--model counts)."
            )
        return study

    def completed(self, blocks: Blocks) -> Blocks:
        """Return a user's blocks with any that the model cannot do without."""
        return blocks

    @abstractmethod
    def blocks(self) -> Blocks:
        """Return its PyMC blocks. PyMC must not be imported before this is called."""

    @abstractmethod
    def tune_and_thin(self, study: Study, sweep: str, *, until_precise: bool) -> tuple[int, int]:
        """Return the `tune` and `thin` that its Gibbs sampler needs."""

    @abstractmethod
    def sample(self, study: Study, schedule: Schedule, rng: np.random.Generator, sweep: str) -> Run:
        """Run its Gibbs sampler."""

    @abstractmethod
    def sample_given(
        self, study: Study, held: Mapping[str, np.ndarray] | None, schedule: Schedule, rng: np.random.Generator
    ) -> Draws:
        """Return Gibbs draws of stage 2 at a calibration that is `held`, as it is for NUTS. None holds nothing."""

    def convergence_rule(self, sampler: str) -> str:
        """Return what a run by that sampler must meet, as the end of a sentence."""
        return "every scalar parameter had an R-hat of at most 1.01 and an effective sample size of at least 400"

    def summaries(self, study: Study, draws: Draws) -> Draws:
        """Return functions of each draw that belong in the posterior beside its parameters."""
        return {}

    @abstractmethod
    def kappa(self, study: Study, draws: Draws) -> Kappa:
        """Return the distribution of kappa given each draw."""

    def measurements(
        self, study: Study, draws: Draws, spread: np.ndarray, more_loading: np.ndarray | float, workers: int = 1
    ) -> Tables:
        """Return tables of each lane's own measurements, if kappa borrows from other genes and so cannot serve."""
        return {}

    @abstractmethod
    def residuals(self, study: Study, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Return the genes' quantile residuals at the last draw, with kappa integrated out."""

    def log_likelihood(self, study: Study, draws: Draws) -> Callable[[int], np.ndarray] | None:
        """Return a function from the number of a draw to the genes' log likelihood, or None to leave that to PyMC."""
        return None

    def reference_draws(self, study: Study) -> int:
        """Return the most draws of a cohort that a new lane is normalized against."""
        return 2000

    @abstractmethod
    def new_lanes(self, reference: Reference, study: Study, seed: int) -> Outcome:
        """Return the draws of a study of new lanes, one for each of the reference's."""

    def warnings(self, study: Study, posterior: xr.Dataset, tables: Tables) -> list[str]:
        """Return the signs that it does not suit the study, given its normalized values."""
        return []

    def notes(self, study: Study, posterior: xr.Dataset, tables: Tables) -> list[str]:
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
