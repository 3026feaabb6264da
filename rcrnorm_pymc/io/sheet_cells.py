"""Decide whether a column of a sample sheet holds numbers or labels."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from unicodedata import normalize

import pandas as pd

from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.io.count_cells import MISSING, STYLES, is_number, number
from rcrnorm_pymc.io.grid import key

# Codes that would not survive as numbers: 007, the well 1E5, and a barcode too long for a float.
CODE = re.compile(r"0\d.*|\d{1,2}E\d{1,2}|\d{16,}")
IDENTIFIER = re.compile(
    r"(patient|subject|donor|sample|case|block|animal|mouse)(no|nr|number)?|(?!.*(ac|lip|o|flu)id).*id"
)


def decimal_marks(cells: list[str]) -> list[str]:
    """Return the decimal marks that some cell, such as 2.5 or 2,5, leaves no doubt about."""
    readings = [[mark for mark in STYLES if number(cell, mark) is not None] for cell in set(cells)]
    return [mark for mark in STYLES if [mark] in readings]


def _as_numbers(name: str, cells: list[str], marks: list[str], notes: list[str]) -> list[float | None] | None:
    """Return the column as numbers, or None if that would lose something."""
    readings = [[number(cell, mark) for cell in cells] for mark in dict.fromkeys([*marks, *STYLES])]
    possible = [values for values in readings if None not in values]
    if not possible or any(CODE.fullmatch(cell) for cell in cells):
        return None
    if IDENTIFIER.fullmatch(key(name)) and any(re.fullmatch(r"\d+[.,]\d*[1-9]0+", cell) for cell in cells):
        return None
    spellings: dict[float | None, set[str]] = {}
    for cell, value in zip(cells, possible[0], strict=True):
        # 7 and 7.0 are one measurement, but 1.1 and 1.10 may be two patients.
        if value is not None and value % 1 > 0:
            spellings.setdefault(value, set()).add(cell.replace(",", "."))
    if merged := [sorted(alike) for alike in spellings.values() if len(alike) > 1]:
        notes.append(
            f"The sample sheet's {name} is read as labels, because {' and '.join(merged[0])} would be one number. "
            "If they are measurements, write them alike."
        )
        return None
    doubtful = [(c, u) for c, u, v in zip(cells, possible[0], possible[-1], strict=True) if str(u) != str(v)]
    if doubtful and len(marks) != 1:
        cell, value = doubtful[0]
        notes.append(f"The sample sheet's {name} {cell} is read as {value:g}. If that is wrong, use plain numbers.")
    return possible[0]


def typed(name: str, by_lane: Mapping[str, str], marks: list[str], notes: list[str]) -> Sequence[object]:
    """Return a column as numbers if all its cells are, and else as text. Add a note of anything doubtful."""
    cells = list(by_lane.values())
    if (numbers := _as_numbers(name, cells, marks, notes)) is not None:
        return numbers
    filled = {lane: cell for lane, cell in by_lane.items() if cell.casefold() not in MISSING}
    stray = [f"{cell!r} for lane {lane}" for lane, cell in filled.items() if not is_number(cell)]
    if 0 < len(stray) <= len(filled) / 2:
        notes.append(
            f"The sample sheet's {name} is read as groups and not as numbers, because it has {listed(stray, 4)}. "
            "If it should hold numbers, correct or empty those cells."
        )
    # Merging them would be wrong for genotypes such as AA and Aa.
    plain = {cell: normalize("NFKC", cell).casefold().rstrip(".") for cell in cells}
    spellings = Counter(plain.values())
    if alike := sorted(cell for cell in plain if spellings[plain[cell]] > 1):
        notes.append(
            f"The sample sheet's {name} has {listed(alike)} as different groups. If they are one, spell it one way."
        )
    # "none" and "-" are missing among numbers, but may be a treatment or a test result among words.
    return [None if cell.casefold() in MISSING - {"none", "-"} else str(cell) for cell in cells]


def typed_table(names: Sequence[str], rows: Mapping[str, Sequence[str]], notes: list[str]) -> pd.DataFrame:
    """Return a sample sheet, given each lane's cells in the named columns."""
    marks = decimal_marks([cell for cells in rows.values() for cell in cells])
    columns = {name: {lane: cells[k] for lane, cells in rows.items()} for k, name in enumerate(names)}
    return pd.DataFrame({name: typed(name, cells, marks, notes) for name, cells in columns.items()}, list(rows))
