"""The scores of gene sets, with their uncertainty."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rcrnorm_pymc.count_model.results.kappa import CountKappa
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.display import as_html
from rcrnorm_pymc.data.gene_sets import SetChoice, match_sets
from rcrnorm_pymc.inference.results.record import Record
from rcrnorm_pymc.inference.results.score_errors import rerun_variance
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


def _replicate_note(lanes: int, variance: np.ndarray, total: np.ndarray) -> str:
    return (
        f"The genes' technical errors were learned from {lanes} replicate lanes, and a score's SD says how far it "
        "would move if the RNA were run again. The genes that stand for RNA input also differ between samples, which "
        "no replicate shows. The total SD (total_sd) includes that, and is typically "
        f"{np.sqrt(np.median(total / variance)):.1f} times as large."
    )


def _variances(record: Record, measured: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the variances behind `sd` and `total_sd`."""
    # The posterior's mean squared error of the score. The two differ where faint genes follow other genes.
    total = record.kappa_given_draws().summarize(weights=weights)["relative_sd"] ** 2
    gap = (measured - record.tables["mean"]) @ weights
    total += (gap - gap.mean(axis=0) * ("reference" not in record.settings)) ** 2
    if not record.model.models_background or "sigma_technical" not in (parameters := record.parameters()):
        return np.array([total, total])
    own = record.tables.get("measured_variance", record.tables["relative_sd"] ** 2)
    rerun = rerun_variance(CountKappa(record.study, parameters), measured, own, weights)
    return np.array([rerun, np.maximum(rerun, total)])


def score_sets(record: Record, sets: SetChoice) -> Scores:
    """Return each set's weighted mean of the log2 measurements in each lane, with its SD."""
    cohort, measured = record.cohort or record.about_cohort(), record.tables.get("measured", record.tables["mean"])
    matched = match_sets(sets, record.data, cohort["at_background"].astype(bool))
    weights = matched.weights.to_numpy()
    parts = np.split(weights, range(SETS_AT_ONCE, weights.shape[1], SETS_AT_ONCE), axis=1)
    variance, total = np.concatenate([_variances(record, measured, part) for part in parts], axis=2)

    def in_log2(table: np.ndarray) -> pd.DataFrame:
        frame = pd.DataFrame(LOG2_OF_10 * table.T, matched.weights.columns, record.study.data.lanes)
        return frame.reindex(columns=record.data.lanes)

    note = WITHOUT_REPLICATES
    if "sigma_technical" in record.posterior:
        lanes = (cohort["sample"] >= 0).sum() or (record.about_cohort()["sample"] >= 0).sum()
        note = _replicate_note(int(lanes), variance, total)
    values, sd, total_sd = map(in_log2, (measured @ weights, np.sqrt(variance), np.sqrt(total)))
    about = (matched.table, matched.weights, matched.warnings, (*matched.notes, note))
    return Scores(values, sd, total_sd, *about, record.data)
