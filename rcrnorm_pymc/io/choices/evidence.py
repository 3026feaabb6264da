"""What the numbers of a probe x column table say about it."""

import warnings
from collections.abc import Sequence

import numpy as np

from rcrnorm_pymc.io.grid import key
from rcrnorm_pymc.io.probes import Probe, is_gene, kind

ROUNDING = 1.0  # A computed cell may differ from its formula by this much.
HIGH_COUNT = 20  # Lower counts often agree by chance.
FEWEST_GENES = 5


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


def follows_genes(genes: np.ndarray) -> np.ndarray:
    """Return whether each column is high and low in the same genes as the typical column is."""
    return correlations(logs(genes), profile(genes)) >= 0.6


def is_table_of_genes(genes: np.ndarray) -> bool:
    """Return whether rows without controls are genes, and not samples.

    Every lane is high and low in the same genes, and genes differ more than lanes do. The columns of a sample sheet,
    such as age and weight, have little in common and differ in size.
    """
    table = np.nan_to_num(logs(genes))
    if len(table) < FEWEST_GENES or table.shape[1] < 2:
        return False
    agreement = np.median(correlations(table[:, 1::2], table[:, ::2].mean(axis=1)))
    between_rows, between_columns = np.median(table, axis=1).std(), np.median(table, axis=0).std()
    return bool(agreement > 0.5 and between_rows > max(0.2, 0.8 * between_columns))


def summaries(values: np.ndarray) -> dict[str, np.ndarray]:
    """Return what a spreadsheet could compute along the last axis. Missing values are skipped."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN|Mean of empty|Degrees of freedom", RuntimeWarning)
        largest, smallest = np.nanmax(values, axis=-1), np.nanmin(values, axis=-1)
        return {
            "mean": np.nanmean(values, axis=-1),
            "sum": np.nansum(values, axis=-1),
            "median": np.nanmedian(values, axis=-1),
            "geometric mean": np.exp(np.nanmean(np.log(np.maximum(values, 1)), axis=-1)),
            "largest": largest,
            "smallest": smallest,
            "range": largest - smallest,
            "standard deviation": np.nanstd(values, axis=-1, ddof=1),
            "population standard deviation": np.nanstd(values, axis=-1),
            "variance": np.nanvar(values, axis=-1, ddof=1),
        }
