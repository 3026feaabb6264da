"""Tell lanes from other columns of numbers by their content: a lane has a titration, and its counts are its own."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from rcrnorm_pymc.io.grid import key
from rcrnorm_pymc.io.headers import STATISTIC
from rcrnorm_pymc.io.probes import kind

FEWEST_PROBES = 8  # With fewer, a lane could equal a summary of the others by chance.


def _summaries(run: np.ndarray) -> dict[str, np.ndarray]:
    """Return what a spreadsheet could compute from some columns."""
    return {
        "mean": run.mean(axis=1),
        "median": np.median(run, axis=1),
        "sum": run.sum(axis=1),
        "largest": run.max(axis=1),
        "smallest": run.min(axis=1),
        "range": np.ptp(run, axis=1),
        "geometric mean": np.exp(np.log(np.maximum(run, 1)).mean(axis=1)),
        "standard deviation": run.std(axis=1, ddof=1),
        "population standard deviation": run.std(axis=1),
        "variance": run.var(axis=1, ddof=1),
    }


def _runs(columns: int) -> Iterator[range]:
    """Yield the runs of columns that may have been summarized, shortest first. In a wide table, only long ones."""
    edges = range(columns + 1) if columns <= 40 else [*range(7), *range(columns - 10, columns + 1)]
    runs = (range(start, stop) for start, stop in combinations(edges, 2) if stop - start >= 2)
    yield from sorted(runs, key=len)


def _computed(values: np.ndarray, headers: list[str]) -> dict[int, str]:
    """Return the columns that are a summary of others, each with the kind of summary."""
    found: dict[int, str] = {}
    sources: set[int] = set()
    highest = np.argsort(-np.nan_to_num(values).min(axis=1))[:3]  # These probes screen the candidates quickly.
    for run in _runs(values.shape[1]):
        for name, screen in _summaries(values[highest][:, run]).items():
            for k in map(int, np.flatnonzero((abs(values[highest] - screen[:, None]) <= 1).all(axis=0))):
                if k in run or k in sources or found.keys() & set(run):
                    continue
                is_copy = (values[:, run] == values[:, [k]]).all(axis=0).any() and key(headers[k]) not in STATISTIC
                matches = abs(values[:, k] - _summaries(values[:, run])[name]) <= 1
                if matches.mean() > 0.9 and (values[matches, k] > 20).sum() >= FEWEST_PROBES / 2 and not is_copy:
                    found[k] = f"the {name} of other columns"
                    sources |= set(run)
    return found


def _correlations(columns: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """Return each column's correlation with a profile. A constant or incomplete one has 0."""
    centred, profile = np.nan_to_num(columns - columns.mean(axis=0)), profile - profile.mean()
    return profile @ centred / (np.linalg.norm(centred, axis=0) * np.linalg.norm(profile) + 1e-12)


def not_lanes(values: np.ndarray, probes: list[tuple[str, str, str]], headers: list[str]) -> dict[int, str]:
    """Return the columns of a probe x column table that are not lanes, each with the reason."""
    is_positive = np.array([kind(probe[0]) == "positive" for probe in probes])
    is_gene = np.array([kind(probe[0]) in ("endogenous", "housekeeping") for probe in probes])
    if values.shape[1] < 3 or len(values) < FEWEST_PROBES or is_positive.sum() < 3 or not is_gene.any():
        return {}
    logs = np.log10(np.maximum(values, 0) + 1)
    # The vendor's names, POS_A to POS_F, sort from the highest concentration to the lowest.
    by_name = logs[is_positive][np.argsort([key(probe[1]) for probe in probes if kind(probe[0]) == "positive"])]
    has_titration = _correlations(by_name, -np.arange(len(by_name))) > 0.9
    has_titration &= np.ptp(by_name, axis=0) > 1
    follows_genes = _correlations(logs[is_gene], np.median(np.nan_to_num(logs[is_gene]), axis=1)) >= 0.6
    found = _computed(values, headers)
    if has_titration.sum() >= max(2, len(headers) / 2):
        # A failed lane has no titration either. But its counts are low, or its genes still follow the other lanes'.
        genes = np.nan_to_num(values[is_gene])
        is_odd = (np.median(genes, axis=0) >= 50) & ~follows_genes
        is_odd |= (genes % 1 > 0).any(axis=0) | (np.diff(values, axis=0) == 1).all(axis=0)
        is_odd |= np.isnan(values[is_positive]).all(axis=0) & ~follows_genes & genes.any(axis=0)
        found |= {int(k): "no titration of the positives" for k in np.flatnonzero(is_odd & ~has_titration)}
    return found
