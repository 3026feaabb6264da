"""Sort the lanes that need attention by how much it matters for their values, and group them by cause.

Lanes are judged by their raw counts and not by a model's values, so that every report of a study names the same ones.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.controls.negatives import USUAL_BACKGROUND
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.plots.flags import DOUBTFUL, SWAPPED, UNUSABLE
from rcrnorm_pymc.quality.checks import Quality, detected, detection_limit
from rcrnorm_pymc.quality.structure import MOST_GROUPS, is_scale, unlike_their_group

CAUSES = {
    "imaging": "Too few fields of view were counted",
    "binding_density": "The binding density is outside its range",
    "linearity": "The positive controls do not lie on a line",
    "detection_limit": "The 0.5 fM positive control is not above background",
    "positive_factor": "The positive controls are far from those of the other lanes",
    "housekeeping_mean": "The housekeepers' counts are low",
    "housekeeping_factor": "The housekeepers are far from those of the other lanes",
    "signal": "The average gene is below the largest negative control",
    "well_signal": "The well is nearly empty",
    "ligation_order": "The positive ligation controls do not fall from LIG_POS_A to LIG_POS_C",
    "ligation_linearity": "The positive ligation controls do not fall in even steps",
    "ligation_positive": "A positive ligation control is not above background",
}
FLAGS = {
    "ligation_negative": "A negative ligation control is above background, as it is in most samples of whole blood"
}
NO_CALIBRATION = "The positive controls give no calibration line, or the genes have no signal above background"
LITTLE_RNA = "There is too little RNA: over half of the genes that other lanes detect are lost in background"
SOME_RNA = "There is little RNA: over a quarter of the genes that other lanes detect are lost in background"
FEWEST_TO_COMPARE, TIMES_THE_USUAL_SCATTER = 4, 2.0

type ByCause = dict[str, list[str]]


class Triage(NamedTuple):
    """The lanes by cause: those `left_out` of the fit, and the `unusable`, `doubtful` and `harmless` ones in it.

    `mislabelled` has a sentence for each lane that looks like another group than its own.
    """

    left_out: ByCause
    unusable: ByCause
    doubtful: ByCause
    harmless: ByCause
    mislabelled: ByCause

    def flagged(self) -> dict[str, str]:
        """Return the lanes that the verdict distrusts, each with the gravest reason."""
        kinds = {DOUBTFUL: self.doubtful, SWAPPED: self.mislabelled, UNUSABLE: self.unusable}
        return {lane: reason for reason, by_cause in kinds.items() for lane in lanes_in(by_cause)}


def lanes_in(by_cause: ByCause) -> list[str]:
    """Return the lanes of all causes, each once."""
    return list(dict.fromkeys(lane for lanes in by_cause.values() for lane in lanes))


def _roughly_normalized(data: Counts, usual: pd.Series) -> pd.DataFrame:
    """Return log10 of the counts less their background, scaled by the median of the `usual` genes' ratios.

    A typical limit of detection is added to all, so that counts below it hardly differ.
    """
    signal = data.genes - data.negative.mean().fillna(0)
    logs = np.log10(signal[usual | (not usual.any())].clip(lower=1))
    scale = 10 ** logs.sub(logs.median(axis=1), axis=0).median()
    limit = detection_limit(data).fillna(USUAL_BACKGROUND).median()
    return np.log10(signal.clip(lower=0) / scale + max(limit, 1))


def _mislabelled(data: Counts, values: pd.DataFrame) -> ByCause:
    sentences: dict[str, str] = {}
    for name in data.samples:
        column = data.column(name)[values.columns]
        if column.nunique() > MOST_GROUPS or is_scale(column):  # So many labels name patients or runs, and not groups.
            continue
        for lane, (own, other) in unlike_their_group(values, column).items():
            sentence = f"Lane {lane} has the {name} {own}, but its values lie among those of the {other} lanes."
            sentences.setdefault(lane, sentence)
    return {sentence: [lane] for lane, sentence in sentences.items()}


def triage(data: Counts, quality: Quality, fitted: pd.Index) -> Triage:
    """Judge the lanes by their checks and their counts. Those that are not among the `fitted` ones have no values."""
    found, in_use = Triage({}, {}, {}, {}, {}), data.select(fitted)
    is_seen = detected(in_use)
    usual = is_seen.mean(axis=1) >= 0.75
    can_compare = len(fitted) >= FEWEST_TO_COMPARE and usual.sum() >= 3
    kept, values = is_seen[usual].mean(), _roughly_normalized(in_use, usual)
    scatter = values[usual].sub(values[usual].median(axis=1), axis=0).abs().median()
    for lane in data.lanes:
        failed = [CAUSES[check] for check in quality.lanes["failed"].get(lane, "").split() if check in CAUSES]
        if lane not in fitted:
            kind, causes = found.left_out, [NO_CALIBRATION]
        elif CAUSES["well_signal"] in failed:
            kind, causes = found.unusable, [CAUSES["well_signal"]]
        elif not can_compare:
            kind, causes = found.doubtful, failed
        elif kept[lane] < 0.5:
            kind, causes = found.unusable, [LITTLE_RNA]
        elif kept[lane] < 0.75:
            kind, causes = found.doubtful, [SOME_RNA]
        elif scatter[lane] > TIMES_THE_USUAL_SCATTER * scatter.median():
            kind, causes = found.doubtful, [f"{cause}, and the values are unusually scattered" for cause in failed]
        else:
            kind, causes = found.harmless, failed
        for cause in causes:
            kind.setdefault(cause, []).append(lane)
        if kind is found.harmless or not causes:
            for flag in quality.lanes["flagged"].get(lane, "").split():
                found.harmless.setdefault(FLAGS[flag], []).append(lane)
    return found._replace(mislabelled=_mislabelled(data, values.drop(columns=lanes_in(found.unusable))))
