"""The tables of a differential report, in the words and units that a paper uses."""

import numpy as np
import pandas as pd

from rcrnorm_pymc.contrasts.table import AT_LEAST, AT_MOST, UNKNOWN, stated_changes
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
        last = np.nan if row.kind == UNKNOWN else None  # Such a limit says nothing of how large a change there is.
        cells = f"{sign} {ratio(end)}", f"{ratio(end)} {rest}", f"{sign} {end:.{decimals}f}"
        return tuple(Cell(words, last) for words in cells)
    change = row.log2_fold_change
    return Cell(ratio(change)), Cell(f"{ratio(row.lower)} to {ratio(row.upper)}"), Cell(f"{change:.{decimals}f}")


def _why_not_called(row: pd.Series) -> str:
    if row.at_background:
        return "at background in all lanes"
    return "cannot be measured" if row.bound == "both" else "not called"


def _in_words(row: pd.Series, words: Directions, decimals: int) -> Cell:
    """Return what was found, such as "at least 3.2-fold higher in CJD"."""
    if not row.called:
        return Cell(_why_not_called(row), np.nan)
    direction = words.up if row.log2_fold_change > 0 else words.down
    if row.kind == UNKNOWN:
        return Cell(f"{direction}, by an unknown amount", np.nan)
    fold = 2.0 ** min(abs(row.log2_size), 100)
    places = 0 if fold >= 10 else 1 if fold >= 1.15 else decimals
    rounded = {AT_LEAST: np.floor, AT_MOST: np.ceil}.get(row.kind, np.round)  # A bound must stay true when rounded.
    size = f"{rounded(round(fold * 10**places, 6)) / 10**places:,.{places}f}-fold"
    return Cell(f"{f'{row.kind} ' * bool(row.bound)}{size} {direction}", round(row.log2_size, decimals + 2))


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
    rows = [
        (_in_words(row, words, decimals), *_sizes(row, decimals))
        for row in table.join(stated_changes(table)).itertuples()
    ]
    sizes = pd.DataFrame(rows, table.index, ["result", "fold change", "95% interval", "log2 fold change"])
    return sizes.join(_evidence(table))


def any_difference_table(table: pd.DataFrame) -> pd.DataFrame:
    """Return the test of any difference for each gene or set, the smallest p-value first."""
    table = _by_evidence(table)
    result = ["differs" if row.called else _why_not_called(row) for row in table.itertuples()]
    return pd.DataFrame({"result": result}, table.index).join(_evidence(table))
