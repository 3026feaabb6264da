"""Which rows are probes? A probe's counts are no function of other rows, and are at least as noisy as counting is."""

import re
from itertools import combinations, product, takewhile

import numpy as np
from scipy import special

from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.io.choices.evidence import HIGH_COUNT, ROUNDING, SUMMARIES, Group, is_whole, matching_summaries
from rcrnorm_pymc.io.grid import cell_at
from rcrnorm_pymc.io.headers import SHEET_COLUMN
from rcrnorm_pymc.io.probes import Sheet, is_gene, kind

EDGE = 4  # So many summaries may stand together above or below the rows that they are of.
LONGEST_RUN, ALL_SUBSETS = 12, 10  # Of neighbouring rows, and of housekeepers, that may have been averaged.
AVERAGES = ("mean", "sum", "geometric mean")  # Any other summary of a few rows is often close to a further row.
BY_CHANCE = 1e-3
LARGEST_CODE, LARGEST_MEASUREMENT = 4, 200  # Of a group or a batch, and of such things as an age or a dose.
# A probe may be named "MAX", "AR total" or "tissue factor", so such words count only with certain others.
NOT_A_GENE = re.compile(
    r"(.* )?((geo|row|col)?(mean|average|median)s?|avg)( .*)?|m(ax|in)imum|stdev|variance|standard deviation|"
    r"((\w+ )?(grand|hk|pos\w*|neg\w*|housekeep\w*|col\w*|lane|norm\w*|scal\w*|size) ?(factor|total|sum)|total|sum)s?"
    r"( ?counts?| of .*)?|library size"
)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _groups(sheet: Sheet) -> tuple[set[Group], set[Group]]:
    """Return the large groups of rows that a user may have summarized, which are classes, and the small ones."""
    kinds = np.array([kind(probe[0]) or "" for probe in sheet.probes])
    masks = [kinds != "none", np.isin(kinds, ["endogenous", "housekeeping"]), *(kinds == name for name in set(kinds))]
    classes, ends = [np.flatnonzero(mask).tolist() for mask in masks], list(product(range(EDGE + 1), repeat=2))
    large = {tuple(rows[above : max(len(rows) - below, 0)]) for rows in classes for above, below in ends}
    small = {tuple(range(k, k + size)) for size in range(2, LONGEST_RUN + 1) for k in range(len(kinds) - size + 1)}
    if len(housekeepers := np.flatnonzero(kinds == "housekeeping").tolist()) <= ALL_SUBSETS:
        small |= {group for size in range(2, ALL_SUBSETS) for group in combinations(housekeepers, size)}
    return {group for group in large if len(group) > 1}, small


def _summaries(sheet: Sheet) -> dict[int, str]:
    """Return the rows that are computed from others, each with the reason."""
    values, (large, small) = sheet.values[:, :12], _groups(sheet)  # A few lanes are proof enough.
    names = [" ".join(_words(probe[1])) for probe in sheet.probes]
    found = {k: "a summary, by its name" for k, name in enumerate(names) if NOT_A_GENE.fullmatch(name)}
    at_edge = np.minimum(np.arange(len(values)), np.arange(len(values))[::-1]) < EDGE
    outer = {group for group in small if at_edge[group[0]] or at_edge[group[-1]]}

    def is_beyond_chance(tolerance: float, comparisons: int) -> np.ndarray:
        """Return whether Poisson noise would keep each row from ever equalling one of so many summaries."""
        density = [1 / np.sqrt(2 * np.pi * np.unique(row[row > 1])) for row in values]  # Equal counts prove no more.
        return np.array([np.prod(2 * tolerance * own) for own in density]) * comparisons < BY_CHANCE

    anywhere = is_beyond_chance(ROUNDING, len(values) * len(small))
    is_high = (values > HIGH_COUNT).all(axis=1) & (np.ptp(values, axis=1) >= 5 * ROUNDING) & (values.shape[1] >= 3)
    for groups, suspects, tolerance, kinds in (
        (large, anywhere, ROUNDING, tuple(SUMMARIES)),
        (small, anywhere, ROUNDING, AVERAGES),
        (large, at_edge & is_high, ROUNDING / 2, tuple(SUMMARIES)),
        (outer, at_edge & is_beyond_chance(ROUNDING / 2, len(outer)), ROUNDING / 2, AVERAGES),
    ):
        for k, group, name in matching_summaries(values.T, groups, suspects, tolerance, kinds):
            if not (abs(values[list(group)] - values[k]) <= ROUNDING).all(axis=1).any():  # Or it is only a copy.
                found[k] = f"the {name} of other rows"
    return {k: reason for k, reason in found.items() if is_gene(sheet.probes[k][0]) or not sheet.probes[k][0].strip()}


def _steadiness(values: np.ndarray) -> np.ndarray:
    """Return the chance that Poisson counts would vary as little as each row does: the index of dispersion test."""
    mean, freedom = values.mean(axis=1), values.shape[1] - 1
    chance = special.chdtr(max(freedom, 1), values.var(axis=1) * (freedom + 1) / np.maximum(mean, 1e-9))
    return np.where((mean > 0) & (freedom >= 2), chance, 1.0)


def _are_words(names: list[str]) -> np.ndarray:
    """Return whether each name is an ordinary word or phrase, among names that are the symbols of genes."""
    is_word = np.array([bool(re.fullmatch(r"\D{3,}(\(.*\))?", n)) and (n[1:].islower() or " " in n) for n in names])
    if np.mean([bool(re.fullmatch(r"[A-Z][a-z]+\w*", name)) for name in names[EDGE:-EDGE] or names]) > 0.3:
        is_word &= [" " in name or len(name) > 8 for name in names]  # The symbols of mice look like short words.
    return is_word & (is_word.sum() <= max(2 * EDGE, len(names) / 10))


def _about_samples(sheet: Sheet) -> dict[int, str]:
    """Return the rows above or below the genes that hold such things as each sample's group or age."""
    names, values = [probe[1].strip() for probe in sheet.probes], np.nan_to_num(sheet.values)
    is_word, is_fraction, highest = _are_words(names), ~is_whole(values.T), values.max(axis=1)
    is_wordlike = np.array([name.isalpha() and name[1:].islower() and len(name) > 4 for name in names])
    first_words = [cell_at(_words(name), 0) * (not re.search(r"[-_ ]\d", name)) for name in names]  # ID-1 is a gene.
    is_sure = np.array([bool(SHEET_COLUMN.fullmatch(word)) for word in first_words])
    is_sure |= is_fraction & (is_fraction.mean() < 0.4)
    is_sure |= (highest <= LARGEST_CODE) & (is_word | (is_wordlike & (_steadiness(values) < 0.05)))
    is_measurement, rows, found = is_word & (highest <= LARGEST_MEASUREMENT), list(range(len(names))), []
    # A transgene, such as Luciferase, is added below the genes. So a word alone is enough only above them.
    for order, is_proof in ((rows, is_sure | is_measurement), (rows[::-1], is_sure)):
        may_be_one = is_sure | is_word | is_wordlike | ((highest <= LARGEST_MEASUREMENT) & np.isin(rows, order[:2]))
        outer = list(takewhile(may_be_one.__getitem__, order[: len(rows) // 2]))
        if is_proof[outer].any():
            found += outer[: np.flatnonzero((is_sure | is_measurement)[outer])[-1] + 1]
    return dict.fromkeys(found, "it describes the samples")


def only_probes(sheet: Sheet, *, has_classes: bool) -> Sheet:
    """Return the table without the rows that pass for genes, but summarize other rows or describe the samples."""
    found = ({} if has_classes else _about_samples(sheet)) | _summaries(sheet)
    if not found:
        return sheet
    named = listed((f"{sheet.probes[k][1].strip()} ({reason})" for k, reason in sorted(found.items())), 20)
    sheet.notes.append(f"These rows of {sheet.place} are not genes, and are set aside: {named}.")
    return sheet.without_probes(found)


def doubtful_rows(sheet: Sheet) -> list[str]:
    """Return a note of the rows of a table without classes that are kept as genes, but are unlike the others."""
    names = [probe[1].strip() for probe in sheet.probes]
    is_odd = _are_words(names) | (_steadiness(np.nan_to_num(sheet.values)) < BY_CHANCE / len(names))
    if not (odd := [names[k] for k in np.flatnonzero(is_odd) if is_gene(sheet.probes[k][0])]):
        return []
    return [
        f"These rows of {sheet.place} are taken as genes, but are named unlike the others, or are steadier than "
        f"counts can be: {listed(odd, 20)}. Remove any that is no gene."
    ]
