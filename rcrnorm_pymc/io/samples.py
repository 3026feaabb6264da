"""Join a sample sheet to the lanes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.count_cells import STYLES, number
from rcrnorm_pymc.io.grid import MISSING, Grid, encoding_notes, frame_grid, grids
from rcrnorm_pymc.io.sources import Unpacker, base_name, lane_name


def _decimal_marks(cells: list[str]) -> list[str]:
    """Return the decimal marks that some cell, such as 2.5 or 2,5, leaves no doubt about."""
    readings = [[mark for mark in STYLES if number(cell, mark) is not None] for cell in set(cells)]
    return [mark for mark in STYLES if [mark] in readings]


def _typed(name: str, cells: list[str], marks: list[str], notes: list[str]) -> Sequence[object]:
    """Return a column as numbers if all its cells are, else as text. Codes such as 007 stay text."""
    if not any(len(cell) > 1 and cell[0] == "0" and cell[1].isdigit() for cell in cells):
        readings = [[number(cell, mark) for cell in cells] for mark in dict.fromkeys([*marks, *STYLES])]
        if possible := [values for values in readings if None not in values]:
            doubtful = [(c, u) for c, u, v in zip(cells, possible[0], possible[-1], strict=True) if str(u) != str(v)]
            if doubtful and len(marks) != 1:
                cell, value = doubtful[0]
                notes.append(
                    f"The sample sheet's {name} {cell} is read as {value:g}. If that is wrong, use plain numbers."
                )
            return possible[0]
    # Merging them would be wrong for genotypes such as AA and Aa.
    spellings = Counter(cell.casefold().rstrip(".") for cell in set(cells))
    if alike := sorted({cell for cell in cells if spellings[cell.casefold().rstrip(".")] > 1}):
        notes.append(
            f"The sample sheet's {name} has {listed(alike)} as different groups. If they are one, spell it one way."
        )
    # "none" and "-" are missing among numbers, but may be a treatment or a test result among words.
    return [None if cell.casefold() in MISSING - {"none", "-"} else cell for cell in cells]


def _matches(grid: Grid, lanes: pd.Index) -> tuple[int, dict[int, str]]:
    """Return the column that names most lanes, and the lane of each row in which it names one."""
    exact, folded = set(lanes), {lane.casefold(): lane for lane in lanes}
    found: dict[int, dict[int, str]] = {0: {}}
    for line, row in enumerate(grid):
        for k, cell in enumerate(row):
            name = lane_name(cell)
            name = name if name in exact else lane_name(base_name(cell))
            lane = name if name in exact else folded.get(name.casefold()) if len(folded) == len(exact) else None
            if lane:
                found.setdefault(k, {})[line] = lane
    best = max(sorted(found), key=lambda k: len(set(found[k].values())))
    return best, found[best]


def join_samples(data: Counts, samples: str | PathLike[str] | pd.DataFrame) -> Counts:
    """Return the data with its sample sheet, and with a note of each lane and row that has no match."""
    notes: list[str] = []
    if isinstance(samples, pd.DataFrame):
        sheets = {"the sample sheet": frame_grid(samples)}
    else:
        files = list(Unpacker().walk(Path(samples)))
        sheets = {place: grid for file in files for place, grid in grids(file).items()}
        notes += [note for file in files for note in encoding_notes(file)]
    options = [(place, grid, *_matches(grid, data.lanes)) for place, grid in sheets.items()]
    place, grid, column, matched = max(options, key=lambda option: len(option[3]), default=(str(samples), [], 0, {}))
    if not matched:
        raise InputError(
            f"{place}: no column names any lane. Add a column of file or lane names, such as {listed(data.lanes, 3)}."
        )
    filled = [sum(bool(cell.strip()) for cell in row) for row in grid]
    above = [line for line in range(min(matched)) if filled[line] and not "".join(grid[line]).startswith("#")]
    # A title has fewer cells than the header. The header may have one fewer than a row, if it does not name the lanes.
    full = max((filled[line] for line in above), default=0)
    top = next((line for line in above if filled[line] >= max(full - 1, min(full, 2))), None)
    if top is None:
        raise InputError(
            f"{place}: there is no header above line {min(matched) + 1}. Add a row that names the columns."
        )
    header, width = [cell.strip() for cell in grid[top]], min(len(grid[line]) for line in matched)
    if len(header) == width - 1 and all(grid[line][-1].strip() for line in matched):
        header.insert(0, "")  # R's row names.
    for line in matched:
        if any(cell.strip() for cell in grid[line][len(header) :]):
            raise InputError(
                f"{place}, line {line + 1}: more cells than the header has. Quote cells that hold a comma."
            )

    columns = {k: name for k, name in enumerate(header) if name and k != column}
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{place}, line {top + 1}: column names repeat. Give each column its own name.")
    rows: dict[str, list[str]] = {}
    for line, lane in matched.items():
        cells = [(grid[line][k] if k < len(grid[line]) else "").strip() for k in columns]
        if rows.setdefault(lane, cells) != cells:
            raise InputError(f"{place}, line {line + 1}: lane {lane} has an earlier, different row. Keep one.")
    marks = _decimal_marks([cell for cells in rows.values() for cell in cells])
    table = {name: _typed(name, [r[j] for r in rows.values()], marks, notes) for j, name in enumerate(columns.values())}

    if absent := [lane for lane in data.lanes if lane not in rows]:
        notes.append(f"These lanes have no row in the sample sheet: {listed(absent, 100)}.")
    spare = [line for line in range(top + 1, len(grid)) if filled[line] and line not in matched]
    if spare:
        names = ("".join(grid[line][column : column + 1]).strip() or f"line {line + 1}" for line in spare)
        notes.append(f"These rows of the sample sheet match no lane: {listed(names, 100)}.")
    return replace(data, samples=pd.DataFrame(table, list(rows)), notes=(*data.notes, *notes))
