"""Is a table without controls one of counts, with its genes in rows? No titration shows it, so its shape must."""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from rcrnorm_pymc.controls.ligation import MIRNA
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.choices.evidence import FEWEST_GENES, follows_genes, is_table_of_genes, is_whole, logs
from rcrnorm_pymc.io.choices.labels import EXPECTED
from rcrnorm_pymc.io.grid import key
from rcrnorm_pymc.io.headers import ANNOTATION, NAME, SAYS_SAMPLE, SHEET_COLUMN, STATISTIC
from rcrnorm_pymc.io.probes import Sheet

HINT = 1.5  # Each hint that a table is transposed makes its rows need this much more spread, beside its columns'.
LARGEST_TYPICAL_COUNT = 10**6  # A whole lane holds a few million counts, so larger numbers are positions or IDs.


def _is_series(names: Sequence[str]) -> bool:
    """Return whether names differ mostly in a number or a last letter, as those of samples do."""
    stems = {re.sub(r"\d+|[\W_][^\W\d_]$", "", name.strip()) for name in names}
    return len(stems) <= max(1, len(names) / 2)


def _like_samples(names: Sequence[str]) -> int:
    """Return 1 for the names of samples, -1 or less for those of genes, and 0 if they could be either."""
    if sum(bool(MIRNA.match(name)) for name in names) > len(names) / 2:
        return -3  # No sample has such a name.
    if _is_series(names):
        return -1 if sum(key(name).rstrip("0123456789") in NAME for name in names) > len(names) / 2 else 1
    return -(
        sum(bool(re.fullmatch(r"[A-Z][A-Za-z]+\d+[A-Za-z]?\d?|[A-Z]{4,}", name)) for name in names) > len(names) / 2
    )


def _may_be_transposed(values: np.ndarray, rows: list[str], columns: list[str], corner: str) -> bool:
    """Return whether the columns may be the genes. Genes differ more than samples do, and are usually more numerous."""
    if not is_table_of_genes(values.T, beside_lanes=0):
        return False
    says_samples = corner not in ("id", "name") and bool(
        SAYS_SAMPLE.fullmatch(corner) or SHEET_COLUMN.fullmatch(corner)
    )
    hints = _like_samples(rows) - _like_samples(columns) + (says_samples - (corner in NAME)) / 2
    hints += np.clip(np.log(len(columns) / len(rows)), -2, 2)
    table = np.nan_to_num(logs(values))
    return bool(table.mean(axis=1).std() < HINT**hints * table.mean(axis=0).std())


def _has_tied_columns(values: np.ndarray) -> bool:
    """Return whether two of a few columns differ by the same amount in each row, as a start and an end do."""
    pairs = combinations(values.T[:4], 2) if values.shape[1] <= 4 else ()
    return any(np.std(a - b) < min(np.sqrt(abs(a + b).mean()), abs(np.mean(a - b))) / 5 for a, b in pairs)


def require_genes_in_rows(sheet: Sheet, corner: str, *, rows_are_genes: bool) -> None:
    """Refuse a table unless its numbers, or else its headers, show that it is genes x lanes.

    `corner` is the header of the names, and `rows_are_genes` says that the user has named that column.
    """
    names, corner = [probe[1].strip() for probe in sheet.probes], key(corner)
    is_plain = [not (ANNOTATION.fullmatch(key(lane)) or STATISTIC.fullmatch(key(lane))) for lane in sheet.lanes]
    is_used = is_plain & (np.median(np.nan_to_num(sheet.values), axis=0) < LARGEST_TYPICAL_COUNT)
    is_used = whole if (whole := is_used & is_whole(sheet.values)).sum() > 1 else is_used
    values, headers = sheet.values[:, is_used], np.array(sheet.lanes)[is_used].tolist()
    if not rows_are_genes and _may_be_transposed(values, names, headers, corner):
        raise InputError(
            f"{sheet.place}: the genes seem to be in columns ({listed(headers, 3)}), and the samples in rows "
            f"({listed(names, 3)}). Transpose the table. If the rows are genes, name their column with --gene-column."
        )
    says_genes = rows_are_genes or corner in NAME - {"name"}
    is_too_small = len(values) < FEWEST_GENES or len(sheet.lanes) < 2
    is_numbered = _is_series(headers) or np.mean([bool(re.search(r"\d", header)) for header in sheet.lanes]) > 0.75
    headers_show_it = says_genes and bool(headers) and (is_too_small or (len(headers) > 1 and is_numbered))
    if not (headers_show_it or (is_table_of_genes(values, beside_lanes=0) and not _has_tied_columns(values))):
        raise InputError(
            f"{sheet.place}: there are no controls, and the columns {listed(sheet.lanes)} do not look like counts of "
            "the same genes. Is this a sample sheet, an annotation of probes, or a table of results? If some columns "
            f"are lanes, name them with --lanes. {EXPECTED}"
        )
    has_numbers_for_names = not says_genes and all(name.isdecimal() for name in names)
    if has_numbers_for_names and follows_genes(np.array(names, float)[:, np.newaxis], values)[0]:
        raise InputError(f"{sheet.place}: no column names the genes. Add one, or name it with --gene-column.")
