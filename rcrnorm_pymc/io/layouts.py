"""Read a table whatever its layout: wide or long, and with or without a column of classes."""

import re
from collections import Counter

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.io.choices.classes import class_by_name, class_column, control_column
from rcrnorm_pymc.io.choices.evidence import is_table_of_genes
from rcrnorm_pymc.io.choices.header import above_names, is_row_of_numbers
from rcrnorm_pymc.io.count_cells import is_number
from rcrnorm_pymc.io.grid import Grid, cell_at, key
from rcrnorm_pymc.io.headers import FILE_NAME, GENE, NAME, SAYS_LANE, SAYS_SAMPLE, SAYS_SPECIMEN, SHEET_COLUMN
from rcrnorm_pymc.io.long_table import read_long
from rcrnorm_pymc.io.probes import ATTRIBUTES, Sheet, kind
from rcrnorm_pymc.io.table import read_table

EXPECTED = "Give RCC files, or a table with a column Gene, or columns CodeClass and Name, and then one for each lane."


def _name_column(grid: Grid) -> int:
    """Return the column of names in a table without controls: the one that is headed so, or the first of text."""
    rows = [row for row in grid[:200] if is_row_of_numbers(row)]
    is_text = [sum(not is_number(cell_at(row, k)) for row in rows) > len(rows) / 2 for k in range(6)]
    headed = [k for row in grid[:50] for k, cell in enumerate(row[:6]) if key(cell) in NAME]
    return next(iter([k for k in headed if is_text[k]] + [k for k in range(6) if is_text[k]] + headed), 0)


def _with_classes(grid: Grid, name: int, top: int) -> Grid:
    """Return the grid with a column of classes before that of the names. `top` is the line of its header."""
    width = Counter(len(row) for row in grid[top + 1 :] if row).most_common(1)
    classed = []
    for line, row in enumerate(grid):
        label, code_class = cell_at(row, name).strip(), ""
        if line == top or (line > top and (key(label) in NAME or row == grid[top])):
            has_row_names = bool(width) and len(row) == width[0][0] - 1 and key(label) not in NAME  # As R writes.
            row, code_class = [""] * has_row_names + row, "CodeClass"
            row = [*row[:name], "Name", *row[name + 1 :]]
        elif line > top and label and key(label) not in ATTRIBUTES.keys() | FILE_NAME:
            is_title = not "".join(row[name + 1 :]).strip() and (" " in label or label.startswith(("#", "!")))
            code_class = "" if is_title else class_by_name(label) or "Endogenous"
        classed.append([*row[:name], code_class, *row[name:]])
    return classed


def _require_genes(sheet: Sheet, label: str) -> None:
    """Refuse a table without controls unless its header, or else its numbers, show that its rows are genes."""
    word = key(label)
    says_samples = word not in ("id", "name") and any(
        p.fullmatch(word) for p in (SAYS_LANE, SAYS_SAMPLE, SAYS_SPECIMEN)
    )
    says_samples |= any(
        SHEET_COLUMN.fullmatch(re.split(r"[\W_]", lane.casefold())[0])
        for lane in sheet.lanes
        if not re.search(r"\d", lane)
    )
    if word not in GENE and (says_samples or not is_table_of_genes(sheet.values)):
        raise InputError(
            f"{sheet.place}: no probe classes or controls were found, and the rows do not look like genes. Is this a "
            f"sample sheet, or a table with genes in columns? {EXPECTED}"
        )


def read_any_table(grid: Grid, place: str) -> Sheet:
    """Return the counts of a table."""
    if class_column(grid) is not None:
        return read_long(grid, place) or read_table(grid, place)
    controls = control_column(grid)
    name = _name_column(grid) if controls is None else controls
    if (top := above_names(grid, name)) is None or top == len(grid) - 1:
        raise InputError(f"{place}: no probe classes were found, and no header above rows of counts. {EXPECTED}")
    classed = _with_classes(grid, name, top)
    if class_column(classed) != name:
        raise InputError(f"{place}: no probe classes or names were found. {EXPECTED}")
    sheet = read_long(classed, place) or read_table(classed, place)
    if controls is None:
        _require_genes(sheet, cell_at(grid[top], name))
    if any(kind(probe[0]) in ("positive", "negative") for probe in sheet.probes):
        how = "the controls are known by their names (POS_ and NEG_), and all other probes"
    else:
        how = "all probes"
    sheet.notes.append(
        f"{place} has no column of probe classes, so {how} are taken as regular genes, unless you name housekeepers "
        "(--housekeeping)."
    )
    return sheet
