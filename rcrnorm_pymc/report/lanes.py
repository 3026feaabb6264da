"""Sort the lanes that need attention by how much it matters for their values, and group them by cause."""

from typing import NamedTuple

import pandas as pd

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.quality import Quality, detected
from rcrnorm_pymc.data.structure import is_scale, unlike_their_group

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
    "ligation_positive": "A positive ligation control is not above background",
    "ligation_negative": "The negative ligation controls are above background",
}
NO_CALIBRATION = "The positive controls give no calibration line, or all the genes' counts are zero"
LITTLE_RNA = "There is too little RNA: over half of the genes that other lanes detect are lost in background"
SOME_RNA = "There is little RNA: over a quarter of the genes that other lanes detect are lost in background"
FEWEST_TO_COMPARE, TIMES_THE_USUAL_SCATTER = 4, 2.0

type ByCause = dict[str, list[str]]


class Triage(NamedTuple):
    """The lanes by cause: those `left_out` of the fit, and the `unusable`, `doubtful` and `harmless` ones in it."""

    left_out: ByCause
    unusable: ByCause
    doubtful: ByCause
    harmless: ByCause


def lanes_in(by_cause: ByCause) -> list[str]:
    """Return the lanes of all causes, each once."""
    return list(dict.fromkeys(lane for lanes in by_cause.values() for lane in lanes))


def triage(data: Counts, quality: Quality, values: pd.DataFrame) -> Triage:
    """Judge the lanes by their checks and by their normalized `values`, which hold only the fitted lanes."""
    found = Triage({}, {}, {}, {})
    is_seen = detected(data)[values.columns]
    usual = is_seen.mean(axis=1) >= 0.75
    can_compare = values.shape[1] >= FEWEST_TO_COMPARE and usual.sum() >= 3
    kept = is_seen[usual].mean()
    scatter = values[usual].sub(values[usual].median(axis=1), axis=0).abs().median()
    for lane in data.lanes:
        failed = [CAUSES[check] for check in quality.lanes["failed"].get(lane, "").split() if check in CAUSES]
        if lane not in values:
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
    return found


def mislabelled(data: Counts, values: pd.DataFrame) -> list[str]:
    """Return a sentence for each lane that looks like another group than the one that the sample sheet gives it."""
    columns = {name: data.column(name)[values.columns] for name in data.samples}
    return [
        f"Lane {lane} has the {name} {own}, but its values lie among those of the {other} lanes."
        for name, column in columns.items()
        if not is_scale(column)
        for lane, (own, other) in unlike_their_group(values, column).items()
    ]
