"""Read a table with probes in rows and lanes in columns: tidy, or exported by nSolver or the RCC Collector."""

import numpy as np

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.count_cells import is_number, read_counts
from rcrnorm_pymc.io.grid import Grid, key
from rcrnorm_pymc.io.headers import ACCESSION, ANNOTATION, CLASS, FILE_NAME, NAME
from rcrnorm_pymc.io.lane_columns import not_lanes
from rcrnorm_pymc.io.limits import check_limit
from rcrnorm_pymc.io.probes import ATTRIBUTES, Sheet, kind
from rcrnorm_pymc.io.sources import lane_name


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


def _check_same_order(grid: Grid, place: str, top: int, rows: list[int], name: int, k: int) -> None:
    """Refuse if column k holds the probes' names again, in another order, with more counts to its right."""
    first, second = ([key(row[j]) for row in grid[top + 1 :]] for j in (name, k))
    has_counts = any(cell.strip() and is_number(cell) for line in rows[:20] for cell in grid[line][k + 1 :])
    if has_counts and len({*first} & {*second} - {""}) >= 3:
        differ = (n for n, pair in enumerate(zip(first, second, strict=True), top + 1) if pair[1] not in (pair[0], ""))
        if (line := next(differ, None)) is not None:
            raise InputError(
                f"{place}, line {line + 1}: column {k + 1} ({grid[top][k].strip()}) is a second Name column, and has "
                f"{grid[line][k].strip()} where the first has {grid[line][name].strip() or 'nothing'}. Two tables lie "
                "side by side. Save each as its own file and give both, so that their probes are matched by name."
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
                notes.append(f"Line {line + 1} of {place} is not a probe, and is set aside.")

    if not any(cell.strip() for cell in header[labels_end:]) and "FileName" in described:
        header[labels_end:] = described["FileName"][labels_end:]
    columns, aside = list[int](), list[str]()
    for k in range(min(column, name), width):
        filled = [grid[line][k] for line in rows if grid[line][k].strip()]
        if k in (column, name, accession) or not (filled or header[k].strip()):
            continue
        numeric = sum(map(is_number, filled[:50])) > len(filled[:50]) / 2
        if columns and not numeric:
            _check_same_order(grid, place, top, rows, name, k)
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
    table = np.reshape(values, (len(rows), len(lanes)))
    others = not_lanes(table, probes, lanes)
    if aside := aside + [f"{lanes[j]} ({reason})" for j, reason in sorted(others.items())]:
        notes.append(f"These columns of {place} are not lanes, and are set aside: {listed(aside, 20)}.")
    kept = [j for j in range(len(lanes)) if j not in others]
    attributes = {label: [row[columns[j]] for j in kept] for label, row in described.items() if label != "FileName"}
    return Sheet(place, probes, [str(lanes[j]) for j in kept], table[:, kept], attributes, notes)
