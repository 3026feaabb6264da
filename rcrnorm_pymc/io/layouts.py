"""Find a table of counts in a grid, and read the layouts that differ from the usual one."""

import re

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.count_cells import is_number, read_counts
from rcrnorm_pymc.io.grid import Grid, key
from rcrnorm_pymc.io.headers import ACCESSION, CLASS, COUNT, FILE_NAME, NAME
from rcrnorm_pymc.io.probes import ATTRIBUTES, Sheet, join, kind
from rcrnorm_pymc.io.sources import lane_name
from rcrnorm_pymc.io.table import class_column, read_table

# The vendor's names of the controls, for a table that has no column of classes.
CLASS_BY_NAME = {
    "Positive": re.compile(r"pos[_. -]?[a-h1-8](?![a-z\d]).*", re.IGNORECASE),
    "Negative": re.compile(r"neg[_. -]?([a-h]|\d+)(?![a-z\d]).*", re.IGNORECASE),
    "Ligation": re.compile(r"lig_(pos|neg)_.*", re.IGNORECASE),
    "SpikeIn": re.compile(r"(ath|cel|osa)[-.]mir.*", re.IGNORECASE),
}


def _cell(row: list[str], k: int) -> str:
    return row[k] if k < len(row) else ""


def _control_column(grid: Grid) -> int | None:
    """Return the column in which at least three probes are named like positive controls."""
    is_positive = CLASS_BY_NAME["Positive"].fullmatch
    return next(
        (k for k in range(6) if len({c for row in grid[:30_000] if is_positive(c := _cell(row, k).strip())}) >= 3), None
    )


def _has_gene_classes(grid: Grid) -> bool:
    column = class_column(grid)
    return column is not None and any(kind(_cell(row, column)) in ("endogenous", "housekeeping") for row in grid)


def holds_counts(grid: Grid) -> bool:
    """Return whether a grid has probes. Positive and Negative alone may be a sample sheet's test results."""
    return _has_gene_classes(grid) or _control_column(grid) is not None


def _with_classes(grid: Grid, name: int) -> Grid:
    """Return the grid with a column of classes before that of the names."""
    first = next(
        line
        for line, row in enumerate(grid)
        if any(p.fullmatch(_cell(row, name).strip()) for p in CLASS_BY_NAME.values())
    )
    named = [line for line in range(first) if key(_cell(grid[line], name)) in NAME]
    full = [line for line in range(first) if sum(map(bool, grid[line])) >= sum(map(bool, grid[first])) - 1]
    top = next(iter(named + full), None)
    classed = []
    for line, row in enumerate(grid):
        label, code_class = _cell(row, name).strip(), ""
        if line == top:
            row, code_class = [""] * (not named and len(row) == len(grid[first]) - 1) + row, "CodeClass"
            row = [*row[:name], "Name", *row[name + 1 :]]
        elif top is not None and line > top and label and key(label) not in ATTRIBUTES.keys() | FILE_NAME:
            code_class = next((c for c, pattern in CLASS_BY_NAME.items() if pattern.fullmatch(label)), "Endogenous")
        classed.append([*row[:name], code_class, *row[name:]])
    return classed


def _read_long(grid: Grid, place: str) -> Sheet | None:
    """Return the counts of a table with one row for each lane and probe, or None if it is not such a table."""
    top = next((line for line, row in enumerate(grid[:50]) if CLASS & set(map(key, row))), None)
    if top is None:
        return None
    rows = {line: row for line, row in enumerate(grid) if line > top and "".join(row).strip() and row != grid[top]}
    keys = [key(cell) for cell in grid[top]]
    keys = [""] * (bool(rows) and len(next(iter(rows.values()))) == len(keys) + 1) + keys  # R's row names.
    code_class, name, accession, count = (
        next((k for wanted in ({"name"} & words, words) for k, label in enumerate(keys) if label in wanted), None)
        for words in (CLASS, NAME, ACCESSION, COUNT)
    )
    if code_class is None or name is None:
        return None
    probes = {
        line: (_cell(row, code_class), _cell(row, name), "" if accession is None else _cell(row, accession))
        for line, row in rows.items()
    }
    lanes = len(rows) / max(len(set(probes.values())), 1)
    others = [k for k in range(len(keys)) if k not in (code_class, name, accession, count)]
    if lanes < 1.5 or (count is None and len(others) > 2):
        return None
    could_name = [k for k in others if abs(len({_cell(row, k) for row in rows.values()}) - lanes) < 1]
    if count is None:
        count = next(
            (k for k in others if k not in could_name and all(is_number(_cell(row, k)) for row in rows.values())), None
        )
    if count is None or not could_name:
        raise InputError(
            f"{place}: the probes repeat, as in a table with one row for each lane and probe, but the columns "
            f"({listed(grid[top])}) do not give each row's lane and count. Head those two Sample and Count."
        )
    lane = min(could_name, key=lambda k: not re.search("lane|file|sample|rcc", keys[k]))
    lines_of: dict[str, list[int]] = {}
    for line, row in rows.items():
        lines_of.setdefault(lane_name(_cell(row, lane)), []).append(line)
    lines = list(rows)
    values = read_counts([_cell(rows[line], count) for line in lines], lambda k: f"{place}, line {lines[k] + 1}")
    value_of = dict(zip(lines, range(len(lines)), strict=True))
    sheets = [
        Sheet(f"{place}/{label}", [probes[n] for n in own], [label], values[[value_of[n] for n in own], None])
        for label, own in lines_of.items()
    ]
    sheet = join(sheets, place)
    header = [""] * (len(keys) - len(grid[top])) + grid[top]
    sheet.notes.append(
        f"{place} has one row for each lane and probe. The lanes are named by its column {header[lane]}."
    )
    if unused := [header[k] for k in others if k not in (lane, count) and header[k]]:
        sheet.notes.append(f"These columns of {place} are not used: {listed(unused, 20)}. Give them in a sample sheet.")
    return sheet


def read_any_table(grid: Grid, place: str) -> Sheet:
    """Return the counts of a table, whether it is wide or long, and with or without a column of classes."""
    notes = []
    if class_column(grid) is None and (name := _control_column(grid)) is not None:
        grid = _with_classes(grid, name)
        notes.append(
            f"{place} has no column of probe classes, so the controls are known by their names (POS_ and NEG_), and "
            "all other probes are taken as regular genes. Name any housekeepers with --housekeeping."
        )
    sheet = _read_long(grid, place) or read_table(grid, place)
    sheet.notes += notes
    return sheet
