"""Join a sample sheet to the lanes."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.grid import encoding_notes, frame_grid, grids
from rcrnorm_pymc.io.sheet_cells import decimal_marks, typed
from rcrnorm_pymc.io.sheet_key import find_key
from rcrnorm_pymc.io.sources import Unpacker
from rcrnorm_pymc.io.writing import restored


def join_samples(data: Counts, samples: str | PathLike[str] | pd.DataFrame) -> Counts:
    """Return the data with its sample sheet, and with a note of each lane and row that has no match."""
    notes: list[str] = []
    if isinstance(samples, pd.DataFrame):
        sheets = {"the sample sheet": frame_grid(samples)}
    else:
        files = list(Unpacker().walk(Path(samples)))
        sheets = {place: grid for file in files for place, grid in grids(file).items()}
        notes += [note for file in files for note in encoding_notes(file)]
    chosen = find_key(sheets, data, str(samples))
    (place, grid, column, matched, way), top = chosen, chosen.header_line()
    if top is None:
        raise InputError(
            f"{place}: there is no header above line {min(matched) + 1}. Add a row that names the columns."
        )
    header = chosen.header(top)
    notes.append(f"The sample sheet was joined by its column {chosen.name}, which holds the lanes' {way}.")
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
        cells = [restored((grid[line][k] if k < len(grid[line]) else "").strip()) for k in columns]
        if rows.setdefault(lane, cells) != cells:
            raise InputError(f"{place}, line {line + 1}: lane {lane} has an earlier, different row. Keep one.")
    marks = decimal_marks([cell for cells in rows.values() for cell in cells])
    table = {
        name: typed(name, {lane: row[j] for lane, row in rows.items()}, marks, notes)
        for j, name in enumerate(columns.values())
    }

    if absent := [lane for lane in data.lanes if lane not in rows]:
        notes.append(f"These lanes have no row in the sample sheet: {listed(absent, 100)}.")
    spare = [line for line in range(top + 1, len(grid)) if "".join(grid[line]).strip() and line not in matched]
    if spare:
        names = ("".join(grid[line][column : column + 1]).strip() or f"line {line + 1}" for line in spare)
        notes.append(f"These rows of the sample sheet match no lane: {listed(names, 100)}.")
    return replace(data, samples=pd.DataFrame(table, list(rows)), notes=(*data.notes, *notes))
