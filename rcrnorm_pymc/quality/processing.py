"""Signs that whole numbers are not the counts that the instrument gave."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from rcrnorm_pymc.controls.detection import unusable_lanes
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import WarningMessage, listed

NOT_RAW = "These counts do not look raw"
OFTEN_ZERO = "These probes are often exactly zero"
OFTEN_ONE = "Many counts are exactly 1, and none is 0"
SCALED = "is the same in every lane, as if the lanes had been normalized"
ADVICE = "The model needs raw counts, so its values and intervals may be wrong. Export the data again unprocessed."
BY_CHANCE = 1e-3
PILE = 3.0  # Raw counts are at most this much more often at their lowest value than just above it.
# Pipetting alone makes lanes differ by several per cent. These are SDs of the natural log, for many lanes and for few.
TOO_ALIKE, TOO_ALIKE_IN_FEW, FEW_LANES = 0.008, 0.003, 6
LARGEST_LOG = 25
# A deleted gene or a probe without background is zero in raw counts too. So many of them are no sign of processing.
FEW_PROBES, SHARE_OF_PROBES, MOST_OF_THE_ZEROS = 6, 0.02, 0.75
FEW_ONES = 0.02  # Negatives with a mean of six counts or more are less often 0 or 1 than this.


def _is_piled(lowest: int, above: np.ndarray) -> bool:
    """Return whether a number of counts at the lowest value is too large beside the numbers at the next values."""
    if above[0] > 3 * above[2] + 5:  # They fall steeply, as a small background's do.
        return False
    rest = int(above.sum())
    share = PILE / (PILE + len(above))
    return lowest >= 5 and bool(special.bdtrc(lowest - 1, lowest + rest, share) < BY_CHANCE)


def _floor(counts: np.ndarray) -> str | None:
    """Return the sign that low counts were raised to a threshold, or that a background was subtracted."""
    lowest = counts.min(axis=0)
    steps = np.bincount(np.minimum(counts - lowest, 9).ravel(), minlength=10)
    at_lowest = int(steps[0]) - len(lowest)  # Each lane has one count there, whatever was done.
    if np.median(lowest) > 1 and _is_piled(3 * at_lowest // 2, steps[1:5]) and at_lowest >= len(lowest):
        where = f"exactly {lowest[0]}" if np.ptp(lowest) == 0 else "exactly their lane's lowest count"
        return f"{steps[0]} of them are {where}, and none is lower, as if they had been raised to a floor or threshold"
    steps = np.bincount(np.minimum(counts - counts.min(), 9).ravel(), minlength=10)
    if _is_piled(int(steps[0]), steps[1:9] if steps[1:5].sum() < 20 else steps[1:5]):
        done = (
            "a background had been subtracted" if counts.min() <= 1 else "they had been raised to a floor or threshold"
        )
        return f"{steps[0]} of them are exactly {counts.min()} and few are just above that, as if {done}"
    return None


def _scaling(data: Counts) -> str | None:
    """Return the sign that the lanes were scaled to agree in some summary."""
    genes, positive = data.genes.to_numpy(float), data.positive.to_numpy(float)
    strongest = positive[np.argsort(-data.concentration.to_numpy())[:5]]
    tables = {
        "positive controls": (positive, strongest),
        "housekeepers": (genes[data.housekeeping.to_numpy()],),
        "genes": (genes,),
    }
    limit = TOO_ALIKE if len(data.lanes) >= FEW_LANES else TOO_ALIKE_IN_FEW
    for name, table in ((name, table) for name, own in tables.items() for table in own if len(table)):
        logs = np.log(np.maximum(table, 1))
        summaries = {"geometric mean": logs.mean(axis=0), "sum": np.log(table.sum(axis=0) + 1)}
        summaries |= {"median": np.median(logs, axis=0)} if np.median(table) > 100 else {}
        for summary, values in summaries.items():
            if values.std(ddof=1) < limit and values.mean() > np.log(20):
                return f"the {summary} of the {name} {SCALED}"
    is_constant = (np.ptp(genes, axis=1) == 0) & (genes[:, 0] > 100)
    if len(data.lanes) > 3 and is_constant.sum() == 1:  # Several would be a floor.
        return f"the count of {data.genes.index[is_constant][0].strip()} {SCALED}"
    return None


def _gaps(counts: np.ndarray) -> str | None:
    """Return the sign that lanes were multiplied by a factor, which leaves some small numbers unused."""
    combed = 0
    for lane in counts.T:
        often = np.bincount(np.minimum(lane, 60), minlength=61)[:60]
        holes = (often[1:-1] == 0) & (np.minimum(often[:-2], often[2:]) >= 4)
        combed += holes.sum() >= 3
    if combed >= max(2, counts.shape[1] / 20):
        return f"{combed} lanes skip some small numbers and repeat their neighbours, as if they had been normalized"
    return None


def _most_often_lowest(table: pd.DataFrame) -> pd.Index:
    """Return the probes that have the table's lowest count in some lane, those with the most such lanes first."""
    lanes = (table == table.to_numpy().min()).sum(axis=1)
    return lanes[lanes > 0].sort_values(ascending=False, kind="stable").index


def _few_probes_at_zero(data: Counts) -> list[str]:
    """Return the probes that make a pile of zeros, if they are few and the other probes have no such pile."""
    both = pd.concat([data.genes, data.negative])
    zeros = (both == 0).sum(axis=1).sort_values(ascending=False, kind="stable")
    often = zeros[zeros >= max(zeros.max() / 5, 1)]
    few = often[: int(max(min(FEW_PROBES, len(both) / 4), SHARE_OF_PROBES * len(both)))]
    negatives, genes = (table.drop(few.index, errors="ignore").to_numpy() for table in (data.negative, data.genes))
    # A subtracted background makes zeros in every faint probe, and in the negatives above all.
    if few.sum() <= MOST_OF_THE_ZEROS * zeros.sum() or len(negatives) < len(data.negative) / 2 or not len(genes):
        return []
    return [] if _floor(np.vstack([genes, negatives])) or _floor(genes) else list(few.index)


def _ones_may_be_zeros(data: Counts) -> bool:
    """Return whether a pile of ones may come from probes without background, whose zeros were written as ones.

    If the negatives show that every probe has a background, then it has been subtracted from the genes.
    """
    negatives = data.negative.to_numpy()
    lowest = data.genes.to_numpy().min(initial=negatives.min(initial=2))
    return bool(lowest == 1 and (not negatives.size or (negatives == 1).mean() >= FEW_ONES))


def _lanes_in_use(data: Counts) -> Counts:
    """Return the lanes that a fit would use, less blank ones, which are mostly zeros however raw they are."""
    totals = data.genes.sum()
    is_used = (totals >= totals.median() / 10) & ~data.lanes.isin(list(unusable_lanes(data)))
    return data.select(data.lanes[is_used]) if is_used.any() else data


def signs_of_processing(data: Counts) -> list[str]:
    """Return a sentence that says why the counts do not look raw, if they do not, or that a few probes do not."""
    data, notes = _lanes_in_use(data), []
    table = pd.concat([data.genes, data.negative])
    genes, both = data.genes.to_numpy(), table.to_numpy()
    floor = _floor(both) or _floor(genes)
    if floor and _ones_may_be_zeros(data):
        floor = None
        notes.append(
            f"{OFTEN_ONE}. nSolver's raw export seems to write 0 as 1, which does no harm. But if you have subtracted "
            "a background, export the data again without that."
        )
    elif floor and (few := _few_probes_at_zero(data)):
        floor = None
        notes.append(
            f"{OFTEN_ZERO}: {listed(few, 40)}. The others are not, so this may be a deleted gene or a probe without "
            "background. But if you have subtracted a background, export the data again without that."
        )
    elif floor:
        floor += f" (most often in {listed(_most_often_lowest(table if _floor(both) else data.genes), 6)})"
    reasons = [floor, _scaling(data) if len(data.lanes) >= 3 else None, _gaps(both)]
    if genes.size >= 30 and not data.has_titration and genes.max() < LARGEST_LOG:
        reasons.append(f"the largest is only {genes.max()}, as if they were logarithms")
    if found := [reason for reason in reasons if reason]:
        notes.append(WarningMessage(f"{NOT_RAW}: {'; and '.join(found)}. {ADVICE}", "not_raw"))
    return notes


def with_signs_of_processing(data: Counts) -> Counts:
    """Return the data with notes of the signs that its present lanes show, in place of any earlier such notes."""
    if any(SCALED in note for note in data.notes):  # That stays true of fewer lanes, and with other housekeepers.
        return data
    others = [note for note in data.notes if not note.startswith((NOT_RAW, OFTEN_ZERO, OFTEN_ONE))]
    return replace(data, notes=(*others, *signs_of_processing(data)))
