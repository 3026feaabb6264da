"""What a model sees: the usable lanes, their transformed counts and the priors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rcrnorm_pymc.background import Background, estimate_background
from rcrnorm_pymc.counts import Counts
from rcrnorm_pymc.crude import DEFAULT_TRANSFORM, Transform, crude_estimates, transformed, usable
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.priors import CountPriors, Priors, Uniform

type PriorChoice = Priors | CountPriors | str | None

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
NEGATIVES = ("c", "sigma_d_neg", "sigma_e_neg", "d_neg")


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
    """

    data: Counts
    y_pos: np.ndarray
    y_neg: np.ndarray
    y_gene: np.ndarray
    priors: Any
    background: Background
    notes: tuple[str, ...] = ()

    @property
    def x_pos(self) -> np.ndarray:
        """log10 of the positives' concentrations in fM."""
        return np.log10(self.data.concentration.to_numpy())

    @property
    def housekeeping(self) -> np.ndarray:
        """For each gene, whether it is a housekeeper."""
        return self.data.housekeeping.to_numpy()

    @property
    def coords(self) -> dict[str, pd.Index]:
        """The labels along each dimension."""
        labels = {"lane": self.data.lanes, "gene": self.data.genes.index, "positive": self.data.positive.index}
        return labels | ({"negative": self.data.negative.index} if self.y_neg.size else {})

    def column(self, name: str) -> pd.Series:
        """Return a column of the sample sheet, or refuse if it is absent or has gaps."""
        sheet = self.data.samples
        if name not in sheet:
            have = f"It has {listed(sheet.columns)}." if len(sheet.columns) else "Give one with --samples."
            raise InputError(f"{self.data.source}: the sample sheet has no column {name!r}. {have}")
        if (gaps := sheet[name].isna()).any():
            raise InputError(
                f"{self.data.source}: the sample sheet gives no {name} for lane {listed(sheet.index[gaps])}. "
                "Fill it in, or leave those lanes out."
            )
        return sheet[name]


def prepare(data: Counts, model: str, priors: PriorChoice = None, transform: Transform = DEFAULT_TRANSFORM) -> Study:
    """Set unusable lanes aside, transform the counts and settle the priors of "paper", "anchored" or "counts"."""
    if not isinstance(data, Counts):
        raise InputError(f"Expected Counts, not {type(data).__name__}. Read the data with rcrnorm_pymc.read first.")
    data, notes = usable(data), []
    has_negatives = len(data.negative) >= 2
    if not has_negatives:
        instead = "the background is assumed typical" if model == "counts" else "equation (3) is left out"
        notes.append(f"There are {'too few' if len(data.negative) else 'no'} negative controls, so {instead}.")
    if not data.housekeeping.any():
        notes.append("There are no housekeeping genes, so sigma_kappa_hk is not estimated.")

    if model == "counts":
        if transform != DEFAULT_TRANSFORM or not isinstance(priors, CountPriors | None):
            raise InputError("The counts model takes no transform or preset. Pass CountPriors to change its priors.")
        priors = priors or CountPriors.from_data(data)
    elif isinstance(priors, str | None):
        priors = Priors.from_data(data, priors or "published", transform=transform)
    elif not isinstance(priors, Priors):
        raise InputError(f"The {model} model needs Priors or the name of a preset, not {type(priors).__name__}.")

    if isinstance(priors, Priors):
        lower, upper = priors.phi.bounds(data.lanes)
        if not lower.sum() < 0 < upper.sum():
            raise InputError("phi cannot sum to zero within its prior bounds. Make the priors from these lanes.")
        c = crude_estimates(data, transform).c
        if model == "anchored" and has_negatives and priors.c is Priors.c and c > priors.c.upper - 0.15:
            priors = priors.replace(c=Uniform(priors.c.lower, float(np.ceil(c + 1))))
            notes.append(f"The background is high (c near {c:.2f}), so c's upper bound is raised to {priors.c.upper}.")

    tables = (data.positive, data.negative if has_negatives else data.negative.iloc[:0], data.genes)
    y_pos, y_neg, y_gene = (transformed(table, transform).T for table in tables)
    return Study(data, y_pos, y_neg, y_gene, priors, estimate_background(data), tuple(notes))
