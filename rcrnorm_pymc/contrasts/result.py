"""The result of `differential`."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import cast

import pandas as pd
import xarray as xr

from rcrnorm_pymc.contrasts import comparisons
from rcrnorm_pymc.contrasts.analysis import Analysis
from rcrnorm_pymc.contrasts.lane_values import LaneValues
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.display import as_html
from rcrnorm_pymc.errors import FitWarning, InputError
from rcrnorm_pymc.inference.results.fit import Fit
from rcrnorm_pymc.inference.results.scores import Scores

NO_FIT = "This result holds tables, but no fit. Get one from rcrnorm_pymc.differential."


class _FromFit[T]:
    """A field that is taken from the `LaneValues` when it is read, unless it was given. So no sampler runs unasked."""

    def __init__(self, without_fit: Callable[[], T]) -> None:
        self.without_fit = without_fit

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, result: "Differential", given: T | None) -> None:
        vars(result)[self.name] = given

    def __get__(self, result: "Differential | None", owner: type) -> T:
        if result is None:  # The dataclass asks for the field's default.
            return cast(T, None)
        if (given := vars(result)[self.name]) is not None:
            return cast(T, given)
        return self.without_fit() if result._values is None else getattr(result._values, self.name)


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
        "lower" or "upper". That is the least size of the change if it is the end nearer to zero, and otherwise the
        greatest. "bound" is "both" if background leaves both ends open, and otherwise empty.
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
    normalized_counts, counting_sd : pandas.DataFrame
        `Fit.normalized_counts` and `Fit.normalized_counts_sd` of the lanes that were used, from `Differential.fit`. A
        value comes from the lane's own count, and is not drawn toward its group's mean.
    sets : pandas.DataFrame
        As `table`, with one row per tested term and gene set, and the number of "genes" that it was tested on. The fold
        change is that of the set's score. It is empty without gene sets.
    scores : Scores or None
        `Fit.scores` of the lanes that were used, from `Differential.fit`.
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
    normalized_counts: _FromFit[pd.DataFrame] = _FromFit(pd.DataFrame)
    counting_sd: _FromFit[pd.DataFrame] = _FromFit(pd.DataFrame)
    sets: pd.DataFrame = field(default_factory=pd.DataFrame)
    scores: _FromFit[Scores | None] = _FromFit(lambda: None)
    any_differences: pd.DataFrame = field(default_factory=pd.DataFrame)
    any_differences_sets: pd.DataFrame = field(default_factory=pd.DataFrame)
    unwanted_factors: pd.DataFrame = field(default_factory=pd.DataFrame)
    methods: str = ""
    left_out: dict[str, str] = field(default_factory=dict)
    _analysis: Analysis | None = None
    _values: LaneValues | None = None

    @property
    def fit(self) -> Fit:
        """The fit behind the lanes' normalized counts and scores. Unless it was given, it is run when first needed."""
        if self._values is None:
            raise InputError(NO_FIT)
        return self._values.fit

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

        Its "bound" is "both" if it is not called, but lies at background in so many groups that it could not be.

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
        if sets and analysis.set_weights is None:
            raise InputError("This result has no gene sets. Give them to `differential`, as gene_sets.")
        asked = analysis.fit.design, column, where
        test = analysis.test_jointly(comparisons.any_difference(*asked), comparisons.parts_of(*asked))
        self._warn([*test.cautions, *test.unmeasured])
        return test.sets if sets else test.genes

    def _fitted(self) -> Analysis:
        if self._analysis is None:
            raise InputError(NO_FIT)
        return self._analysis

    def _warn(self, found: Iterable[str]) -> None:
        for warning in (warning for warning in found if warning not in self.warnings):
            warnings.warn(warning, FitWarning, skip_file_prefixes=(__file__.removesuffix(".py"),))

    def _with(self, chosen: list[comparisons.Comparison]) -> "Differential":
        """Return this result with other comparisons."""
        fields, empty = self._fitted().compare(chosen), pd.DataFrame()
        self._warn(fields["warnings"])
        terms = self._fitted().terms(chosen, chosen)
        fields |= {"terms": terms, "any_differences": empty, "any_differences_sets": empty}
        return Differential(**vars(self) | fields)  # dataclasses.replace would read the values, and run the sampler.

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
