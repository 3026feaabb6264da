"""Which column of a long table holds the raw counts? They are whole numbers that show no sign of processing."""

import re
from collections.abc import Mapping

import numpy as np

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.assembly import to_counts
from rcrnorm_pymc.io.choices.evidence import has_titration, logs
from rcrnorm_pymc.io.grid import key
from rcrnorm_pymc.io.probes import Sheet
from rcrnorm_pymc.quality.processing import NOT_RAW, signs_of_processing

SAYS_COUNT = re.compile(r"raw|count|^(value|n|expression)$")
SAYS_PROCESSED = re.compile(r"norm|scaled|log|adj|corr|subtr|bg|background")


def rawness(sheet: Sheet) -> int:
    """Return 0 for values that are no counts, 1 for counts that do not look raw, 2 for doubtful ones, and else 3."""
    if (sheet.values % 1 > 0).any() or (sheet.values < 0).any():
        return 0
    try:
        signs = signs_of_processing(to_counts(sheet))
    except InputError:  # It has some other fault, which its user must hear of.
        return 3
    return min((1 if sign.startswith(NOT_RAW) else 2 for sign in signs), default=3)


def _varies_as_counts_do(sheet: Sheet) -> bool:
    """Return whether the numbers belong neither to the probe alone, nor to the lane alone, nor count the rows."""
    values = np.nan_to_num(sheet.values)
    by_lane = len(sheet.lanes) == 1 or np.ptp(values, axis=1).any()
    return bool(by_lane and logs(values).std(axis=0).any() and np.ptp(np.diff(np.sort(values, axis=None))) > 0)


def raw_column(readings: Mapping[str, Sheet], place: str) -> str:
    """Return the header of the column of raw counts, given the table as each column of numbers would make it."""
    left = list(readings)
    for test in (
        lambda header: _varies_as_counts_do(readings[header]),
        lambda header: has_titration(readings[header].values, readings[header].probes).any(),
        lambda header: rawness(readings[header]),
        lambda header: "raw" in key(header),
        lambda header: not SAYS_PROCESSED.search(key(header)),
        lambda header: bool(SAYS_COUNT.search(key(header))),
    ):
        if len(left) > 1:
            marks = {header: test(header) for header in left}
            left = [header for header in left if marks[header] == max(marks.values())]
    if any(not np.array_equal(readings[header].values, readings[left[0]].values, equal_nan=True) for header in left):
        raise InputError(f"{place}: the columns {listed(left)} could each hold the raw counts. Head the right one Raw.")
    return left[0]
