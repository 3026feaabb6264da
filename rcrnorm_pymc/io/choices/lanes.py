"""Which columns are lanes? A lane has a titration, if any lane has, and its counts are no function of other lanes."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import optimize

from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.io.choices.evidence import (
    HIGH_COUNT,
    ROUNDING,
    follows_genes,
    gene_rows,
    has_titration,
    is_table_of_genes,
    summaries,
)
from rcrnorm_pymc.io.grid import key
from rcrnorm_pymc.io.headers import SHORT_STATISTIC, STATISTIC
from rcrnorm_pymc.io.probes import Sheet, is_gene, kind

FEWEST_PROBES = 8  # With fewer, a lane could equal a summary of the others by chance.
FEWEST_HIGH = 4  # So many high counts must agree before two columns are taken to be tied.
ALL_SUBSETS, ALL_RUNS = 10, 40  # Up to so many columns, every subset, or every run of neighbours, is tried.
SMALL_GAPS = 0.2  # The share of a column that may be empty.
SPARE_ROWS = 5  # A regression on the other columns fits anything unless it has more rows than columns.


def _agree(column: np.ndarray, computed: np.ndarray) -> bool:
    matches = abs(column - computed) <= ROUNDING
    return bool(matches.mean() > 0.9 and (column[matches] > HIGH_COUNT).sum() >= FEWEST_HIGH)


def _groups(headers: list[str]) -> list[tuple[int, ...]]:
    """Return the groups of columns that a user may have summarized, smallest first."""
    number = len(headers)
    if number <= ALL_SUBSETS:
        return [group for size in range(2, number) for group in combinations(range(number), size)]
    edges = range(number + 1) if number <= ALL_RUNS else [*range(7), *range(number - 10, number + 1)]
    groups = {tuple(range(start, stop, step)) for start, stop in combinations(edges, 2) for step in (1, 2, 3)}
    stems = [re.sub(r"\d+", "", key(header)) for header in headers]
    if len(set(stems)) <= ALL_RUNS:
        groups |= {tuple(k for k in range(number) if stems[k] == stem) for stem in set(stems)}
    return sorted((group for group in groups if len(group) > 1), key=lambda group: (len(group), group))


def _summarized(values: np.ndarray, headers: list[str]) -> dict[int, str]:
    """Return the columns that are a mean, a median or the like of a group of others."""
    groups, found, sources = _groups(headers), dict[int, str](), set[int]()
    highest = values[np.argsort(-np.nan_to_num(values).min(axis=1))[:3]]  # These probes screen the groups quickly.
    members = np.full((len(groups), *highest.shape), np.nan)
    for table, group in zip(members, groups, strict=True):
        table[:, group] = highest[:, group]
    hits = [
        (number, name, int(k))
        for name, screen in summaries(members).items()
        for number, k in np.argwhere((abs(highest - screen[:, :, None]) <= ROUNDING).all(axis=1))
    ]
    for number, name, k in sorted(hits, key=lambda hit: hit[0]):
        group = groups[number]
        if k in group or k in sources or found.keys() & {k, *group}:
            continue
        # The largest of a group can be one lane throughout. Then only the header tells which of the two is the lane.
        is_copy = (values[:, group] == values[:, [k]]).all(axis=0).any()
        if (not is_copy or key(headers[k]) in STATISTIC) and _agree(values[:, k], summaries(values[:, group])[name]):
            found[k] = f"the {name} of other columns"
            sources |= set(group)
    return found


def _combined(sheet: Sheet, left: list[int]) -> dict[int, str]:
    """Return the columns among those `left` that are a weighted sum of any others."""
    values, headers = sheet.values, sheet.lanes
    left = [k for k in left if np.isfinite(values[:, k]).all() and (values[:, k] > HIGH_COUNT).sum() >= FEWEST_PROBES]
    if not 2 <= len(left) <= len(values) - SPARE_ROWS:
        return {}
    _, singular, axes = np.linalg.svd(values[:, left], full_matrices=False)
    unexplained = 1 / (axes**2 / (singular[:, None] ** 2 + 1e-9)).sum(axis=0)  # By all the other columns together.
    suspects, found = np.array(left)[unexplained < len(values) * ROUNDING**2].tolist(), dict[int, str]()
    for k in reversed(suspects):
        others = [j for j in left if j != k and j not in found and not np.array_equal(values[:, j], values[:, k])]
        weights = optimize.nnls(values[:, others], values[:, k])[0] if others else np.empty(0)
        if not _agree(values[:, k], values[:, others] @ weights):
            continue
        parts = [j for j, weight in zip(others, weights, strict=True) if weight > 0.01 * weights.max()]
        if len(parts) > 1 or (values[:, k] % 1).any():
            found[k] = f"computed from {listed((headers[j] for j in parts), 4)}"
        elif parts[0] < k and not (values[:, parts] % 1).any():  # Nothing shows which of the two is the lane.
            sheet.notes.append(
                f"The lane {headers[k]} is {headers[parts[0]]} times {weights.max():.3g}, so one of the two seems to "
                "be a scaled copy. Both are kept. Leave the copy out with --exclude."
            )
    return found


def _is_stale_summary(values: np.ndarray, k: int, others: list[int]) -> bool:
    """Return whether a column may summarize lanes of which some were deleted, so that no formula fits it any more."""
    column, rest = values[:, k], values[:, others]
    high = column > HIGH_COUNT
    borrows = (rest[high] == column[high, None]).any(axis=1).sum() > max(high.sum() / 3, 2)
    return bool(borrows or (column % 1).any() or (column >= rest.sum(axis=1)).all() or (column <= rest.T).all())


def _unlike_lanes(sheet: Sheet) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each column looks like a lane, and whether it clearly is none. A failed lane is neither."""
    values, genes = sheet.values, gene_rows(sheet.values, sheet.probes)
    titrated, filled = has_titration(values, sheet.probes), np.nan_to_num(genes)
    # A lane with a few gaps is still a lane, and must be refused for them.
    small_gaps = np.isnan(genes) & (np.isnan(genes).mean(axis=0) < SMALL_GAPS)
    follows = follows_genes(np.where(small_gaps, np.median(filled, axis=1, keepdims=True), genes))
    is_positive = np.array([kind(probe[0]) == "positive" for probe in sheet.probes])
    is_odd = (filled % 1 > 0).any(axis=0) | (np.diff(values, axis=0) == 1).all(axis=0)
    # A failed lane has no titration either. But its counts are low, or its genes still follow the other lanes'.
    if titrated.sum() >= max(2, len(titrated) / 2):
        without_positives = np.isnan(values[is_positive]).all(axis=0)
        is_odd |= ~follows & ((np.median(filled, axis=0) >= 50) | (without_positives & filled.any(axis=0)))
        return titrated, is_odd & ~titrated
    if is_table_of_genes(genes) and follows.sum() >= max(2, len(follows) / 2) and not is_positive.any():
        is_odd |= np.median(filled, axis=0) >= max(50, np.median(filled) / 2)
        return follows, is_odd & ~follows
    return follows, np.zeros(len(follows), bool)


def not_lanes(sheet: Sheet) -> dict[int, str]:
    """Return the columns of a table that are not lanes, each with the reason."""
    values, headers = sheet.values, sheet.lanes
    named = [k for k, header in enumerate(headers) if key(header) in STATISTIC - SHORT_STATISTIC]
    plain = [k for k in range(len(headers)) if k not in named]
    if len(headers) < 3 or len(values) < FEWEST_PROBES or not any(is_gene(probe[0]) for probe in sheet.probes):
        return dict.fromkeys(named, "a summary, by its name")
    is_like, is_unlike = _unlike_lanes(sheet)
    found = _summarized(values, headers)
    found |= {int(k): "its numbers are unlike the lanes'" for k in np.flatnonzero(is_unlike) if k not in found}
    found |= _combined(sheet, [k for k in range(len(headers)) if k not in found])
    doubtful = (k for k in named if k not in found and (not is_like[k] or _is_stale_summary(values, k, plain)))
    return found | dict.fromkeys(doubtful, "a summary, by its name")


def without_copies(sheet: Sheet) -> Sheet:
    """Return the lanes without those that repeat another one count for count, which no second run of a sample does."""
    first: dict[bytes, int] = {}
    copies = {}
    for k, counts in enumerate(sheet.values.T):
        original = first.setdefault(counts.tobytes(), k)
        if original != k and len(set(counts[counts > HIGH_COUNT])) >= FEWEST_HIGH:
            copies[k] = f"{sheet.lanes[k]} (a copy of {sheet.lanes[original]})"
    if not copies:
        return sheet
    note = f"These lanes have exactly the counts of another, and are set aside: {listed(copies.values(), 40)}."
    return replace(sheet.without_lanes(copies), notes=[*sheet.notes, note])
