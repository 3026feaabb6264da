"""Which tab, R object or file of a folder holds the counts? It is the one whose content shows that best."""

import re
from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from rcrnorm_pymc.errors import InputError, listed, nearest
from rcrnorm_pymc.io.choices.blocks import has_numbers
from rcrnorm_pymc.io.choices.classes import class_by_name, class_column, control_column
from rcrnorm_pymc.io.choices.count_column import looks_raw
from rcrnorm_pymc.io.choices.evidence import gene_rows, has_titration, is_table_of_genes
from rcrnorm_pymc.io.choices.lanes import DoubtfulColumnError
from rcrnorm_pymc.io.grid import Grid, cell_at, find_column
from rcrnorm_pymc.io.probes import Sheet, is_gene, kind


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
        return Claim.TITRATION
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
    left = [p for p in left if isinstance(found := readings[p], InputError) or looks_raw(found)] or left
    if not all(_same(readings[left[0]], readings[place]) for place in left[1:]):
        raise InputError(f"Several sheets hold counts: {listed(left)}. Name the one with the raw counts with --tab.")
    return left[0]
