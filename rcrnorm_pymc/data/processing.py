"""Signs that whole numbers are not the counts that the instrument gave."""

import numpy as np
from scipy import special

from rcrnorm_pymc.data.counts import Counts

NOT_RAW = "These counts do not look raw"
ADVICE = "The model needs raw counts, so its values and intervals may be wrong. Export the data again unprocessed."
BY_CHANCE = 1e-3
PILE = 3.0  # Raw counts are at most this much more often at their lowest value than just above it.
# Pipetting alone makes lanes differ by several per cent. These are SDs of the natural log, for many lanes and for few.
TOO_ALIKE, TOO_ALIKE_IN_FEW, FEW_LANES = 0.008, 0.003, 6
LARGEST_LOG = 25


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
                return f"the {summary} of the {name} is the same in every lane, as if the lanes had been normalized"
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


def signs_of_processing(data: Counts) -> list[str]:
    """Return a sentence that says why the counts do not look raw, if they do not."""
    totals = data.genes.sum().to_numpy()
    filled = totals >= np.median(totals) / 10  # A blank lane is mostly zeros, however raw it is.
    genes = data.genes.to_numpy()[:, filled]
    both = np.vstack([genes, data.negative.to_numpy()[:, filled]])
    reasons = [_floor(both) or _floor(genes), _scaling(data) if len(data.lanes) >= 3 else None, _gaps(both)]
    if genes.size >= 30 and not data.has_titration and genes.max() < LARGEST_LOG:
        reasons.append(f"the largest is only {genes.max()}, as if they were logarithms")
    found = [reason for reason in reasons if reason]
    return [f"{NOT_RAW}: {'; and '.join(found)}. {ADVICE}"] if found else []
