"""The tables of a differential report, in the words and units that a paper uses."""

import numpy as np
import pandas as pd

from rcrnorm_pymc.plots.changes import Directions
from rcrnorm_pymc.report.page import Cell, written

USUAL_DECIMALS = 2


def _sizes(row: pd.Series, decimals: int) -> tuple[Cell | None, ...]:
    """Return the fold change, its interval and its log2. With a group at background, only one end of it is known."""

    def ratio(log2_ratio: float) -> str:
        fold = 2.0 ** min(log2_ratio, 100)
        return written(fold) if decimals == USUAL_DECIMALS else f"{fold:.{decimals}f}"

    if row.bound == "both":
        return None, None, None
    if row.bound:
        end, sign, rest = (row.lower, "≥", "or more") if row.bound == "lower" else (row.upper, "≤", "or less")
        return Cell(f"{sign} {ratio(end)}"), Cell(f"{ratio(end)} {rest}"), Cell(f"{sign} {end:.{decimals}f}")
    change = row.log2_fold_change
    return Cell(ratio(change)), Cell(f"{ratio(row.lower)} to {ratio(row.upper)}"), Cell(f"{change:.{decimals}f}")


def _in_words(row: pd.Series, words: Directions, decimals: int) -> Cell:
    """Return what was found, such as "at least 3.2-fold higher in CJD"."""
    if not row.called:
        return Cell("at background" if row.at_background else "not called", 0)
    change = {"lower": row.lower, "upper": row.upper}.get(row.bound, row.log2_fold_change)
    direction = words.up if row.log2_fold_change > 0 else words.down
    if row.bound == "both" or change * row.log2_fold_change <= 0:
        return Cell(f"{direction}, by an unknown amount", 0)
    fold = 2.0 ** min(abs(change), 100)
    size = f"{fold:,.0f}" if fold >= 10 else f"{fold:.1f}" if fold >= 1.15 else f"{fold:.{decimals}f}"
    return Cell(f"{'at least ' * bool(row.bound)}{size}-fold {direction}", round(change, decimals + 2))


def _evidence(table: pd.DataFrame) -> pd.DataFrame:
    titles = {"p_value": "p-value", "q_value": "q-value", "mean_count": "mean raw count", "genes": "genes tested"}
    shown = table[[name for name in titles if name in table]].rename(columns=titles)
    return shown.assign(**{"q-value": table["q_value"].mask(table["at_background"])})


def _by_evidence(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values(["at_background", "p_value"])


def changes_table(table: pd.DataFrame, words: Directions) -> pd.DataFrame:
    """Return one comparison's genes or sets, the smallest p-value first."""
    table = _by_evidence(table)
    # A slope per day or per microgram may be tiny, so the decimals follow the width of a typical interval.
    width = np.clip(np.nan_to_num((table["upper"] - table["lower"]).median(), nan=1), 1e-12, 1)
    decimals = max(USUAL_DECIMALS, 1 - int(np.floor(np.log10(width))))
    rows = [(_in_words(row, words, decimals), *_sizes(row, decimals)) for row in table.itertuples()]
    sizes = pd.DataFrame(rows, table.index, ["result", "fold change", "95% interval", "log2 fold change"])
    return sizes.join(_evidence(table))


def any_difference_table(table: pd.DataFrame) -> pd.DataFrame:
    """Return the test of any difference for each gene or set, the smallest p-value first."""
    table = _by_evidence(table)
    result = np.select([table["called"], table["at_background"]], ["differs", "at background"], "not called")
    return pd.DataFrame({"result": result}, table.index).join(_evidence(table))
