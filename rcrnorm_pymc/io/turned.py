"""Transpose a table that has its samples in rows, if a titration along each row shows that it has."""

import re
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.choices import Given
from rcrnorm_pymc.io.choices.blocks import require_cells_in_place
from rcrnorm_pymc.io.choices.classes import class_by_name, with_usual_classes
from rcrnorm_pymc.io.choices.evidence import FEWEST_GENES, has_titration
from rcrnorm_pymc.io.count_cells import is_mostly_text, is_number, number
from rcrnorm_pymc.io.grid import Grid, cell_at, filled, key
from rcrnorm_pymc.io.headers import CLASS, SAYS_FILE, SAYS_LANE, SAYS_ROW, SAYS_SAMPLE, SAYS_SUBJECT, SHEET_COLUMN
from rcrnorm_pymc.io.probes import ATTRIBUTES, Sheet, kind
from rcrnorm_pymc.io.sheet_cells import typed_table
from rcrnorm_pymc.io.sources import lane_name

SAYS_NAME = (SAYS_LANE, SAYS_SAMPLE, SAYS_SUBJECT)
LINES_SEARCHED = 30
FEWEST_POSITIVES = 4  # Three lanes of an ordinary table could be a dilution of a positive sample.


class Turned(NamedTuple):
    """The table with its probes in rows, the columns that described the `samples`, and `notes`."""

    grid: Grid
    samples: pd.DataFrame
    notes: list[str]


def titrated_lines(grid: Grid) -> tuple[list[str], list[int]] | None:
    """Return the header of each column and the lines of the samples, if most of those hold a titration."""
    for top, names in enumerate(grid[:LINES_SEARCHED]):
        controls = {k: own for k, name in enumerate(names) if (own := class_by_name(name)) in ("Positive", "ERCC")}
        if len(controls) < FEWEST_POSITIVES:
            continue
        below = [row for row in grid[top + 1 :] if row]
        margin = all(len(row) == len(names) + 1 and row[-1].strip() for row in below)  # R heads no row names.
        cells = {line: [cell_at(grid[line], k + margin) for k in controls] for line in range(top + 1, len(grid))}
        lines = [line for line, own in cells.items() if any(is_number(c) and re.search(r"\d", c) for c in own)]
        # Thousands marks may be misread here, but only the fall of the numbers matters.
        values = np.array([[number(re.sub(r"[.,](?=\d{3}$)", "", c), ".") or 0 for c in cells[n]] for n in lines]).T
        sheet = Sheet("", [(own, names[k], "") for k, own in controls.items()], [], values)
        if lines and has_titration(values, with_usual_classes(sheet).probes).mean() >= 0.5:
            return [""] * margin + [name.strip() for name in names], lines
    return None


def _about_samples(columns: dict[int, list[str]], header: list[str], classes: list[str]) -> list[int]:
    """Return the columns that hold no probe. Without a line of `classes`, their cells or their headers must show it."""
    if classes:
        labels = [key(cell_at(classes, k)) for k in columns]
        return [k for k in columns if labels[k] in ("", *CLASS) or (is_mostly_text(columns[k]) and not kind(labels[k]))]
    usual = (SAYS_FILE, *SAYS_NAME, SAYS_ROW, SHEET_COLUMN)
    is_named = [key(name) in ATTRIBUTES or any(words.fullmatch(key(name)) for words in usual) for name in header]
    found = [k for k in columns if (is_named[k] or is_mostly_text(columns[k])) and not class_by_name(header[k])]
    # Probes stand together. A few numbers that such columns cut off from them, as a survival time, are no probes.
    edges = [-1, *(k for k in found if filled(columns[k])), len(header)]
    runs = (range(left + 1, right) for left, right in pairwise(edges) if right - left <= FEWEST_GENES)
    return sorted({*found, *(k for run in runs if not any(class_by_name(header[j]) for j in run) for k in run)})


def _column_of_names(columns: dict[int, list[str]], header: list[str]) -> int | None:
    """Return the column that tells all samples apart, and whose header says most plainly that it names them."""

    def merit(k: int) -> tuple[bool, ...]:
        label, is_text = key(header[k]), is_mostly_text(columns[k])
        says_name = any(words.fullmatch(label) for words in SAYS_NAME)
        return bool(SAYS_FILE.fullmatch(label)), is_text, says_name, label in ("name", "id", "")

    return max((k for k, cells in columns.items() if len({*filled(cells)}) == len(cells)), key=merit, default=None)


def turned_table(grid: Grid, place: str, given: Given) -> Turned | None:
    """Return the table the usual way round, or None if nothing shows that its rows are samples."""
    if not (found := titrated_lines(grid)):
        return None
    if given.gene_column is not None:
        raise InputError(f"{place}: each row holds a titration, so the rows are samples. Leave out --gene-column.")
    header, lines = found
    classes = next((row for row in grid[: lines[0]] if sum(map(bool, map(kind, row))) > len(row) / 2), [])
    require_cells_in_place({line: grid[line] for line in lines}, header, place)
    columns = {k: [cell_at(grid[line], k) for line in lines] for k in range(len(header))}

    about = {k: columns[k] for k in _about_samples(columns, header, classes)}
    probes = [k for k in columns if k not in about]
    if (name := _column_of_names(about, header)) is None:
        raise InputError(
            f"{place}: the rows are samples, but no column gives each its own name. Add one, headed Sample."
        )
    for k, line in product(probes, lines):
        if not is_number(cell := cell_at(grid[line], k)):
            raise InputError(
                f"{place}, line {line + 1}, probe {header[k]}: {cell[:40]!r} is not a count. Put the raw count there."
            )
    lanes = [lane_name(cell) for cell in about.pop(name)]
    attributes = [k for k in about if key(header[k]) in ATTRIBUTES]
    kept = [k for k in columns if k != name and (k in attributes or k not in about)]
    turned = [["Name", *lanes], *([header[k], *columns[k]] for k in kept)]
    if classes:
        turned = [
            [label, *row]
            for label, row in zip(["CodeClass", *(cell_at(classes, k) for k in kept)], turned, strict=True)
        ]
    described = [k for k in about if header[k] and k not in attributes]
    notes = [
        f"Each row of {place} holds a titration, so it is read as a lane, named by column {header[name] or name + 1}. "
        f"The probes run from {header[probes[0]]} to {header[probes[-1]]}."
    ]
    if described:
        notes.append(
            f"These of its columns are taken as the sample sheet: {listed((header[k] for k in described), 20)}."
        )
    rows = {lane: [about[k][j].strip() for k in described] for j, lane in enumerate(lanes)}
    return Turned(turned, typed_table([header[k] for k in described], rows, notes), notes)
