"""What the numbers of a probe x column table say about it."""

from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import groupby

import numpy as np
from scipy.spatial import KDTree

from rcrnorm_pymc.io.grid import key
from rcrnorm_pymc.io.probes import Probe, is_gene, kind

ROUNDING = 1.0  # A computed cell may differ from its formula by this much.
HIGH_COUNT = 20  # Lower counts often agree by chance.
FEWEST_GENES = 5
BACKGROUND = 50  # The typical count of a blank or failed lane is below this.
STRONG_COUNT, LOADING_RANGE = 300, 10  # A lane's largest count is above the first, and within that factor of others'.
LEAST_SPREAD = 0.5  # The SD of log10 over genes that are on or off. That of lengths or positions is smaller.

type Group = tuple[int, ...]


def logs(values: np.ndarray) -> np.ndarray:
    """Return log10(count + 1). A missing count stays missing."""
    return np.log10(np.maximum(values, 0) + 1)


def correlations(columns: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """Return each column's correlation with a profile. A constant or incomplete one has 0."""
    centred, profile = np.nan_to_num(columns - columns.mean(axis=0)), np.nan_to_num(profile - profile.mean())
    return profile @ centred / (np.linalg.norm(centred, axis=0) * np.linalg.norm(profile) + 1e-12)


def has_titration(values: np.ndarray, probes: Sequence[Probe]) -> np.ndarray:
    """Return whether the positives of each column fall steadily, and over more than a factor of ten."""
    # The vendor's names, POS_A to POS_F, sort from the highest concentration to the lowest.
    rows = [k for _, k in sorted((key(probe[1]), k) for k, probe in enumerate(probes) if kind(probe[0]) == "positive")]
    if len(rows) < 3:
        return np.zeros(values.shape[1], bool)
    by_name = logs(values[rows])
    return (correlations(by_name, -np.arange(len(rows))) > 0.9) & (np.ptp(by_name, axis=0) > 1)


def gene_rows(values: np.ndarray, probes: Sequence[Probe]) -> np.ndarray:
    """Return the rows of the genes."""
    return values[[is_gene(probe[0]) for probe in probes]]


def profile(genes: np.ndarray) -> np.ndarray:
    """Return each gene's typical log count."""
    return np.median(np.nan_to_num(logs(genes)), axis=1)


def is_whole(values: np.ndarray) -> np.ndarray:
    """Return whether each column holds whole numbers from 0 up, but for a few cells that may be mistyped."""
    return ((values % 1 > 0) | (values < 0)).sum(axis=0) <= 0.2 * (values > 0).sum(axis=0)


def follows_genes(columns: np.ndarray, lanes: np.ndarray) -> np.ndarray:
    """Return whether each column is high and low in the same genes as the typical one of `lanes` is."""
    # A lane with a few gaps is still a lane, and must be refused for them.
    typical, gaps = profile(lanes), np.isnan(columns) & (np.isnan(columns).mean(axis=0) < 0.2)
    # Among many genes, a weaker correlation is still four standard errors from none.
    least = np.clip(4 / np.sqrt(len(lanes)), 0.3, 0.6)
    return correlations(np.where(gaps, typical[:, np.newaxis], logs(columns)), typical) >= least


def has_range_of_lanes(columns: np.ndarray, lanes: np.ndarray) -> np.ndarray:
    """Return whether each column runs from the background to the strong genes, as the typical one of `lanes` does.

    On a panel of markers, another tissue is high in other genes. But its range is the same.
    """
    table, strongest = np.nan_to_num(logs(columns)), np.median(np.nan_to_num(logs(lanes)).max(axis=0))
    low, middle, high = np.quantile(table, [0, 0.5, 1], axis=0)
    has_background = (low < np.log10(2 * BACKGROUND)) & (
        (middle < np.log10(BACKGROUND)) | (table.std(axis=0) > LEAST_SPREAD)
    )
    return has_background & (high > np.log10(STRONG_COUNT)) & (abs(high - strongest) < np.log10(LOADING_RANGE))


def is_table_of_genes(genes: np.ndarray, beside_lanes: float = 0.8) -> bool:
    """Return whether rows without controls are genes, and not samples.

    Lanes all have the same wide range. Or else they are high and low in the same genes, and genes differ at least
    `beside_lanes` times as much as lanes do.
    The columns of a sample sheet, such as age and weight, have little in common and differ in size.
    """
    table = np.nan_to_num(logs(genes))
    if len(table) < FEWEST_GENES or table.shape[1] < 2:
        return False
    if has_range_of_lanes(genes, genes).mean() > 0.75:
        return True
    agreement = np.median(correlations(table[:, 1::2], table[:, ::2].mean(axis=1)))
    between_rows, between_columns = np.median(table, axis=1).std(), np.median(table, axis=0).std()
    beyond_chance = np.clip(2.5 / np.sqrt(len(table)), 0.5, 0.7)
    return bool(agreement > beyond_chance and between_rows > max(0.2, beside_lanes * between_columns))


# What a spreadsheet could compute from the values along the last axis.
SUMMARIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "mean": lambda x: x.mean(axis=-1),
    "sum": lambda x: x.sum(axis=-1),
    "median": lambda x: np.median(x, axis=-1),
    "geometric mean": lambda x: np.exp(np.log(np.maximum(x, 1)).mean(axis=-1)),
    "largest": lambda x: x.max(axis=-1),
    "smallest": lambda x: x.min(axis=-1),
    "range": lambda x: np.ptp(x, axis=-1),
    "standard deviation": lambda x: x.std(axis=-1, ddof=1),
    "population standard deviation": lambda x: x.std(axis=-1),
    "variance": lambda x: x.var(axis=-1, ddof=1),
    "standard error": lambda x: x.std(axis=-1, ddof=1) / np.sqrt(x.shape[-1]),
    "coefficient of variation": lambda x: 100 * x.std(axis=-1, ddof=1) / np.maximum(x.mean(axis=-1), 1),
}


def matching_summaries(
    values: np.ndarray,
    groups: Collection[Group],
    suspects: np.ndarray,
    tolerance: float,
    names: Sequence[str] = tuple(SUMMARIES),
) -> Iterator[tuple[int, Group, str]]:
    """Yield each of the `suspects` among the columns that equals a summary of a group of others, with both."""
    if not len(positions := np.flatnonzero(suspects & np.isfinite(values).all(axis=0))):
        return
    tree = KDTree(values[:, positions].T)
    for _, of_one_size in groupby(sorted(groups, key=lambda group: (len(group), group)), len):
        members = np.array(list(of_one_size))
        computed = np.array([SUMMARIES[name](values[:, members]).T for name in names])  # Summary x group x row.
        _, nearest = tree.query(np.nan_to_num(computed, nan=-9), k=3, p=np.inf, distance_upper_bound=tolerance + 1e-9)
        for summary, group, match in np.argwhere(nearest < len(positions)):
            if (k := int(positions[nearest[summary, group, match]])) not in members[group]:
                yield k, tuple(members[group]), names[summary]
