"""What a model sees: the usable lanes, their transformed counts and the priors."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.controls.least_squares import TRANSFORMS, Transform, transformed
from rcrnorm_pymc.controls.ligation import ligation_factors, strongest_positive
from rcrnorm_pymc.controls.negatives import Background, estimate_background, has_negatives
from rcrnorm_pymc.controls.plate import Calibration, calibration_wells
from rcrnorm_pymc.data.counts import Counts, as_labels
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.priors.families import CalibrationPriors

type PriorChoice = CalibrationPriors | str | None

SCALARS = (
    *("mu_a", "mu_b", "c", "sigma_a", "sigma_b", "sigma_d", "sigma_d_neg"),
    *("sigma_e", "sigma_e_neg", "sigma_kappa_hk", "sigma_kappa"),
)
VECTORS = {
    "a": "lane",
    "b": "lane",
    "phi": "lane",
    "lam": "gene",
    "d_pos": "positive",
    "d_neg": "negative",
    "d_gene": "gene",
}
CALIBRATION = ("mu_a", "mu_b", "sigma_a", "sigma_b", "sigma_d", "sigma_e", "a", "b", "d_pos")
# Without positives nothing shows a count's technical error, in log10. Real replicates show 0.02 to 0.03.
ASSUMED_SIGMA_E = 0.03
BY_LANE = ("lot", "replicate", "kept", "removed")  # The fields of a `Study` that label its lanes.
NEGATIVES = ("c", "sigma_d_neg", "sigma_e_neg", "d_neg")


class Options(NamedTuple):
    """The arguments of `fit` that say what the model holds. Only the count model can use them."""

    batch: str | None = None
    replicates: str | None = None
    relative_to: str | None = None
    calibration: Calibration = None
    keep: str | None = None
    remove: str | None = None
    factors: int | None = None

    @property
    def given(self) -> dict[str, Any]:
        """Those that were given."""
        return {name: value for name, value in self._asdict().items() if value is not None}


@dataclass(frozen=True, eq=False)
class Study:
    """The data and priors that each block of a model receives. Tables are lanes x probes, as Y_ig is.

    Attributes
    ----------
    data : Counts
        The lanes that can be calibrated.
    y_pos, y_neg, y_gene : numpy.ndarray
        The transformed counts. `y_neg` has no columns where equation (3) is left out.
    priors : Priors or CountPriors
        The priors.
    background : Background
        The count model's background: its `level` in each lane, and its `dispersion`.
    notes : tuple of str
        What was assumed or widened on the way.
    lot, replicate : pandas.Series or None
        Each lane's lot, and the sample whose RNA it holds, if the fit was told.
    relative_to : {"housekeepers", "panel"}
        What the model takes to be unchanged.
    kept, removed : pandas.DataFrame or None
        The columns of the formulas `keep` and `remove`, as lane x column, each less its mean over the cohort.
    warnings : tuple of str
        What was found wrong on the way.
    factors : int or None
        The number of latent factors of the count model. None stands for the default.
    """

    data: Counts
    y_pos: np.ndarray
    y_neg: np.ndarray
    y_gene: np.ndarray
    priors: Any
    background: Background
    notes: tuple[str, ...] = ()
    lot: pd.Series | None = None
    replicate: pd.Series | None = None
    relative_to: str = "panel"
    kept: pd.DataFrame | None = None
    removed: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()
    factors: int | None = None

    @property
    def x_pos(self) -> np.ndarray:
        """log10 of the positives' concentrations in fM."""
        return np.log10(self.data.concentration.to_numpy())

    @property
    def housekeeping(self) -> np.ndarray:
        """For each gene, whether it is a housekeeper."""
        return self.data.housekeeping.to_numpy()

    @property
    def unit(self) -> str:
        """What the normalized values are measured in."""
        return "log10 fM" if self.data.has_titration else "log10 normalized count"

    @cached_property
    def gene_background(self) -> np.ndarray:
        """The background that is expected of each gene, as lane x gene: the negatives', and any from ligation."""
        factors = ligation_factors(self.data) * getattr(self.priors, "ligation", 1.0)
        if not factors.any():
            return np.broadcast_to(self.background.level[:, None], self.y_gene.shape)
        return self.background.level[:, None] + np.outer(strongest_positive(self.data), factors)

    @property
    def coords(self) -> dict[str, pd.Index]:
        """The labels along each dimension."""
        labels = {"lane": self.data.lanes, "gene": self.data.genes.index}
        if self.data.has_titration:
            labels["positive"] = self.data.positive.index
        if self.lot is not None:
            labels["lot"] = pd.Index(self.lot.unique(), name="lot")
        if self.sample_codes.max() + 1 < len(self.y_gene):  # ArviZ keeps the name "sample" for its draws.
            labels["specimen"] = self.data.lanes[np.unique(self.sample_codes, return_index=True)[1]].rename("specimen")
        labels |= {dim: x.columns for dim, x in (("kept", self.kept), ("removed", self.removed)) if x is not None}
        return labels | ({"negative": self.data.negative.index} if self.y_neg.size else {})

    @property
    def lot_codes(self) -> np.ndarray:
        """For each lane, the number of its lot in order of appearance. Without lots, all are 0."""
        return np.zeros(len(self.y_gene), int) if self.lot is None else pd.factorize(self.lot)[0]

    @property
    def sample_codes(self) -> np.ndarray:
        """For each lane, the number of its sample in order of appearance. Only replicates have the same one."""
        return np.arange(len(self.y_gene)) if self.replicate is None else sample_codes(self.replicate)

    def told(self, notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> Study:
        """Return the study with more notes and warnings."""
        return replace(self, notes=(*self.notes, *notes), warnings=(*self.warnings, *warnings))

    def column(self, name: str) -> pd.Series:
        """Return a column of the sample sheet or an RCC attribute, or refuse if it is absent or has gaps."""
        values = self.data.column(name)
        if (gaps := values.isna()).any():
            raise InputError(
                f"{self.data.source}: the sample sheet gives no {name} for lane {listed(values.index[gaps])}. "
                "Fill it in, or leave those lanes out."
            )
        return values

    def reordered(self, positions: np.ndarray) -> Study:
        """Return the study with the lanes at these positions, in this order."""
        tables = {name: getattr(self, name)[positions] for name in ("y_pos", "y_neg", "y_gene")}
        labels = {n: getattr(self, n).iloc[positions] for n in BY_LANE if getattr(self, n) is not None}
        data = self.data.select(self.data.lanes[positions])
        background = self.background._replace(level=self.background.level[positions])
        return replace(self, data=data, background=background, **tables, **labels)


def sample_codes(replicate: pd.Series) -> np.ndarray:
    """Return the number of each lane's sample. A lane without a label is a sample of its own."""
    lanes, declared = np.arange(len(replicate)), pd.factorize(replicate)[0]
    return pd.factorize(np.where(declared < 0, lanes, len(lanes) + declared))[0]


def assumed_calibration(lanes: int) -> dict[str, np.ndarray]:
    """Return what stands in for equation (2) without a titration.

    Every slope is 1, phi takes up the intercepts, and lambda takes up the probes' effects.
    """
    return {"a": np.zeros(lanes), "b": np.ones(lanes), "sigma_e": np.array(ASSUMED_SIGMA_E)}


def with_labels(study: Study, batch: str | None, replicates: str | None) -> Study:
    """Return a study whose lanes have their lot and their sample from the named columns."""
    for argument, name in (("batch", batch), ("replicates", replicates)):
        if not isinstance(name, str | None):
            raise InputError(f"{argument} must be the name of a column of the sample sheet, not {type(name).__name__}.")
    lot = None if batch is None else as_labels(study.column(batch))
    replicate = None if replicates is None else as_labels(study.data.column(replicates))
    return replace(study, lot=lot, replicate=replicate)


def with_calibration(study: Study, calibration: Calibration) -> Study:
    """Return a PlexSet study in which the wells of each calibration lane are replicates."""
    wells = calibration_wells(study.data, calibration)
    if study.replicate is None:
        return replace(study, replicate=as_labels(wells).rename("calibration"))
    # Other wells may have been declared to hold the calibration's RNA too.
    declared = study.replicate.groupby(wells).transform("first")
    return replace(
        study, replicate=as_labels(declared.fillna(wells).fillna(study.replicate)).rename(study.replicate.name)
    )


def make_study(data: Counts, priors: CalibrationPriors, transform: Transform, notes: list[str]) -> Study:
    """Return the study of lanes that are all usable."""
    if not data.housekeeping.any():
        notes = [*notes, "There are no housekeeping genes, so sigma_kappa_hk is not estimated."]
    negative = data.negative if has_negatives(data) else data.negative.iloc[:0]
    y_pos, y_neg, y_gene = (transformed(table, transform).T for table in (data.positive, negative, data.genes))
    return Study(data, y_pos, y_neg, y_gene, priors, estimate_background(data), tuple(notes))


def note_missing_negatives(data: Counts, consequence: str) -> list[str]:
    """Return a note if there are not enough negative controls to use."""
    if has_negatives(data):
        return []
    return [f"There are {'too few' if len(data.negative) else 'no'} negative controls, so {consequence}."]


def transform_of(study: Study) -> str:
    """Return the name of the transform that gave a study its Y."""
    named = (name for name in TRANSFORMS if np.array_equal(transformed(study.data.genes, name).T, study.y_gene))
    return next(named, "function")
