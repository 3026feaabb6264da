"""Read numbers written in any country's style, and refuse where two readings are possible."""

import re
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd

from rcrnorm_pymc.errors import InputError

MISSING = {"", "na", "nan", "n/a", "#n/a", "null", "none", "-", "<na>"}
SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
# The whole part, plain or in groups, and the fraction, for each decimal mark.
STYLES = {
    ".": re.compile(r"([+-]?(?:\d+|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})?)(?:\.(\d*))?([eE][+-]?\d+)?"),
    ",": re.compile(r"([+-]?(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)?)(?:,(\d*))?([eE][+-]?\d+)?"),
}


class Numeral(str):
    """The text of a number that came from a spreadsheet or a DataFrame. Its point is known to be a decimal point."""

    def strip(self, chars: str | None = None, /) -> Self:
        """Return it as it is, so that it keeps its type."""
        return self


def cell_text(value: Any) -> str:
    """Return a spreadsheet's or a DataFrame's cell as text."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, float | np.floating) and np.isfinite(value):
        return str(int(value)) if value.is_integer() else Numeral(value)
    return str(value).removesuffix(" 00:00:00")


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, or missing, in any country's style."""
    return cell.isdecimal() or any(number(cell, mark) is not None for mark in STYLES)


def is_mostly_text(cells: list[str]) -> bool:
    """Return whether at least half of the first cells that hold anything are no numbers."""
    first = [cell for cell in cells if cell.strip().casefold() not in MISSING][:50]
    return bool(first) and sum(map(is_number, first)) <= len(first) / 2


def number(cell: str, decimal: str) -> float | None:
    """Return a cell's value given the decimal mark: NaN if it is missing, and None if it is no number."""
    if isinstance(cell, Numeral):
        return float(cell)
    cell = SPACES.sub("", cell.strip().removeprefix("'").replace("\u2212", "-"))
    if cell.casefold() in MISSING:
        return np.nan
    match = STYLES[decimal].fullmatch(cell)
    if not match or not (match[1].strip("+-") or match[2]):
        return None
    return float(f"{re.sub('[.,]', '', match[1])}.{match[2] or 0}{match[3] or ''}")


def read_counts(cells: list[str], place: Callable[[int], str]) -> np.ndarray:
    """Return the values of a file's count cells. `place` describes a cell by its position, for messages.

    One style must fit all cells. "1.234" is 1234 only if no other cell, such as "12.5" or "2345", speaks against it.
    """
    joined = "".join(cells)
    if joined.isascii() and joined.isdigit() and all(cells):
        return np.array(cells, dtype=float)
    distinct = set(cells)
    readings = [{cell: number(cell, decimal) for cell in distinct} for decimal in STYLES]
    possible = [reading for reading in readings if None not in reading.values()]
    if not possible:
        closest = min(readings, key=lambda reading: list(reading.values()).count(None))
        k = next(k for k, cell in enumerate(cells) if closest[cell] is None)
        raise InputError(f"{place(k)}: {cells[k].strip()[:40]!r} is not a count. Put the raw count there.")
    chosen = possible[0]
    if len(possible) == 2 and (differ := [c for c in distinct if abs((chosen[c] or 0) - (possible[1][c] or 0)) > 0]):
        grouped, decimal = sorted(possible, key=lambda reading: -abs(reading[differ[0]] or 0))
        # With thousands marks, no large number would lack one, and the small ones would have no decimals.
        ungrouped_large = any(re.search(r"\d{4}", cell) for cell in distinct)
        plain_small = any(cell.strip().isdigit() and cell.strip() != "0" for cell in distinct)
        commas = all("," in cell for cell in differ)
        chosen = grouped if plain_small and (commas or not ungrouped_large) else decimal
    return np.array([chosen[cell] for cell in cells], dtype=float)
