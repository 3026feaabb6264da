"""Read a table with probes in rows and lanes in columns: tidy, or exported by nSolver or the RCC Collector."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.choices import Given, blocks
from rcrnorm_pymc.io.choices.bare import require_genes_in_rows
from rcrnorm_pymc.io.choices.classes import class_by_name, marked_housekeepers, with_usual_classes
from rcrnorm_pymc.io.choices.genes import doubtful_rows, only_probes
from rcrnorm_pymc.io.choices.labels import Labels, find_labels
from rcrnorm_pymc.io.choices.lanes import not_lanes
from rcrnorm_pymc.io.count_cells import is_mostly_text, read_counts
from rcrnorm_pymc.io.grid import Grid, cell_at, filled, key
from rcrnorm_pymc.io.headers import CLASS, FILE_NAME, NAME
from rcrnorm_pymc.io.limits import check_limit
from rcrnorm_pymc.io.long_table import read_long
from rcrnorm_pymc.io.probes import ATTRIBUTES, Probe, Sheet, join, kind
from rcrnorm_pymc.io.sources import lane_name
from rcrnorm_pymc.io.turned import turned_table


class Rows(NamedTuple):
    """What each line holds: a probe, a lane attribute, or a further header. `notes` name the other lines."""

    probes: dict[int, Probe]
    attributes: dict[int, str]
    headers: list[int]
    notes: list[str]


def _rows(grid: Grid, labels: Labels, place: str) -> Rows:
    """Sort the lines of a table. Without a column of classes, a probe's name gives its class."""
    found, top, corner = Rows({}, {}, [], []), labels.top, key(cell_at(labels.header, labels.name))
    for line, row in ((line, row) for line, row in enumerate(grid) if line != top and filled(row)):
        code_class, name, accession = ("" if k is None else cell_at(row, k) for k in labels[2:])
        label = key(code_class or name) or key("".join(row[: max(labels.columns) + 1]))
        has_cells = len(filled(row)) > len(filled([code_class, name, accession]))
        if labels.code_class is None and name.strip() and (has_cells or not set(name.strip()) & set(" #!")):
            code_class = class_by_name(name) or "Endogenous"
        says_header = label in (NAME if labels.code_class is None else CLASS) | FILE_NAME
        if line > top and (says_header or row == grid[top] or (corner and key(name) == corner)):
            found.headers.append(line)
        if (label in ATTRIBUTES or label in FILE_NAME) and has_cells:
            found.attributes[line] = ATTRIBUTES.get(label, "FileName")
        elif line < top or found.headers[-1:] == [line] or label in ATTRIBUTES:
            continue
        elif name.strip() and (has_cells or kind(code_class)):
            found.probes[line] = (code_class, name, accession)  # Without a class, it must turn out to be a summary.
        elif has_cells and kind(code_class):
            raise InputError(f"{place}, line {line + 1}: this probe has no class or no name. Fill it in.")
        elif has_cells and (code_class.strip() or len(filled(row)) > 1):
            found.notes.append(f"Line {line + 1} of {place} ({filled(row)[0]}) is not a probe, and is set aside.")
    return found


class Columns(NamedTuple):
    """The `lines` of the probes in each column of numbers, the columns set `aside`, and the `breaks` between lanes."""

    lines: dict[int, list[int]]
    aside: list[str]
    breaks: dict[int, tuple[str, bool]]


def _columns(grid: Grid, labels: Labels, rows: list[int], place: str, lanes: set[int]) -> Columns:
    """Sort the columns into those of numbers and the others. After a second column of labels, rows follow that."""
    found, lines, is_matched = Columns({}, [], {}), rows, False
    known = [[grid[line][k] for line in rows] for k in (labels.name, labels.accession) if k is not None]
    for k, name in enumerate(cell.strip() for cell in labels.header):
        cells, where = [grid[line][k] for line in rows], f"{place}: column {k + 1}" + f" ({name})" * bool(name)
        is_text, is_gap = is_mostly_text(cells) and k not in lanes, not (name or filled(cells))
        if found.lines and k > labels.name and (is_text or is_gap) and blocks.has_numbers(grid[rows[0]][k:]):
            below = [row[k:] for row in grid[rows[-1] + 1 :]]
            if is_text and (order := blocks.matching_rows(cells, known, below, where)):
                lines, is_matched = [rows[j] for j in order], True
                found.breaks.pop(len(found.lines), None)
            elif not is_matched and (is_gap or len(set(cells)) > len(cells) / 2):
                found.breaks[len(found.lines)] = (where, is_text)
        is_row_names = not name and k < labels.name and not found.lines  # As R and pandas write them.
        if k in labels.columns or is_gap or (is_row_names and k + 1 in labels.columns):
            continue
        if is_text or is_row_names or (lanes and k not in lanes):
            found.aside.append(name or f"number {k + 1}")
        elif name:
            found.lines[k], is_matched = lines, False
        else:
            line = next(line for line in rows if grid[line][k].strip())
            raise InputError(
                f"{place}, line {line + 1}: column {k + 1} has a count but no lane name in line {labels.top + 1}. "
                "Name the lane, remove the extra cell, or name the lanes with --lanes."
            )
    return found


def _counts(grid: Grid, lines: dict[int, list[int]], lanes: list[str], place: str) -> np.ndarray:
    """Return the numbers, as probes x lanes, given the lines of the probes in each column."""
    by_column = list(lines.values())

    def describe(cell: int) -> str:
        row, lane = divmod(cell, len(lanes))
        return f"{place}, line {by_column[lane][row] + 1}, lane {lanes[lane]}"

    cells = [grid[own[row]][k] for row in range(len(by_column[0])) for k, own in lines.items()]
    return read_counts(cells, describe).reshape(-1, len(lanes))


def _sifted(sheet: Sheet, columns: Columns, labels: Labels, *, lanes_are_given: bool) -> Sheet:
    """Return the table without the rows that are no probes, and the columns of numbers that are no lanes."""
    has_classes, positions = labels.code_class is not None, list(columns.lines)
    sheet = only_probes(sheet, has_classes=has_classes)
    # Row numbers and IDs stand before the names, if the lanes stand after them.
    before = [j for j, k in enumerate(positions) if k < labels.name < positions[-1]]
    others = {} if lanes_are_given else not_lanes(sheet, before)
    if aside := columns.aside + [f"{sheet.lanes[j]} ({reason})" for j, reason in sorted(others.items())]:
        advice = " If that is wrong, name the lanes with --lanes." * bool(others)
        sheet.notes.append(
            f"These columns of {sheet.place} are not lanes, and are set aside: {listed(aside, 20)}.{advice}"
        )
    if len(others) == len(positions):
        raise InputError(
            f"{sheet.place}: {listed(sheet.lanes)} do not look like counts. If they are, name them with --lanes."
        )
    if others:  # They may have hidden what a row is.
        sheet = only_probes(sheet.without_lanes(others), has_classes=has_classes)
    kept = [j for j in range(len(positions)) if j not in others]
    starts = {int(np.searchsorted(kept, j)): about for j, about in columns.breaks.items()}
    blocks.require_same_order(sheet, {j: about for j, about in starts.items() if 0 < j < len(kept)})
    sheet.notes += [] if has_classes else doubtful_rows(sheet)
    return sheet


def _read_wide(grid: Grid, labels: Labels, rows: Rows, place: str, given: Given) -> Sheet:
    """Return the counts and lane attributes of a single table."""
    width, has_classes = max(map(len, grid)) + 1, labels.code_class is not None
    check_limit("lanes", width - 30, place)
    check_limit("probes", len(rows.probes) - 100, place)
    check_limit("counts", width * len(grid), place)
    as_written, grid = grid, [row + [""] * (width - len(row)) for row in grid]
    header, end = (labels.header + [""] * width)[:width], max(labels.columns) + 1
    described = {name: grid[line] for line, name in rows.attributes.items()}
    if not filled(header[end:]) and "FileName" in described:
        header[end:] = described["FileName"][end:]
    probes, notes = dict(rows.probes), list(rows.notes)
    if not has_classes:
        notes += blocks.drop_outer_text(probes, grid, place) + marked_housekeepers(probes, grid, header)
    if not probes:
        raise InputError(f"{place}: no row under line {labels.top + 1} names a probe. Add the probes' names.")

    named = {k for k, cell in enumerate(header) if lane_name(cell) in (given.lanes or ())}
    written_header = header[: max(len(labels.header), *(k + 1 for k, cell in enumerate(header) if cell.strip()), 0)]
    blocks.require_cells_in_place({line: as_written[line] for line in probes}, written_header, place, named)
    columns = _columns(grid, labels._replace(header=header), list(probes), place, named)
    if not columns.lines:
        raise InputError(f"{place}: no column of counts was found under line {labels.top + 1}. Add the lanes.")
    short = [line for line in probes if len(as_written[line]) <= max(columns.lines)]
    if short and len({len(as_written[line]) for line in probes}) > 1:
        raise InputError(f"{place}, line {short[0] + 1}: counts are missing at the end of this line. Fill them in.")
    lanes = [str(lane_name(header[k])) for k in columns.lines]
    attributes = {label: [row[k] for k in columns.lines] for label, row in described.items() if label != "FileName"}
    sheet = Sheet(place, list(probes.values()), lanes, _counts(grid, columns.lines, lanes, place), attributes, notes)

    blocks.require_probes_once(sheet.probes, list(probes), place)
    sheet = with_usual_classes(sheet)
    if not (has_classes or named or sum(kind(probe[0]) == "positive" for probe in sheet.probes) >= 3):
        require_genes_in_rows(sheet, header[labels.name], rows_are_genes=given.gene_column is not None)
    sheet = _sifted(sheet, columns, labels, lanes_are_given=bool(named))
    if unclassed := [line for line, probe in probes.items() if not probe[0].strip() and probe in sheet.probes]:
        raise InputError(f"{place}, line {unclassed[0] + 1}: this probe has no class or no name. Fill it in.")
    return sheet


def _read_stacked(grid: Grid, starts: list[int], place: str, given: Given) -> Sheet:
    """Return the lanes of several tables that stand one above the other."""
    sheets = []
    for start, stop in pairwise([0, *starts, len(grid)]):
        part: Grid = [[]] * start + grid[start:stop]  # Empty lines stand in for those above, so that lines count true.
        labels = find_labels(part, place, given.gene_column)
        sheet = _read_wide(part, labels, _rows(part, labels, place), place, given)
        sheets.append(replace(sheet, place=f"{place}, the table at line {start + 1}"))
    joined = join(sheets, place)
    joined.notes.append(f"{place} holds {len(sheets)} tables, one above the other. Their lanes are put side by side.")
    return joined


def read_table(grid: Grid, place: str, given: Given) -> Sheet:
    """Return the counts of a table, whether it is wide, long or transposed, and with or without classes."""
    if turned := turned_table(grid, place, given):
        usual = read_table(turned.grid, place, given)
        return replace(usual, samples=turned.samples, notes=[*turned.notes, *usual.notes])
    labels = find_labels(grid, place, given.gene_column)
    rows = _rows(grid, labels, place)
    if not (sheet := read_long(grid, labels, rows.probes, place)):
        starts = blocks.stacked(grid, list(rows.probes), rows.headers, list(rows.attributes))
        sheet = _read_stacked(grid, starts, place, given) if starts else _read_wide(grid, labels, rows, place, given)
    if labels.code_class is None:
        has_controls = any(kind(probe[0]) in ("positive", "negative") for probe in sheet.probes)
        how = "the controls are known by their names, and all other probes" if has_controls else "all probes"
        sheet.notes.append(
            f"{place} has no column of probe classes, so {how} are taken as genes. You can name the housekeepers "
            "with --housekeeping."
        )
    return sheet
