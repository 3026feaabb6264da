"""Which line names the columns? It lies above the rows, and is unlike them."""

import re
from collections.abc import Collection

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.io.choices.classes import class_by_name
from rcrnorm_pymc.io.count_cells import is_number
from rcrnorm_pymc.io.grid import Grid, cell_at, key
from rcrnorm_pymc.io.headers import CLASS, FILE_NAME, NAME, PREAMBLE, SAYS_LANE, SAYS_SAMPLE, SHEET_COLUMN
from rcrnorm_pymc.io.probes import ATTRIBUTES


def _filled(row: list[str]) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def is_row_of_numbers(row: list[str]) -> bool:
    """Return whether a line has numbers at its end, or in most of its cells, as a probe's line has."""
    cells = _filled(row)[1:]
    return bool(cells) and (is_number(cells[-1]) or sum(map(is_number, cells[:60])) > len(cells[:60]) / 2)


def above_classes(grid: Grid, place: str, column: int, first: int) -> tuple[int, list[str]]:
    """Return the header of a table whose classes start at line `first`, and its cells lined up with the rows."""
    for line in range(first - 1, -1, -1):
        found = [k for k, cell in enumerate(grid[line]) if key(cell) in CLASS]
        if found:  # R writes row names with no header cell, which shifts the header left.
            return line, [""] * (column - found[0]) + grid[line][max(found[0] - column, 0) :]
    for line in range(first):
        if key(cell_at(grid[line], column)) in FILE_NAME:
            return line, [""] * column + ["CodeClass", "Name", "Accession"] + grid[line][column + 3 :]
    raise InputError(
        f"{place}: no header was found above line {first + 1}. Add a row with CodeClass, Name and the lanes' names."
    )


def above_names(grid: Grid, name: int) -> int | None:
    """Return the header of a table without classes, whose probes' names are in column `name`."""
    labels = [key(cell_at(row, name)) for row in grid[:200]]
    rows = [line for line in range(len(labels)) if is_row_of_numbers(grid[line]) and labels[line] not in ATTRIBUTES]
    if not rows:
        return None
    width = max(len(_filled(grid[line])) for line in rows)
    rows = [line for line in rows if len(_filled(grid[line])) >= max(width - 1, width / 2)] or rows
    named = next((line for line, label in enumerate(labels) if label in NAME), None)
    if named is not None and not any(class_by_name(cell_at(row, name)) for row in grid[:named]):
        return named
    full = [line for line in range(rows[0]) if len(_filled(grid[line])) >= width - 1 and labels[line] not in ATTRIBUTES]
    if full:
        return full[-1]
    # The lanes may be numbered. Then they count up, or their line has no probe's name.
    numbers = [float(cell) for cell in _filled(grid[rows[0]])[1:] if cell.replace(".", "", 1).isdecimal()]
    counts_up = len(numbers) > 2 and numbers == sorted(set(numbers))
    is_header = labels[rows[0]] in ("", "id", "index") or len(grid[rows[0]]) < len(grid[rows[-1]]) or counts_up
    return rows[0] if is_header and not class_by_name(cell_at(grid[rows[0]], name)) else None


def sheet_cells(grid: Grid, line: int, rows: Collection[int]) -> list[str]:
    """Return the cells of a sample sheet's header, lined up with its `rows`."""
    cells, lines = [cell.strip() for cell in grid[line]], [grid[row] for row in rows]
    has_row_names = len(cells) == min(map(len, lines)) - 1 and all(row[-1].strip() for row in lines)  # As R writes.
    return [""] * has_row_names + [cells[0].lstrip("# "), *cells[1:]]


def above_samples(grid: Grid, column: int, rows: Collection[int]) -> list[int]:
    """Return the lines that could be a sample sheet's header, best first. `column` names the lanes in `rows`.

    Above the header there may be titles, comments and pairs such as "Project,Pilot". Below it there may be rows of
    samples that are not in the study.
    """
    filled = {line: len(_filled(grid[line])) for line in range(min(rows))}
    # A "#" alone in its cell heads a column of row numbers, and starts no comment.
    plain = [line for line in filled if filled[line] and not re.match("#.", _filled(grid[line])[0])]
    # A title has fewer cells than the header. A header that does not name the lanes has one too few.
    full = max((filled[line] for line in plain or filled), default=0)
    lines = [line for line in filled if filled[line] >= max(full - 1, min(full, 2), 1)]
    values = {cell for row in rows for cell in _filled(grid[row])}
    width = max(len(_filled(grid[row])) for row in rows)

    def merit(line: int) -> tuple[int, ...]:
        cells = sheet_cells(grid, line, rows)
        label, words = cell_at(cells, column), _filled(cells)
        is_like_a_row = any(cell in values or is_number(cell) for cell in words) or bool(re.search(r"\d", label))
        is_preamble = len(words) == 2 and (words[0].endswith(":") or bool(PREAMBLE.fullmatch(key(words[0]))))
        return (
            bool(SAYS_LANE.fullmatch(key(label)) or SAYS_SAMPLE.fullmatch(key(label))) and not words[0].endswith(":"),
            len(words) >= min(width, 2),
            line in plain and not is_preamble,
            not is_like_a_row,
            not is_preamble,
            min(filled[line] + (not label), width),
            sum(bool(SHEET_COLUMN.fullmatch(key(word))) for word in words),
        )

    merits = {line: merit(line) for line in lines}
    return [line for line in reversed(lines) if merits[line] == max(merits.values())]
