"""The result of `differential`."""

from dataclasses import KW_ONLY, dataclass, field

import pandas as pd
import xarray as xr

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.display import as_html
from rcrnorm_pymc.inference.scores import Scores


@dataclass(frozen=True, eq=False, repr=False)
class Differential:
    """The result of `differential`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row per tested term and regular gene. "log2_fold_change" has its 95% interval in "lower" and "upper", and
        its meaning in "direction". "p_value" tests for no change, "q_value" is the least false discovery rate at which
        the gene is called, and "called" says whether it is. "p_up" and "p_down" are the probabilities of each sign,
        whose remainder is that of no effect, and "p_exceeds" is that of a change beyond `size` either way.
        "mean_count" is the gene's mean raw count. A gene that is "at_background" in all lanes is never called.
    idata : xarray.DataTree
        Draws of "log2_fold_change", for ArviZ.
    fdr, size : float
        As given.
    warnings, notes : tuple of str
        As for a `Fit`.
    data : Counts
        The lanes that were used.
    formula : str
        As given.
    relative_to : str
        Whether the "housekeepers" or the "panel" set the zero.
    terms : pandas.DataFrame
        One row per column of the design: its "direction", whether it was "tested", the sample sheet's "columns" behind
        it, and how the lanes' RNA input changes with it ("log2_rna_input", "rna_p_value").
    normalized_counts : pandas.DataFrame
        Each gene's signal above background in each lane, at the average lane's amount of RNA.
    counting_sd : pandas.DataFrame
        The SD of the log2 of those, from counting and background alone.
    sets : pandas.DataFrame
        As `table`, with one row per tested term and gene set, and the number of "genes" that it was tested on. The fold
        change is that of the set's score. It is empty without gene sets.
    scores : Scores or None
        The lanes' scores that were tested, in log2 of the normalized counts, with SDs from counting alone.
    """

    table: pd.DataFrame
    idata: xr.DataTree
    fdr: float
    size: float
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _: KW_ONLY
    data: Counts | None = None
    formula: str = ""
    relative_to: str = "panel"
    terms: pd.DataFrame = field(default_factory=pd.DataFrame)
    normalized_counts: pd.DataFrame = field(default_factory=pd.DataFrame)
    counting_sd: pd.DataFrame = field(default_factory=pd.DataFrame)
    sets: pd.DataFrame = field(default_factory=pd.DataFrame)
    scores: Scores | None = None

    def summary(self) -> pd.DataFrame:
        """Return each tested term's direction, and how many genes are called up and down."""
        called = self.table["log2_fold_change"].where(self.table["called"])
        counts = pd.DataFrame({"up": called > 0, "down": called < 0}).groupby("term", sort=False).sum()
        direction = self.terms.get("direction", counts.index.to_series())
        return counts.assign(direction=direction)[["direction", "up", "down"]]

    def __repr__(self) -> str:
        """Say what was found for each term."""
        lines = [f"{term}, {row.direction}: {row.up} up, {row.down} down" for term, row in self.summary().iterrows()]
        return "\n  ".join([f"<Differential: {self.formula}>", *lines, *(f"! {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        title = f"Differential expression of {self.formula}, at a false discovery rate of {self.fdr:g}"
        return as_html(title, self.summary(), self.warnings, self.notes)
