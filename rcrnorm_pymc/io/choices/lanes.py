"""Which columns are lanes? A lane has a titration, if any lane has, and its counts are no function of other lanes."""

import re
from collections.abc import Collection
from dataclasses import replace
from itertools import combinations
from typing import Literal

import numpy as np
from scipy import optimize

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.choices import evidence
from rcrnorm_pymc.io.choices.evidence import BACKGROUND, FEWEST_GENES, HIGH_COUNT, ROUNDING, Group
from rcrnorm_pymc.io.grid import key
from rcrnorm_pymc.io.headers import ANNOTATION, STATISTIC
from rcrnorm_pymc.io.probes import Sheet, kind

FEWEST_PROBES = 8  # With fewer, a lane could equal a summary of the others by chance.
FEWEST_HIGH = 4  # So many high counts must agree before two columns are taken to be tied.
ALL_SUBSETS, ALL_RUNS = 10, 40  # Up to so many columns, every subset, or every run of neighbours, is tried.
SPARE_ROWS = 5  # A regression on the other columns fits anything unless it has more rows than columns.
BLANK = re.compile("blank|water|h2o|ntc|neg|empty")

type Verdict = Literal["lane", "odd lane", "doubtful", "other"]


class DoubtfulColumnError(InputError):
    """A table holds counts, but nothing shows whether some of its columns are lanes."""


def _agree(column: np.ndarray, computed: np.ndarray) -> bool:
    matches = abs(column - computed) <= ROUNDING
    return bool(matches.mean() > 0.9 and (column[matches] > HIGH_COUNT).sum() >= FEWEST_HIGH)


def _groups(headers: list[str]) -> list[Group]:
    """Return the groups of columns that a user may have summarized."""
    number = len(headers)
    if number <= ALL_SUBSETS:
        return [group for size in range(2, number) for group in combinations(range(number), size)]
    edges = range(number + 1) if number <= ALL_RUNS else [*range(7), *range(number - 10, number + 1)]
    groups = {tuple(range(start, stop, step)) for start, stop in combinations(edges, 2) for step in (1, 2, 3)}
    stems = [re.sub(r"\d+", "", key(header)) for header in headers]
    if len(set(stems)) <= ALL_RUNS:
        groups |= {tuple(k for k in range(number) if stems[k] == stem) for stem in set(stems)}
    return [group for group in groups if len(group) > 1]


def _summarized(values: np.ndarray, headers: list[str]) -> dict[int, str]:
    """Return the columns that are a mean, a median or the like of a group of others."""
    found, sources = dict[int, str](), set[int]()
    highest = values[np.argsort(-evidence.profile(values))[:4]]  # These probes screen the groups quickly.
    suspects = (values > HIGH_COUNT).sum(axis=0) >= FEWEST_HIGH
    for k, group, name in evidence.matching_summaries(highest, _groups(headers), suspects, ROUNDING):
        if k in sources or found.keys() & {k, *group}:
            continue
        # The largest of a group can be one lane throughout. Then only the header tells which of the two is the lane.
        is_copy = (values[:, group] == values[:, [k]]).all(axis=0).any()
        if (not is_copy or STATISTIC.fullmatch(key(headers[k]))) and _agree(
            values[:, k], evidence.SUMMARIES[name](values[:, group])
        ):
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


def _is_stale_summary(column: np.ndarray, lanes: np.ndarray) -> bool:
    """Return whether a column may summarize lanes of which some were deleted, so that no formula fits it any more."""
    high = column > HIGH_COUNT
    shared, by_chance = ((lanes[high] == column[high, None] + shift).any(axis=1).sum() for shift in (0, 1))
    is_outside = lanes.shape[1] > 1 and ((column >= lanes.sum(axis=1)).all() or (column <= lanes.T).all())
    return bool(shared - by_chance > max(high.sum() / 3, 2) or (column % 1).any() or is_outside)


def _patterns(header: str) -> set[str]:
    """Return what a lane's name may share with others: its form, if it has a number, and its first word."""
    numberless = re.sub(r"\d+", "0", header)
    form, words = re.sub(r"[^\W\d_]", "a", numberless), re.findall(r"0|[^\W\d_]+", numberless)
    return {form * ("0" in form), f"{words[0]} of {min(len(words), 4)}" if len(words) > 1 else ""} - {""}


class _Columns:
    """What speaks for and against each column of a table as a lane, given those that are `computed` from others."""

    def __init__(self, sheet: Sheet, computed: Collection[int], before: Collection[int]) -> None:
        self.sheet, self.genes = sheet, evidence.gene_rows(sheet.values, sheet.probes)
        positions, keys = np.arange(len(sheet.lanes)), [key(header) for header in sheet.lanes]
        self.is_positive = np.array([kind(probe[0]) == "positive" for probe in sheet.probes])
        self.is_whole, self.is_empty = evidence.is_whole(sheet.values), np.isnan(self.genes).mean(axis=0) > 0.8
        # What the header or the position proposes.
        self.is_statistic = np.array([bool(STATISTIC.fullmatch(label)) for label in keys])
        self.is_annotation = np.array([k in before or bool(ANNOTATION.fullmatch(keys[k])) for k in positions])
        is_left = ~np.isin(positions, list(computed)) & ~self.is_empty
        is_plain = is_left & ~self.is_statistic & ~self.is_annotation
        is_plain = next((mask for mask in (is_plain & self.is_whole, is_plain, is_left) if mask.any()), ~is_left)
        # What the content shows.
        has_genes = len(self.genes) >= FEWEST_GENES
        self.follows = evidence.follows_genes(self.genes, self.genes[:, is_plain]) if has_genes else ~self.is_annotation
        titrated = evidence.has_titration(sheet.values, sheet.probes)
        self.has_titration = titrated[is_plain].mean() >= 0.5
        self.has_range = evidence.has_range_of_lanes(self.genes, self.genes[:, is_plain])
        is_alike = self.follows | self.has_range
        self.lanes_agree = has_genes and not self.is_positive.any() and is_alike[is_plain].mean() >= 0.5
        self.is_shown = is_left & (titrated if self.has_titration else self.follows)
        self.is_sure = self.is_shown & self.is_whole & ~self.is_statistic
        # On a panel of markers, there may be no typical lane to follow.
        self.is_other_tissue = is_plain & self.has_range & ~self.follows & self.lanes_agree
        models = self.is_sure if self.is_sure.any() else self.is_other_tissue
        self.patterns = {pattern for k in positions[models] for pattern in _patterns(sheet.lanes[k])}

    def verdict(self, k: int) -> Verdict:
        """Return what a column is."""
        column, header = self.sheet.values[:, k], self.sheet.lanes[k]
        is_named_alike = bool(_patterns(header) & self.patterns)
        if len(column) >= FEWEST_GENES and (np.diff(column) == 1).all():
            return "other"
        if self.is_shown[k]:
            if self.is_statistic[k] and self.is_sure.any():
                is_nsolvers = key(header).endswith(("count", "counts", "stddev"))  # No sample has such a name.
                return (
                    "other" if is_nsolvers or _is_stale_summary(column, self.sheet.values[:, self.is_sure]) else "lane"
                )
            # Fractions are worked out from the lanes. But among few whole columns they are lanes, and are not raw.
            has_raw_lanes = self.is_sure.sum() >= max(2, self.is_shown.sum() / 3)
            return "other" if has_raw_lanes and not (self.is_whole[k] or is_named_alike) else "lane"
        if is_named_alike and self.is_whole[k]:
            return "odd lane" if self.lanes_agree else "lane"
        if self.is_statistic[k] or self.is_annotation[k] or self.is_empty[k]:
            return "other"
        if self.has_range[k] and self.is_whole[k] and not self.has_titration:
            return "odd lane" if self.is_sure.any() else "lane"
        return self._unlike_the_lanes(k) if self.has_titration or self.lanes_agree else "lane"

    def _unlike_the_lanes(self, k: int) -> Verdict:
        """Return what a column is of which neither the header nor the content shows that it is a lane."""
        counts = np.nan_to_num(self.genes[:, k])
        is_high = np.median(counts) >= BACKGROUND
        if not self.is_whole[k]:
            return "other"
        if self.has_titration:  # A failed lane has none either. But its counts are low, or follow the other lanes'.
            lacks_positives = np.isnan(self.sheet.values[self.is_positive, k]).all()
            return "other" if not self.follows[k] and (is_high or lacks_positives) else "lane"
        if evidence.follows_genes(self.genes[:, self.is_other_tissue], self.genes[:, [k]]).any():
            return "odd lane"
        # Between lanes, or where no lanes agree, high counts may be of another tissue.
        if self.is_sure[:k].any() == self.is_sure[k:].any():
            return "doubtful" if is_high else "odd lane"
        if is_high or set(counts) == {0, 1}:
            return "other"
        is_poisson = counts.mean() < HIGH_COUNT and 0.5 * counts.mean() <= counts.var() <= 1.5 * counts.mean()
        return "odd lane" if is_poisson or BLANK.search(key(self.sheet.lanes[k])) else "doubtful"


def not_lanes(sheet: Sheet, before: Collection[int]) -> dict[int, str]:
    """Return the columns of a table that are not lanes, each with the reason. Some stand `before` the probes' names."""
    if not len(evidence.gene_rows(sheet.values, sheet.probes)):
        return {}
    positions, found = range(len(sheet.lanes)), {}
    if len(sheet.lanes) >= 3 and len(sheet.values) >= FEWEST_PROBES:
        found = _summarized(sheet.values, sheet.lanes)
        found |= _combined(sheet, [k for k in positions if k not in found])
    columns = _Columns(sheet, found, before)
    verdicts = {k: columns.verdict(k) for k in positions if k not in found}
    if doubtful := [sheet.lanes[k] for k in verdicts if verdicts[k] == "doubtful"]:
        raise DoubtfulColumnError(
            f"{sheet.place}: the numbers under {listed(doubtful, 20)} do not follow the lanes' from gene to gene. "
            "Such a column may describe the genes, or be an odd lane. Remove it, or name the lanes with --lanes."
        )
    if odd := [sheet.lanes[k] for k in verdicts if verdicts[k] == "odd lane"]:
        sheet.notes.append(
            f"The counts of {listed(odd, 40)} do not follow the other lanes' from gene to gene. They may be "
            "of another tissue, blank, failed or no lanes at all. They are kept; leave them out with --exclude."
        )
    return found | {k: "it does not hold a lane's counts" for k in verdicts if verdicts[k] == "other"}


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
