"""The result of `differential`."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace

import pandas as pd
import xarray as xr

from rcrnorm_pymc.contrasts import comparisons
from rcrnorm_pymc.contrasts.analysis import Analysis
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.display import as_html
from rcrnorm_pymc.errors import FitWarning, InputError
from rcrnorm_pymc.inference.results.scores import Scores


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
        "mean_count" is the gene's mean raw count. A gene that is "at_background" in all lanes is never called. If
        one side of the comparison is at background, "bound" names the only end of the interval that the data support,
        "lower" or "upper". It is "both" if background leaves both ends open, and otherwise empty.
    idata : xarray.DataTree
        Independent draws of "log2_fold_change", joint over terms and genes. They are no Markov chain.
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
        One row per column of the design and per further comparison: its "direction", whether it was "tested", the
        sample sheet's "columns" behind it, and how the lanes' RNA input changes with it ("log2_rna_input",
        "rna_p_value"). A plain comparison also has its "group" and "reference", and a plain "slope" its number's name.
    normalized_counts : pandas.DataFrame
        Each gene's signal above background in each lane, at the average lane's amount of RNA. As in
        `Fit.normalized_counts`, a value comes from the lane's own count, and is not drawn toward its group's mean.
    counting_sd : pandas.DataFrame
        The SD of the log2 of those, from counting and background alone.
    sets : pandas.DataFrame
        As `table`, with one row per tested term and gene set, and the number of "genes" that it was tested on. The fold
        change is that of the set's score. It is empty without gene sets.
    scores : Scores or None
        The lanes' scores, on the scale of `Fit.scores`, with SDs from counting alone.
    any_differences, any_differences_sets : pandas.DataFrame
        The tables of `any_difference` that `differential` was asked for, by "column" and by gene or set.
    unwanted_factors : pandas.DataFrame
        Each lane's value of each unwanted factor, in units of that factor's SD within groups.
    methods : str
        What was done, for the methods section of a paper.
    left_out : dict
        The reason for each lane that was given, but is not in `data`.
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
    any_differences: pd.DataFrame = field(default_factory=pd.DataFrame)
    any_differences_sets: pd.DataFrame = field(default_factory=pd.DataFrame)
    unwanted_factors: pd.DataFrame = field(default_factory=pd.DataFrame)
    methods: str = ""
    left_out: dict[str, str] = field(default_factory=dict)
    _analysis: Analysis | None = None

    def contrast(self, first: Mapping[str, object], second: Mapping[str, object]) -> "Differential":
        """Compare two conditions, without fitting again.

        Parameters
        ----------
        first, second : dict
            The value of some of the formula's columns, as in ``{"group": "b", "time": "late"}``. A positive change
            means more in the first. Any other column is averaged over its groups, or held at its mean.
        """
        return self._with([comparisons.contrast(self._fitted().fit.design, first, second)])

    def pairs(self, column: str, *, where: Mapping[str, object] | None = None) -> "Differential":
        """Compare each pair of a column's groups, without fitting again. Each pair has its own false discovery rate.

        Parameters
        ----------
        column : str
            A column of the formula.
        where : dict, optional
            The values at which other columns are held, as in `contrast`. This matters only with interactions.
        """
        return self._with(comparisons.pairs(self._fitted().fit.design, column, where))

    def any_difference(
        self, column: str, *, where: Mapping[str, object] | None = None, sets: bool = False
    ) -> pd.DataFrame:
        """Return each gene's "p_value", "q_value" and "called" for any difference with a column, by the F test.

        Parameters
        ----------
        column : str
            A column of the formula, or an interaction such as "group:time". For a number, the whole curve is tested.
        where : dict, optional
            As in `pairs`.
        sets : bool, default False
            Test the gene sets in place of the genes.
        """
        analysis = self._fitted()
        weights = comparisons.any_difference(analysis.fit.design, column, where)
        self._warn(analysis.cautions(comparisons.parts_of(analysis.fit.design, column, where)))
        return analysis.test_jointly(weights, sets=sets)

    def _fitted(self) -> Analysis:
        if self._analysis is None:
            raise InputError("This result holds tables, but no fit. Get one from rcrnorm_pymc.differential.")
        return self._analysis

    def _warn(self, found: Iterable[str]) -> None:
        for warning in (warning for warning in found if warning not in self.warnings):
            warnings.warn(warning, FitWarning, skip_file_prefixes=(__file__.removesuffix(".py"),))

    def _with(self, chosen: list[comparisons.Comparison]) -> "Differential":
        """Return this result with other comparisons."""
        fields, empty = self._fitted().compare(chosen), pd.DataFrame()
        self._warn(fields["warnings"])
        terms = self._fitted().terms(chosen, chosen)
        return replace(self, **fields, terms=terms, any_differences=empty, any_differences_sets=empty)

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
