"""Which rows are probes? A probe's counts are no function of other rows."""

import re
from dataclasses import replace

import numpy as np

from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.io.choices.evidence import HIGH_COUNT, ROUNDING, summaries
from rcrnorm_pymc.io.grid import key
from rcrnorm_pymc.io.headers import SHORT_STATISTIC, STATISTIC
from rcrnorm_pymc.io.probes import Sheet, is_gene, kind

EDGE = 4  # Summaries stand in the first or last few rows, unless their name gives them away.
FEWEST_LANES = 3  # With fewer, a gene could equal a summary by chance.
NOT_A_GENE = re.compile(
    r"(\w+\W+)?(grand|hk|pos|neg|positives?|negatives?|housekeep\w*|column|lane|geometric|norm\w*|scal\w*|size)\W+"
    r"(total|sum|mean|average|avg|geomean|median|factor)s?|(total|sum|mean|average|geomean) of .*|library size"
)


def _groups(sheet: Sheet, k: int, candidates: list[int]) -> list[np.ndarray]:
    """Return the groups of rows that row k may summarize: a class, several classes, or all that lie above it."""
    kinds = np.array([kind(probe[0]) or "" for probe in sheet.probes])
    genes, rows = np.isin(kinds, ["endogenous", "housekeeping"]), np.arange(len(kinds))
    groups = [rows >= 0, genes, *(kinds == name for name in set(kinds))]
    # Further summaries may stand beside this one, and are not part of what it sums.
    first, last = ([j for j in candidates if j < EDGE], [j for j in candidates if j >= len(rows) - EDGE])
    spans = {(0, len(rows)), (0, k), *((0, j) for j in last), *((j + 1, len(rows)) for j in first)}
    inside = [(start <= rows) & (rows < stop) & (rows != k) for start, stop in spans]
    return [both for group in groups for span in inside if (both := group & span).sum() > 1]


def _summary(sheet: Sheet, k: int, candidates: list[int]) -> str | None:
    """Return the kind of summary that row k is, if it is one."""
    own = sheet.values[k, :12]  # A few lanes are proof enough.
    if len(own) < FEWEST_LANES or not (own > HIGH_COUNT).all() or np.ptp(own) < 5 * ROUNDING:
        return None
    for group in {group.tobytes(): group for group in _groups(sheet, k, candidates)}.values():
        rows = sheet.values[group, :12]
        if not (rows == own).all(axis=1).any():
            for name, computed in summaries(rows.T).items():
                # In a large panel the median is always close to the genes in the middle.
                if (abs(own - computed) <= ROUNDING / 2 * (name != "median") + 1e-9).all():
                    return name
    return None


def without_summary_rows(sheet: Sheet) -> Sheet:
    """Return the table without the rows that pass for genes, but are computed from other rows."""
    genes = [k for k, probe in enumerate(sheet.probes) if is_gene(probe[0]) or not probe[0].strip()]
    names = {k: re.sub(r"[_:.]+", " ", sheet.probes[k][1]).strip().casefold() for k in genes}
    # MAX is a gene, but no gene is named Total.
    by_name = [k for k in genes if key(names[k]) in STATISTIC - SHORT_STATISTIC or NOT_A_GENE.fullmatch(names[k])]
    at_edge = [k for k in genes if k < EDGE or k >= len(sheet.probes) - EDGE]
    found = dict.fromkeys(by_name, "a summary, by its name")
    for k in dict.fromkeys([*by_name, *at_edge]):
        if name := _summary(sheet, k, [*by_name, *at_edge]):
            found[k] = f"the {name} of other rows"
    if not found:
        return sheet
    kept = [k for k in range(len(sheet.probes)) if k not in found]
    named = listed((f"{sheet.probes[k][1].strip()} ({reason})" for k, reason in sorted(found.items())), 20)
    note = f"These rows of {sheet.place} are not genes, and are set aside: {named}."
    return replace(sheet, probes=[sheet.probes[k] for k in kept], values=sheet.values[kept], notes=[*sheet.notes, note])
