"""Which line is a table's header, and which columns say what each row is? They frame the block of numbers."""

import re
from collections import Counter
from itertools import islice
from typing import NamedTuple

from rcrnorm_pymc.errors import InputError, listed, nearest
from rcrnorm_pymc.io.choices.classes import class_by_name, class_column, control_column
from rcrnorm_pymc.io.count_cells import is_number
from rcrnorm_pymc.io.grid import Grid, cell_at, filled, find_column, key
from rcrnorm_pymc.io.headers import (
    ACCESSION,
    CLASS,
    FILE_NAME,
    NAME,
    SAYS_PROBES,
    SAYS_SAMPLE,
    SAYS_SUBJECT,
    SHEET_COLUMN,
)
from rcrnorm_pymc.io.probes import ATTRIBUTES, kind

EXPECTED = "Give RCC files, or a table with a column Gene, or columns CodeClass and Name, and then one for each lane."
LINES_SEARCHED = 200


class Labels(NamedTuple):
    """The line of the header, its cells lined up with the rows, and the columns that say which probe a row holds."""

    top: int
    header: list[str]
    code_class: int | None
    name: int
    accession: int | None

    @property
    def columns(self) -> list[int]:
        """Those of the three columns that the table has."""
        return [k for k in (self.code_class, self.name, self.accession) if k is not None]


def _numbers(grid: Grid, lines: list[int]) -> tuple[list[int], set[int]]:
    """Return those of the lines, and the columns, that make up the block of numbers."""
    lines = [line for line in lines if key(filled(grid[line])[0]) not in ATTRIBUTES]
    cells = {line: {k for k, cell in enumerate(grid[line]) if cell.strip() and is_number(cell)} for line in lines}
    lines_with = Counter(k for own in cells.values() for k in own)
    most = max(lines_with.values(), default=0)
    columns = {k for k, number in lines_with.items() if number > most / 2}
    return [line for line, own in cells.items() if len(own & columns) > len(columns) / 2], columns


def _by_the_classes(grid: Grid, lines: list[int], column: int) -> tuple[int, list[str]] | None:
    """Return the header that the vendor's software writes, or the row of file names that stands in for it."""
    first = next((line for line in lines if kind(cell_at(grid[line], column))), lines[-1])
    above = [line for line in lines if line < first]
    for line in reversed(above):
        if found := [k for k, cell in enumerate(grid[line]) if key(cell) in CLASS]:
            # R writes row names with no header cell, which shifts the header left.
            return line, [""] * (column - found[0]) + grid[line][max(found[0] - column, 0) :]
    for line in above:
        if key(cell_at(grid[line], column)) in FILE_NAME and filled(grid[line][column + 3 :]):
            return line, [""] * column + ["CodeClass", "Name", "Accession"] + grid[line][column + 3 :]
    return None


def _named_header(grid: Grid, lines: list[int], body: list[int], width: int, names: set[str]) -> int | None:
    """Return the line that has one of the `names` for its column of probes, and spans `width` columns of numbers."""
    names = names - {key(cell) for line in body[1:5] for cell in grid[line]}  # A column of types may say "gene".
    found = [line for line in lines if line not in body[1:] and names & set(map(key, grid[line]))]
    spans = {line: min(len(filled(grid[line])) - 1, width) for line in found}
    return max((line for line in found if spans[line] > width / 2), key=lambda line: spans[line], default=None)


def _is_heading(cell: str, names: list[str]) -> bool:
    """Return whether the cell above some names is a word for them or for the samples, and is no gene's name itself."""
    is_word = re.fullmatch(r"\D*[a-z]\D*", cell) and not any(
        re.fullmatch(r"[A-Z]?[a-z]+\d*[a-z]?\d*", n) for n in names
    )
    return bool(
        is_word or any(words.fullmatch(key(cell)) for words in (SAYS_PROBES, SAYS_SAMPLE, SAYS_SUBJECT, SHEET_COLUMN))
    )


def _unnamed_header(grid: Grid, lines: list[int], body: list[int], width: int) -> int | None:
    """Return the full line that is nearest above the numbers, or else their first line if that numbers the lanes."""
    first, usual = grid[body[0]], grid[body[len(body) // 2]]
    numbers = [float(cell) for cell in filled(first[1:]) if cell.replace(".", "", 1).isdecimal()]
    counts_up = len(numbers) > 2 and numbers == sorted(set(numbers))
    has_no_name = all(is_number(cell) or key(cell) in ("id", "index") for cell in first)
    is_unnamed = has_no_name and not all(map(is_number, usual))
    full = [line for line in lines if line < body[0] and len(filled(grid[line])) >= width]
    could_name = [line for line in (*full, body[0]) if len({*filled(grid[line])}) == len(filled(grid[line]))]
    has_heading = could_name == body[:1] and _is_heading(first[0], [grid[line][0] for line in body[1:]])
    is_numbered = is_unnamed or counts_up or has_heading or len(first) < len(usual)

    def merit(line: int) -> tuple[bool, ...]:
        cells, corner = filled(grid[line]), key(grid[line][0])
        is_about_samples = corner not in ("sampleid", "id") and (corner in ATTRIBUTES or SHEET_COLUMN.fullmatch(corner))
        lacks_corner = not corner or len(grid[line]) == len(usual) - 1
        is_full = len(cells) + lacks_corner >= min(width + 1, len(filled(usual)))
        return (
            is_full,
            len(set(cells)) == len(cells),
            not is_about_samples,
            corner != "sampleid",
            line < body[0] or is_unnamed,
        )

    return max(reversed(full + body[:1] * (is_numbered and body[0] in lines)), key=merit, default=None)


def _by_the_numbers(
    grid: Grid, lines: list[int], body: list[int], numeric: set[int], names: set[str]
) -> tuple[int, list[str]] | None:
    """Return the header of any other table, given its block of numbers. It lies above the controls."""
    if not body:
        return None
    controls = (line for line in body if any(class_by_name(cell) or kind(cell) for cell in grid[line][:6]))
    lines = lines[: lines.index(next(controls, lines[-1]))]
    top = _named_header(grid, lines, body, len(numeric), names)
    if top is None and (top := _unnamed_header(grid, lines, body, len(numeric))) is None:
        return None
    # R writes no header above its row names. But a short header may as well lack its last cell.
    rows, keys = [grid[line] for line in body if line > top], [key(cell) for cell in grid[top]]
    is_short = sum(len(row) == len(keys) + 1 and bool(row[-1].strip()) for row in rows) > len(rows) / 2
    names_are_first, names_are_last = keys[0] in names and 0 not in numeric, 0 in numeric and len(keys) not in numeric
    has_row_names = is_short and not names_are_first and not (names_are_last and names.isdisjoint(keys))
    return top, [""] * has_row_names + grid[top]


def _name_column(rows: Grid, header: list[str], code_class: int | None, controls: int | None) -> int | None:
    """Return the column of the probes' names: the one that is headed so, or else the first that tells rows apart."""
    others = [k for k in range(max(map(len, rows))) if k != code_class]
    words = {k: [cell.strip() for row in rows if not is_number(cell := cell_at(row, k))] for k in others}
    texts = [k for k in others if len(words[k]) > len(rows) / 2]
    most = max((len(set(words[k])) for k in texts), default=0)
    distinct = [k for k in texts if len(set(words[k])) >= max(0.9 * most, min(3, len(rows)))]
    # Symbols serve better than accessions or descriptions.
    distinct.sort(key=lambda k: key(cell_at(header, k)) in ACCESSION or sum(" " in w for w in words[k]) > len(rows) / 2)
    headed = [k for names in ({"name"}, NAME) for k in others if key(cell_at(header, k)) in names]
    best = [*headed, controls] if code_class is not None else [controls, *(k for k in headed if k in texts)]
    return next((k for k in (*best, *distinct, *headed, *others) if k is not None), None)


def find_labels(grid: Grid, place: str, gene_column: str | None = None) -> Labels:
    """Return the header and the columns of labels of a table."""
    lines = list(islice((line for line, row in enumerate(grid) if filled(row)), LINES_SEARCHED))
    code_class, (body, numeric) = class_column(grid), _numbers(grid, lines)
    if across := [line for line in lines[:10] if sum(kind(cell) == "endogenous" for cell in grid[line]) > 3]:
        raise InputError(f"{place}, line {across[0] + 1}: the probes are in columns. Transpose the table.")
    names = NAME if gene_column is None or gene_column.isdecimal() else {key(gene_column)}
    found = None if code_class is None else _by_the_classes(grid, lines, code_class)
    found = found or _by_the_numbers(grid, lines, body, numeric, names)
    if not found or not (rows := [grid[n] for n in body if n > found[0]] or [grid[n] for n in lines if n > found[0]]):
        hint = " If the lanes are named by numbers, head the names of the genes Gene." * bool(body)
        raise InputError(f"{place}: no header was found above rows of counts. {EXPECTED}{hint}")
    top, header = found
    # Beside lanes that are named 1, 2, 3, the user's 1 is the first column, and not that lane.
    choices = ["" if k in numeric and is_number(cell) else cell for k, cell in enumerate(header)]
    if gene_column is None:
        name = _name_column(rows, header, code_class, control_column(grid))
    elif (name := find_column(choices, gene_column)) is None:
        hint = f"{nearest(gene_column, header)} It has {listed(filled(header))}."
        raise InputError(f"{place}, line {top + 1}: the header has no column {gene_column!r}.{hint}")
    if name is None:
        raise InputError(f"{place}, line {top + 1}: no column is headed Name. Add it, with the probes' names.")
    accession = next((k for k, cell in enumerate(header) if key(cell) in ACCESSION and k != name), None)
    if accession is not None and any(name < k < accession < max(numeric) for k in numeric):
        accession = None  # Among the counts, it belongs to a second table.
    return Labels(top, header, code_class, name, accession)
