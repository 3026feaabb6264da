"""Are there several tables, above or beside each other? Counts go with a probe only if its label stands with them."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from itertools import count, pairwise

import numpy as np

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.choices.evidence import FEWEST_GENES, correlations, gene_rows, profile
from rcrnorm_pymc.io.count_cells import is_number
from rcrnorm_pymc.io.grid import Grid, cell_at, filled, key
from rcrnorm_pymc.io.probes import Probe, Sheet

# Lanes of one panel correlate better than this. Beside a column of unknown labels, more is asked than beside a gap.
AFTER_LABELS, AFTER_A_GAP = 0.7, 0.3
OUTER = 12  # So many rows above or below the counts may describe the samples.
WHOLE = re.compile(r"\s*\d+([.,]0+)?\s*")


def has_numbers(cells: list[str]) -> bool:
    """Return whether any cell holds a number."""
    return any(map(is_number, filled(cells)))


def stacked(grid: Grid, probes: list[int], headers: list[int], attributes: list[int]) -> list[int]:
    """Return the lines at which further tables start, given those of the probes, further headers and attributes."""
    above = {tuple(map(key, filled(row))) for row in grid[: min(probes, default=0)]}
    are_copies = len({tuple(grid[line]) for line in probes}) <= len(probes) / 2
    if not are_copies and all(tuple(map(key, filled(grid[line]))) in above for line in headers):
        return []  # A table of several pages repeats its header.
    gaps = (range(last + 1, following) for last, following in pairwise(probes) if following > last + 1)
    return [min({*headers, *attributes} & {*gap}) for gap in gaps if {*headers} & {*gap}]


def drop_outer_text(probes: dict[int, Probe], grid: Grid, place: str) -> list[str]:
    """Remove the lines above and below the counts that hold words, such as each sample's group. Return a note."""
    numbers = {line: sum(map(is_number, filled(grid[line]))) for line in [*probes][:OUTER] + [*probes][-OUTER:]}
    most = max(numbers.values(), default=0)
    words = [line for line, own in numbers.items() if own < most / 2 < len(filled(grid[line])) - own - 1]
    dropped = [probes.pop(line)[1] for line in words]
    return [f"These rows of {place} hold words, and are set aside: {listed(dropped, 20)}."] if dropped else []


def require_probes_once(probes: list[Probe], lines: list[int], place: str) -> None:
    """Refuse a table in which most probes come again, as they do where a second table has been pasted below."""
    identities = [(key(code_class), name.strip()) for code_class, name, _ in probes]
    repeats = Counter(identities)
    if len(repeats) >= 3 and sum(n > 1 for n in repeats.values()) > len(repeats) / 2:
        again = next(k for k, identity in enumerate(identities) if identity in identities[:k])
        raise InputError(
            f"{place}, line {lines[again] + 1}: the probes repeat from here on, so this looks like a second table with "
            "the same lane names. If these are other lanes, give them a header with their own names. If not, keep one."
        )


def require_cells_in_place(
    rows: Mapping[int, list[str]], header: list[str], place: str, lanes: Collection[int] = ()
) -> None:
    """Refuse a line whose numbers have moved to the right, as a comma within a cell moves them.

    Such a line has a count after the last column of numbers. It is also too long, or has text among those columns.
    """

    def extent(row: list[str]) -> int:
        return next((k + 1 for k in reversed(range(len(row))) if row[k].strip()), 0)

    extents = {line: extent(row) for line, row in rows.items()}
    sizes = {line: (max(len(row), len(header)), max(extents[line], extent(header))) for line, row in rows.items()}
    usual_size, usual_extent = min((sizes[line], extents[line]) for line in rows)
    usual = [row for line, row in rows.items() if (sizes[line], extents[line]) == (usual_size, usual_extent)][:50]
    numeric = {k for k in range(usual_extent) if sum(has_numbers(row[k : k + 1]) for row in usual) > len(usual) / 2}
    if not (last := max(numeric & {*lanes} or numeric, default=0)):
        return
    start, end = (next(k for k in count(last, step) if k not in numeric) for step in (-1, 1))
    # What spills over is the last column's cell. That is a count, unless the column holds such things as means.
    ends_in_counts = all(WHOLE.fullmatch(cell_at(row, end - 1)) for row in usual)
    for line, row in rows.items():
        has_spilled = WHOLE.fullmatch(cell_at(row, end)) if ends_in_counts else has_numbers(row[end : end + 1])
        if has_spilled and (sizes[line] > usual_size or not all(map(is_number, row[start + 1 : end]))):
            raise InputError(
                f"{place}, line {line + 1}: column {end + 1} has a count but no lane name, so the cells of "
                f"{listed(filled(row)[:2])} may be shifted. Put quotation marks around any cell that holds a comma, or "
                "remove the extra cell. If the column is a lane, give it a name."
            )


def matching_rows(own: list[str], labels: list[list[str]], below: Grid, where: str) -> list[int] | None:
    """Return, for each probe, the row that holds it in a second column of labels. None if it holds other labels.

    `labels` are the first table's columns of names and accessions. `below` holds the cells under the first table's
    end, from the second column on, and `where` names that column.
    """
    own = [key(cell) for cell in own]
    for first in ([key(cell) for cell in column] for column in labels):
        if len({*own} & {*first} - {""}) < min(3, len(first)):
            continue
        if any(row[0].strip() and has_numbers(row) for row in below):
            raise InputError(f"{where} labels a second table, side by side, that has more probes. Save it apart.")
        if all(theirs in (ours, "") for ours, theirs in zip(first, own, strict=True)):
            return list(range(len(own)))
        if len(set(own)) < len(own) or set(own) != set(first):
            raise InputError(
                f"{where} labels a second table, side by side with the first, and the two do not list the same probes "
                "once each. Save each as its own file and give both, so that their probes are matched by name."
            )
        row_of = {label: row for row, label in enumerate(own)}
        return [row_of[label] for label in first]
    return None


def require_same_order(sheet: Sheet, breaks: Mapping[int, tuple[str, bool]]) -> None:
    """Refuse if the lanes after a break are high and low in other genes than the lanes before the first break.

    `breaks` gives, for the first lane after each, the column that interrupts the lanes and whether it holds labels.
    """
    genes, edges = gene_rows(sheet.values, sheet.probes), [*sorted(breaks), len(sheet.lanes)]
    if len(genes) < FEWEST_GENES or not edges[0]:
        return
    before = profile(genes[:, : edges[0]])
    for start, stop in pairwise(edges):
        (where, has_labels), after = breaks[start], profile(genes[:, start:stop])
        is_blank = after.std() < before.std() / 2  # Lanes without RNA follow no order.
        if not is_blank and correlations(after[:, np.newaxis], before)[0] < (
            AFTER_LABELS if has_labels else AFTER_A_GAP
        ):
            raise InputError(
                f"{where} seems to part two tables that lie side by side, with their probes in different orders. Give "
                "the second its own column of names. If the rows do match, remove that column."
            )
