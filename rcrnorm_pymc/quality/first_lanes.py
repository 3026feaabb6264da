"""The first lanes beside their rows of the sample sheet, so that a wrong join is seen at a glance."""

from typing import NamedTuple

import pandas as pd

from rcrnorm_pymc.data.counts import Counts


class FirstLanes(NamedTuple):
    """A `table` of text with a row for each lane, the sheet's `key` column if it is known, and a `caption`."""

    table: pd.DataFrame
    key: str
    caption: str


def _as_text(cell: object) -> str:
    return "" if pd.isna(cell) else f"{cell:.12g}" if isinstance(cell, float) else str(cell)


def first_lanes(data: Counts, lanes: int = 6, columns: int = 8) -> FirstLanes | None:
    """Return the first `lanes` with the sheet's key and its first other `columns`, or None if there is no sheet."""
    if not (data.samples.size or data.sample_key.size):
        return None
    others = data.samples.drop(columns=data.sample_key.columns, errors="ignore")
    table = pd.concat([data.sample_key, others.iloc[:, :columns]], axis=1).head(lanes)
    key = " and ".join(map(str, data.sample_key.columns))
    caption = f"The first {len(table)} of {len(data.lanes)} lanes" if len(data.lanes) > lanes else "The lanes"
    caption += " beside their rows of the sample sheet" + f", which was joined by {key}" * bool(key)
    hidden = len(others.columns) - columns
    caption += f". {hidden} more of its columns are not shown" * (hidden > 0)
    return FirstLanes(table.astype(object).map(_as_text), key, f"{caption}. Check that they belong together.")
