"""Read a table with probes in rows and lanes in columns: tidy, or exported by nSolver or the RCC Collector."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.choices import blocks
from rcrnorm_pymc.io.choices.classes import class_column, with_usual_classes
from rcrnorm_pymc.io.choices.genes import without_summary_rows
from rcrnorm_pymc.io.choices.header import above_classes, is_row_of_numbers
from rcrnorm_pymc.io.choices.lanes import not_lanes
from rcrnorm_pymc.io.count_cells import is_number, read_counts
from rcrnorm_pymc.io.grid import Grid, cell_at, key
from rcrnorm_pymc.io.headers import ACCESSION, ANNOTATION, CLASS, FILE_NAME, NAME
from rcrnorm_pymc.io.limits import check_limit
from rcrnorm_pymc.io.probes import ATTRIBUTES, Sheet, join, kind
from rcrnorm_pymc.io.sources import lane_name


class Labels(NamedTuple):
    """The columns that say which probe a row holds."""

    code_class: int
    name: int
    accession: int | None

    @property
    def span(self) -> range:
        """The columns from the first of them to the last."""
        used = [k for k in self if k is not None]
        return range(min(used), max(used) + 1)


class Table(NamedTuple):
    """A grid whose rows all have one width, with the number of its header's line, that header, and its labels."""

    place: str
    grid: Grid
    top: int
    header: list[str]
    labels: Labels


def _labels(header: list[str], first: list[str], column: int, where: str) -> Labels:
    """Return the columns of labels, given the header and the `first` row of counts."""
    keys = [key(cell) for cell in header]
    name = next((k for words in ({"name"}, NAME) for k, cell in enumerate(keys) if cell in words), None)
    if name is None and column == 0:
        raise InputError(f"{where}: no column is headed Name. Add it, with the probes' names.")
    accession = next((k for k, cell in enumerate(keys) if cell in ACCESSION), None)
    if accession is not None and any(map(is_number, filter(None, first[max(column, name or 0) + 1 : accession]))):
        accession = None  # It comes after counts, and may belong to a second table.
    return Labels(column, column - 1 if name is None else name, accession)  # Without Name it is indexed by gene.


def _rows(table: Table) -> tuple[list[int], dict[str, list[str]], list[str]]:
    """Return the lines of the probes, the rows of the lanes' attributes, and notes of the other lines."""
    (column, name, _), end = table.labels, table.labels.span.stop
    keys, rows, described, notes = [key(cell) for cell in table.header], [], dict[str, list[str]](), []
    for line, row in enumerate(table.grid):
        label, has_cells = key(row[column]) or key("".join(row[:end])), any(cell.strip() for cell in row[end:])
        if label in ATTRIBUTES or label in FILE_NAME:
            described |= {ATTRIBUTES.get(label, "FileName"): row} if has_cells else {}
        elif line <= table.top or (label in CLASS and [key(cell) for cell in row] == keys):
            continue  # A long table may repeat its header.
        elif row[column].strip() and row[name].strip():
            rows += [line] if kind(row[column]) or has_cells else []
        elif has_cells and kind(row[column]):
            raise InputError(f"{table.place}, line {line + 1}: this probe has no class or no name. Fill it in.")
        elif has_cells and row[name].strip():
            rows.append(line)  # It has no class, so it must turn out to be a summary.
        elif has_cells:
            notes.append(f"Line {line + 1} of {table.place} ({row[column].strip()}) is not a probe, and is set aside.")
    return rows, described, notes


class Columns(NamedTuple):
    """The `lines` of the probes in each column of numbers, the columns set `aside`, and the `breaks` between lanes."""

    lines: dict[int, list[int]]
    aside: list[str]
    breaks: dict[int, tuple[str, bool]]


def _columns(table: Table, rows: list[int]) -> Columns:
    """Sort the columns into those of numbers and the others. After a second column of labels, rows follow that."""
    place, grid, top, header, labels = table
    found, lines, start = Columns({}, [], {}), rows, min(labels[:2])
    known = [[grid[line][k] for line in rows] for k in labels[1:] if k is not None]
    found.aside.extend(cell for cell in header[:start] if cell.strip())  # Lanes there would be lost in silence.
    is_matched = False
    for k in range(start, len(header)):
        cells, name = [grid[line][k] for line in rows], header[k].strip()
        filled, where = [cell for cell in cells if cell.strip()], f"{place}: column {k + 1}" + f" ({name})" * bool(name)
        is_text = bool(filled) and sum(map(is_number, filled[:50])) <= len(filled[:50]) / 2
        if found.lines and (is_text or not (filled or name)) and any(map(is_number, filter(None, grid[rows[0]][k:]))):
            if is_text and (order := blocks.matching_rows(cells, known, where)) is not None:
                if [row[k].strip() for row in grid[rows[-1] + 1 :] if is_row_of_numbers(row[k:]) and row[k].strip()]:
                    raise InputError(
                        f"{where} labels a second table, side by side, that has more probes. Save it apart."
                    )
                lines, is_matched = [rows[j] for j in order], True
                found.breaks.pop(len(found.lines), None)
            elif not is_matched and (not is_text or len(set(cells)) > len(cells) / 2):
                found.breaks[len(found.lines)] = (where, is_text)
        if k in labels or not (filled or name):
            continue
        if is_text or key(name) in ANNOTATION | NAME | ACCESSION:
            found.aside.append(name or f"number {k + 1}")
        elif name:
            found.lines[k], is_matched = lines, False
        else:
            line = next(line for line in rows if grid[line][k].strip())
            raise InputError(
                f"{place}, line {line + 1}: column {k + 1} has a count but no lane name in line {top + 1}. "
                "Name the lane, or remove the extra cell."
            )
    return found


def _read_one(grid: Grid, place: str, column: int) -> Sheet:
    """Return the counts and lane attributes of a single table."""
    width = max(map(len, grid)) + 1
    check_limit("counts", width * len(grid), place)
    lengths, grid = [len(row) for row in grid], [row + [""] * (width - len(row)) for row in grid]
    classed = (line for line, row in enumerate(grid) if kind(row[column]))
    headed = (line + 1 for line, row in enumerate(grid[:-1]) if key(row[column]) in CLASS)
    first = next(classed, None) or next(headed, 0)
    if sum(bool(kind(cell)) for cell in grid[first]) > 3:
        raise InputError(f"{place}, line {first + 1}: the probes are in columns. Transpose the table.")
    top, header = above_classes(grid, place, column, first)
    header = (header + [""] * width)[:width]
    labels = _labels(header, grid[first], column, f"{place}, line {top + 1}")
    span = labels.span
    if span.start and not any(cell.strip() for cell in grid[first][span.stop :] + header[span.stop :]):
        # The lanes come first, and the labels last.
        return _read_one([row[span.start : span.stop] + row[: span.start] for row in grid], place, column - span.start)

    table = Table(place, grid, top, header, labels)
    rows, described, notes = _rows(table)
    if not any(cell.strip() for cell in header[span.stop :]) and "FileName" in described:
        header[span.stop :] = described["FileName"][span.stop :]
    lines, aside, breaks = _columns(table, rows) if rows else Columns({}, [], {})
    if not lines:
        raise InputError(f"{place}: no column of counts was found beside line {top + 1}'s labels. Add the lanes.")
    if short := [line for line in rows if lengths[line] <= max(lines) and len({lengths[r] for r in rows}) > 1]:
        raise InputError(f"{place}, line {short[0] + 1}: counts are missing at the end of this line. Fill them in.")

    columns, lanes = list(lines), [str(lane_name(header[k])) for k in lines]

    def describe(cell: int) -> str:
        row, lane = divmod(cell, len(lanes))
        return f"{place}, line {lines[columns[lane]][row] + 1}, lane {lanes[lane]}"

    values = read_counts([grid[own[row]][k] for row in range(len(rows)) for k, own in lines.items()], describe)
    accessions = ["" if labels.accession is None else grid[line][labels.accession] for line in rows]
    probes = [(grid[line][column], grid[line][labels.name], own) for line, own in zip(rows, accessions, strict=True)]
    attributes = {label: [row[k] for k in columns] for label, row in described.items() if label != "FileName"}
    sheet = Sheet(place, probes, lanes, np.reshape(values, (len(rows), len(lanes))), attributes, notes)
    blocks.require_probes_once(probes, rows, place)
    sheet = without_summary_rows(with_usual_classes(sheet))
    if unclassed := [probe for probe in sheet.probes if not probe[0].strip()]:
        line = rows[probes.index(unclassed[0])]
        raise InputError(f"{place}, line {line + 1}: this probe has no class or no name. Fill it in.")

    others = not_lanes(sheet)
    if aside := aside + [f"{lanes[j]} ({reason})" for j, reason in sorted(others.items())]:
        sheet.notes.append(f"These columns of {place} are not lanes, and are set aside: {listed(aside, 20)}.")
    sheet, kept = sheet.without_lanes(others), [j for j in range(len(lanes)) if j not in others]
    starts = {int(np.searchsorted(kept, j)): about for j, about in breaks.items()}
    blocks.require_same_order(sheet, {j: about for j, about in starts.items() if 0 < j < len(kept)})
    return sheet


def read_table(grid: Grid, place: str) -> Sheet:
    """Return the counts and lane attributes of a table, or of several that stand one above the other."""
    column = class_column(grid)
    assert column is not None
    check_limit("lanes", max(map(len, grid)) - 30, place)
    check_limit("probes", sum(any(row) for row in grid) - 100, place)
    starts = [0, *blocks.stacked(grid, column)]
    headers = {tuple(filter(None, map(key, row))) for row in grid if key(cell_at(row, column)) in CLASS | FILE_NAME}
    first = {tuple(filter(None, map(key, row))) for row in grid[: [*starts, None][1]]}
    if len(starts) == 1 or headers <= first:
        return _read_one(grid, place, column)
    # Empty lines stand in for the tables above, so that messages give the true line.
    parts: list[Grid] = [[[]] * start + grid[start:stop] for start, stop in pairwise([*starts, len(grid)])]
    sheets = [_read_one(part, place, column) for part in parts]
    placed = [
        replace(sheet, place=f"{place}, the table at line {n + 1}") for sheet, n in zip(sheets, starts, strict=True)
    ]
    joined = join(placed, place)
    joined.notes.append(f"{place} holds {len(parts)} tables, one above the other. Their lanes are put side by side.")
    return joined
