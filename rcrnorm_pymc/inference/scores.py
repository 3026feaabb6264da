"""The scores of gene sets, with their uncertainty."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.display import as_html
from rcrnorm_pymc.data.gene_sets import SetChoice, match_sets
from rcrnorm_pymc.inference.results.record import Record
from rcrnorm_pymc.inference.score_errors import Cohort, cohort_of, shrinkage_variance, technical_variance
from rcrnorm_pymc.model.expression import LOG2_OF_10

SETS_AT_ONCE = 1000  # A whole database of sets would not fit in memory at once.
WITHOUT_REPLICATES = (
    "There are no replicates to show the scores' technical error, so their SDs cover counting and loading only. Two "
    "runs of the same RNA may differ by more. To learn by how much, fit the counts model with --replicates."
)


@dataclass(frozen=True, eq=False, repr=False)
class Scores:
    """The result of `Fit.scores`.

    Attributes
    ----------
    values, sd : pandas.DataFrame
        Sets x lanes, in log2. The SD is the one for comparing lanes, and 1.96 of it on each side is a 95% interval.
        If the fit has replicates, it says how far the score would move if the RNA were run again.
    total_sd : pandas.DataFrame
        The SD of the true score. It also holds the doubt about how much RNA a sample has, which is the same in each run
        of it and which replicates cannot show. Without replicates it equals `sd`.
    sets : pandas.DataFrame
        One row for each set that was given: how many of its "genes" the panel has, how many are "missing" or lie
        "at_background", and their names.
    weights : pandas.DataFrame
        The panel's genes x sets. The sizes of a set's weights sum to 1.
    warnings, notes : tuple of str
        As for a `Fit`.
    data : Counts
        The raw counts, with their sample sheet.
    """

    values: pd.DataFrame
    sd: pd.DataFrame
    total_sd: pd.DataFrame
    sets: pd.DataFrame
    weights: pd.DataFrame
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    data: Counts

    def _title(self) -> str:
        return f"Scores: {len(self.values)} sets x {self.values.shape[1]} lanes, in log2"

    def __repr__(self) -> str:
        """Say what was scored, and what to know of it."""
        return "\n  ".join([f"<{self._title()}>", *(f"! {text}" for text in self.warnings), *self.notes])

    def _repr_html_(self) -> str:
        return as_html(self._title(), self.values, self.warnings, self.notes)


def _variances(record: Record, own: Cohort, cohort: Cohort, teacher: Cohort | None, weights: np.ndarray) -> np.ndarray:
    """Return the variances behind `sd` and `total_sd`. The replicates of the `teacher` show the technical error."""
    technical = posterior = record.kappa_given_draws().summarize(weights=weights)["relative_sd"] ** 2
    if teacher is not None:
        technical = own.variance @ weights**2 + np.outer(own.noise, technical_variance(teacher, weights))
    # Both hold the counting error and part of the loading's, so their sum would count those twice.
    return np.array([technical, np.maximum(technical, posterior)]) + shrinkage_variance(cohort, own.variance, weights)


def _replicate_note(teacher: Cohort, variance: np.ndarray, total: np.ndarray) -> str:
    return (
        f"Each score's technical error was learned from {(teacher.sample >= 0).sum()} replicate lanes, and its SD says "
        "how far it would move if the RNA were run again. The genes that stand for RNA input also differ between "
        "samples, which no replicate shows. The total SD (total_sd) includes that, and is typically "
        f"{np.sqrt(np.median(total / variance)):.1f} times as large."
    )


def score_sets(record: Record, sets: SetChoice) -> Scores:
    """Return each set's weighted mean of log2 values in each lane, with its SD."""
    own = cohort_of(record)
    cohort = Cohort(**record.cohort) if record.cohort else own
    teacher = next((lanes for lanes in (cohort, own) if lanes.shows_technical_error), None)
    matched = match_sets(sets, record.data, cohort.at_background)
    weights = matched.weights.to_numpy()
    parts = np.split(weights, range(SETS_AT_ONCE, weights.shape[1], SETS_AT_ONCE), axis=1)
    variance, total = np.concatenate([_variances(record, own, cohort, teacher, part) for part in parts], axis=2)

    def in_log2(table: np.ndarray) -> pd.DataFrame:
        frame = pd.DataFrame(LOG2_OF_10 * table.T, matched.weights.columns, record.study.data.lanes)
        return frame.reindex(columns=record.data.lanes)

    notes = (*matched.notes, WITHOUT_REPLICATES if teacher is None else _replicate_note(teacher, variance, total))
    values, sd, total_sd = map(in_log2, (own.values @ weights, np.sqrt(variance), np.sqrt(total)))
    return Scores(values, sd, total_sd, matched.table, matched.weights, matched.warnings, notes, record.data)
