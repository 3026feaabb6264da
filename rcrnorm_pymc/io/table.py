"""Read a table with probes in rows and lanes in columns: tidy, or exported by nSolver or the RCC Collector."""

import numpy as np

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.count_cells import number, read_counts
from rcrnorm_pymc.io.grid import Grid, key
from rcrnorm_pymc.io.limits import check_limit
from rcrnorm_pymc.io.probes import ATTRIBUTES, Sheet, kind
from rcrnorm_pymc.io.sources import lane_name

CLASS = {"codeclass", "classname", "class", "probeclass", "codetype", "probetype"}
NAME = {"name", "genename", "probename", "gene", "probe", "genesymbol", "symbol", "target", "targetname"}
ACCESSION = {"accession", "accessionnumber", "accessionno", "refseq"}
# Columns that describe a probe. nSolver's hold numbers, which must not be taken for lanes.
ANNOTATION = {
    *("annotation", "nsprobeid", "probeid", "analytetype", "targetsequence", "samplesabovethreshold", "positiveflag"),
    *("avgcount", "mincount", "maxcount", "speciesname", "species", "cv", "stddev", "stddevofcounts", "comments"),
    *("description", "notes", "note", "total", "sum", "mean", "average", "index", "unnamed0"),
}
FILE_NAME = {"filename", "rccfile", "file"}


def class_column(grid: Grid) -> int | None:
    """Return the column that holds the code classes, or None if this is no table of counts."""
    edges = ((k, row[k]) for row in grid[:2000] for k in {*range(len(row))[:30], *range(len(row))[-10:]})
    hits = [k for k, cell in edges if 7 < len(cell) < 20 and kind(cell)]
    return max(set(hits), key=hits.count) if hits else None


def _header(grid: Grid, place: str, column: int, first: int) -> tuple[int, list[str]]:
    """Return the header's row and its cells, lined up with the rows of counts."""
    for line in range(first - 1, -1, -1):
        found = [k for k, cell in enumerate(grid[line]) if key(cell) in CLASS]
        if found:  # R writes row names with no header cell, which shifts the header left.
            return line, [""] * (column - found[0]) + grid[line][max(found[0] - column, 0) :]
    for line in range(first):
        if key("".join(grid[line][column : column + 1])) in FILE_NAME:
            return line, [""] * column + ["CodeClass", "Name", "Accession"] + grid[line][column + 3 :]
    raise InputError(
        f"{place}: no header was found above line {first + 1}. Add a row with CodeClass, Name and the lanes' names."
    )


def read_table(grid: Grid, place: str) -> Sheet:
    """Return the counts and lane attributes of a table."""
    column = class_column(grid)
    if column is None:
        raise InputError(
            f"{place}: no probe classes (Positive, Negative, Housekeeping, Endogenous) were found. Give RCC files, "
            "or a table with probes in rows, columns CodeClass and Name, and then one column for each lane."
        )
    check_limit("lanes", max(map(len, grid)) - 30, place)
    check_limit("probes", sum(any(row) for row in grid) - 100, place)
    width = max(map(len, grid)) + 1
    check_limit("counts", width * len(grid), place)
    lengths, grid = [len(row) for row in grid], [row + [""] * (width - len(row)) for row in grid]
    first = next(line for line, row in enumerate(grid) if kind(row[column]))
    if sum(bool(kind(cell)) for cell in grid[first]) > 3:
        raise InputError(f"{place}, line {first + 1}: the probes are in columns. Transpose the table.")
    top, header = _header(grid, place, column, first)
    header = (header + [""] * width)[:width]
    keys = [key(cell) for cell in header]
    name = next(
        (k for label in ("name", None) for k, c in enumerate(keys) if c == label or (not label and c in NAME)), None
    )
    if name is None and column > 0:
        name = column - 1  # A table indexed by gene.
    if name is None:
        raise InputError(f"{place}, line {top + 1}: no column is headed Name. Add it, with the probes' names.")
    accession = next((k for k, cell in enumerate(keys) if cell in ACCESSION), None)
    labels_end = max(column, name, accession or 0) + 1
    labels_start = min(column, name, column if accession is None else accession)
    if labels_start and not any(cell.strip() for cell in grid[first][labels_end:] + header[labels_end:]):
        # The lanes come first, and the labels last.
        return read_table([row[labels_start:labels_end] + row[:labels_start] for row in grid], place)

    rows, described, notes = [], {}, []
    for line, row in enumerate(grid):
        label = key(row[column]) or key("".join(row[:labels_end]))
        if line > top and [key(cell) for cell in row] == keys:
            continue  # The header again, where two tables were pasted together.
        if line > top and row[column].strip() and row[name].strip() and label not in ATTRIBUTES.keys() | FILE_NAME:
            if kind(row[column]) or any(cell.strip() for cell in row[labels_end:]):
                rows.append(line)
        elif any(cell.strip() for cell in row[labels_end:]):
            if label in ATTRIBUTES or label in FILE_NAME:
                described[ATTRIBUTES.get(label, "FileName")] = row
            elif line > top and (kind(row[column]) or (row[name].strip() and not row[column].strip())):
                raise InputError(f"{place}, line {line + 1}: this probe has no class or no name. Fill it in.")
            elif line > top:
                notes.append(f"Line {line + 1} of {place} is no probe, and is set aside.")

    if not any(cell.strip() for cell in header[labels_end:]) and "FileName" in described:
        header[labels_end:] = described["FileName"][labels_end:]
    columns, aside = [], []
    for k in range(min(column, name), width):
        filled = [grid[line][k] for line in rows if grid[line][k].strip()]
        if k in (column, name, accession) or not (filled or header[k].strip()):
            continue
        numeric = (
            sum(number(c, ".") is not None or number(c, ",") is not None for c in filled[:50]) > len(filled[:50]) / 2
        )
        if keys[k] in ANNOTATION | NAME | ACCESSION or (filled and not numeric):
            aside.append(header[k].strip() or f"number {k + 1}")
        elif header[k].strip():
            columns.append(k)
        else:
            line = next(line for line in rows if grid[line][k].strip())
            raise InputError(
                f"{place}, line {line + 1}: column {k + 1} has a count but no lane name in line {top + 1}. "
                "Name the lane, or remove the extra cell."
            )
    # Lanes to the left of the labels would be lost in silence.
    aside += [header[k] for k in range(min(column, name)) if header[k].strip()]
    if aside:
        notes.append(f"These columns of {place} are no lanes, and are set aside: {listed(aside, 20)}.")
    if not columns or not rows:
        raise InputError(f"{place}: no column of counts was found beside line {top + 1}'s labels. Add the lanes.")
    if short := [line for line in rows if lengths[line] <= columns[-1] and len(set(lengths[r] for r in rows)) > 1]:
        raise InputError(f"{place}, line {short[0] + 1}: counts are missing at the end of this line. Fill them in.")

    lanes = [lane_name(header[k]) for k in columns]
    values = read_counts(
        [grid[line][k] for line in rows for k in columns],
        lambda k: f"{place}, line {rows[k // len(lanes)] + 1}, lane {lanes[k % len(lanes)]}",
    )
    probes = [(grid[r][column], grid[r][name], "" if accession is None else grid[r][accession]) for r in rows]
    attributes = {label: [row[k] for k in columns] for label, row in described.items() if label != "FileName"}
    return Sheet(place, probes, lanes, np.reshape(values, (len(rows), len(lanes))), attributes, notes)
