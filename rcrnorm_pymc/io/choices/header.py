"""Which line is a sample sheet's header? It lies above the rows, spans their columns, and is unlike them."""

import re
from collections.abc import Collection

from rcrnorm_pymc.io.count_cells import is_number
from rcrnorm_pymc.io.grid import Grid, cell_at, filled, key
from rcrnorm_pymc.io.headers import SAYS_FILE, SAYS_LANE, SAYS_SAMPLE, SHEET_COLUMN


def sheet_cells(grid: Grid, line: int, rows: Collection[int]) -> list[str]:
    """Return the cells of a sample sheet's header, lined up with its `rows`."""
    cells, lines = [cell.strip() for cell in grid[line]], [grid[row] for row in rows]
    lengths = {len(row) for row in [*grid[line + 1 : min(rows)], *lines] if row}
    has_row_names = lengths == {len(cells) + 1} and all(row[-1].strip() for row in lines)  # As R writes.
    return [""] * has_row_names + [cells[0].lstrip("# "), *cells[1:]]


def above_samples(grid: Grid, column: int, rows: Collection[int]) -> list[int]:
    """Return the lines that could be a sample sheet's header, best first. `column` names the lanes in `rows`.

    Above the header there may be titles, comments and the fields of a form. Below it there may be rows of samples that
    are not in the study.
    """
    values = {cell for row in rows for cell in filled(grid[row])}
    used = {k for row in rows for k, cell in enumerate(grid[row]) if cell.strip()} - {column}
    last_gap = max((line for line in range(min(rows)) if not filled(grid[line])), default=-1)

    def merit(line: int) -> tuple[int, ...]:
        cells = sheet_cells(grid, line, rows)
        label, words = cell_at(cells, column), filled(cells)
        spanned = sum(bool(cell_at(cells, k)) for k in used)
        says_lane = any(pattern.fullmatch(key(label)) for pattern in (SAYS_FILE, SAYS_LANE, SAYS_SAMPLE))
        is_like_a_row = any(cell in values or is_number(cell) for cell in words) or bool(re.search(r"\d", label))
        # A "#" alone in its cell heads a column of row numbers, and starts no comment.
        is_comment = bool(re.match("#.", filled(grid[line])[0]))
        return (
            spanned >= (len(used) / 2 if says_lane or len(used) > 2 else len(used)),
            not any(word.endswith(":") for word in words) or all(word.endswith(":") for word in words),
            says_lane or not is_like_a_row,
            says_lane or not is_comment,
            line > last_gap,
            says_lane and (spanned == len(used) or not is_like_a_row),
            spanned,
            not is_like_a_row,
            sum(bool(SHEET_COLUMN.fullmatch(key(word))) for word in words),
        )

    merits = {line: merit(line) for line in range(min(rows)) if filled(grid[line])}
    best = max(merits.values(), default=None)
    return [line for line in reversed(merits) if merits[line] == best]
