"""Which tab, R object or file of a folder holds the counts? It is the one whose content shows that best."""

import re
from collections import Counter
from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from rcrnorm_pymc.errors import InputError, listed, nearest
from rcrnorm_pymc.io.choices.blocks import has_numbers
from rcrnorm_pymc.io.choices.classes import class_by_name, class_column, control_column
from rcrnorm_pymc.io.choices.count_column import rawness
from rcrnorm_pymc.io.choices.evidence import gene_rows, has_titration, is_table_of_genes
from rcrnorm_pymc.io.choices.lanes import DoubtfulColumnError
from rcrnorm_pymc.io.grid import Grid, cell_at, find_column
from rcrnorm_pymc.io.probes import Sheet, is_gene, kind
from rcrnorm_pymc.io.turned import titrated_lines


class Claim(IntEnum):
    """How much speaks for a table as the one with the counts. The highest claim wins."""

    NONE = 0
    HEADER = 1  # It calls its rows probes, but its numbers, if any, do not show it.
    GENES = 2  # Its rows are genes.
    CONTROLS = 3  # It has controls too.
    TITRATION = 4  # Its positives are a titration.


type Reading = Sheet | InputError


def claim(grid: Grid, reading: Reading) -> Claim:
    """Return the claim of a table, given what came of reading it."""
    if isinstance(reading, InputError):
        # A table of counts with a typing error must be refused, and not passed over for another.
        column, rows = class_column(grid), [row for row in grid if has_numbers(row[1:40])]
        if column is not None and any(is_gene(cell_at(row, column)) for row in rows):
            return Claim.TITRATION if control_column(rows) is not None else Claim.GENES
        if control_column(grid) is None:
            return Claim.GENES if isinstance(reading, DoubtfulColumnError) else Claim.NONE
        controls = sum(any(map(class_by_name, row[:6])) for row in rows)
        return Claim.TITRATION if len(rows) > 2 * controls > 0 else Claim.HEADER
    genes = gene_rows(reading.values, reading.probes)
    if not np.nan_to_num(genes).any():
        return Claim.HEADER
    if has_titration(reading.values, reading.probes).any():
        return Claim.CONTROLS if titrated_lines(grid) else Claim.TITRATION  # A transposed table is usually a copy.
    if not is_table_of_genes(genes):
        return Claim.HEADER
    return (
        Claim.CONTROLS if any(kind(probe[0]) in ("positive", "negative") for probe in reading.probes) else Claim.GENES
    )


def _same(first: Reading, second: Reading) -> bool:
    if isinstance(first, InputError) or isinstance(second, InputError):
        return False
    return first.lanes == second.lanes and np.array_equal(first.values, second.values, equal_nan=True)


def only_tab(tables: dict[str, Grid], wanted: str, place: str) -> dict[str, Grid]:
    """Return the table of the sheet or R object that the user has named."""
    places = {re.sub("^, (sheet|object) ", "", own.removeprefix(place)): own for own in tables if own != place}
    if (k := find_column(list(places), wanted)) is None:
        have = f"It has {listed(places, 20)}." if places else "It is no workbook, so leave out --tab."
        raise InputError(f"{place} has no sheet {wanted!r}.{nearest(wanted, places)} {have}")
    return {own: tables[own] for own in [list(places.values())[k]]}


def choose_tab(readings: Mapping[str, Reading], claims: Mapping[str, Claim]) -> str:
    """Return the place of the table with the raw counts, or refuse if several differ and nothing tells between them."""
    left = [place for place in readings if claims[place] == max(claims.values())]
    if len(left) == 1 or claims[left[0]] == Claim.NONE:
        return left[0]
    marks = {place: rawness(found) for place in left if isinstance(found := readings[place], Sheet)}
    left = [place for place in left if place not in marks or marks[place] == max(2, *marks.values())] or left
    if not all(_same(readings[left[0]], readings[place]) for place in left[1:]):
        raise InputError(f"Several sheets hold counts: {listed(left)}. Name the one with the raw counts with --tab.")
    return left[0]


def without_processed_exports(sheets: list[Sheet]) -> list[Sheet]:
    """Return the files without those whose lanes are all in other files too, and look more raw there."""
    files_with = Counter(lane for sheet in sheets for lane in set(sheet.lanes))
    rivals = [(sheet, rawness(sheet)) for sheet in sheets if any(files_with[lane] > 1 for lane in sheet.lanes)]
    best = {lane: mark for sheet, mark in sorted(rivals, key=lambda rival: rival[1]) for lane in sheet.lanes}
    aside = [sheet.place for sheet, mark in rivals if mark < 2 and all(best[lane] > mark for lane in sheet.lanes)]
    kept = [sheet for sheet in sheets if sheet.place not in aside]
    if aside:
        kept[-1].notes.append(f"These files hold the same lanes, but are not raw, and are set aside: {listed(aside)}.")
    # Under other lane names they cannot be told from further lanes, and among raw lanes their signs would be lost.
    tables = [sheet for sheet in kept if len(sheet.lanes) > 1]
    if len(tables) > 1 and 0 < len(odd := [sheet.place for sheet in tables if rawness(sheet) == 1]) < len(tables):
        kept[-1].notes.append(
            f"Unlike the other files, these do not look raw: {listed(odd)}. Their lanes are kept. If they are "
            "normalized exports, give only the raw files."
        )
    return kept
