"""Tell lanes from other columns of numbers by their content: a lane has a titration, and its counts are its own."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from rcrnorm_pymc.io.grid import key
from rcrnorm_pymc.io.headers import STATISTIC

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
    """Yield the runs of columns that may have been summarized, longest first. In a wide table they reach near both ends."""
    edges = range(columns + 1) if columns <= 40 else [*range(7), *range(columns - 10, columns + 1)]
    runs = (range(start, stop) for start, stop in combinations(edges, 2) if stop - start >= 2)
    yield from sorted(runs, key=len, reverse=True)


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


def _follows(logs: np.ndarray) -> np.ndarray:
    """Return each column's correlation with the median column. A constant or incomplete one has 0."""
    centred = np.nan_to_num(logs - logs.mean(axis=0))
    typical = np.median(centred, axis=1)
    return typical @ centred / (np.linalg.norm(centred, axis=0) * np.linalg.norm(typical) + 1e-12)


def not_lanes(values: np.ndarray, kinds: list[str | None], headers: list[str]) -> dict[int, str]:
    """Return the columns of a probe x column table that are no lanes, each with the reason."""
    is_positive = np.array([kind == "positive" for kind in kinds])
    is_gene = np.array([kind in ("endogenous", "housekeeping") for kind in kinds])
    if values.shape[1] < 3 or len(values) < FEWEST_PROBES or is_positive.sum() < 3 or not is_gene.any():
        return {}
    logs = np.log10(np.maximum(values, 0) + 1)
    has_titration = _follows(logs[is_positive]) > 0.9
    has_titration &= np.ptp(logs[is_positive], axis=0) > np.median(np.nan_to_num(np.ptp(logs[is_positive], axis=0))) / 3
    found = _computed(values, headers)
    if has_titration.mean() > 0.5:
        # A failed lane has no titration either. But its counts are low, or its genes still follow the other lanes'.
        genes = np.nan_to_num(values[is_gene])
        is_odd = (np.median(genes, axis=0) >= 50) & (_follows(logs[is_gene]) < 0.6)
        is_odd |= (genes % 1 > 0).any(axis=0) | (np.diff(values, axis=0) == 1).all(axis=0)
        is_odd |= np.isnan(values[is_positive]).all(axis=0) & (_follows(logs[is_gene]) < 0.6) & genes.any(axis=0)
        found |= {int(k): "no titration of the positives" for k in np.flatnonzero(is_odd & ~has_titration)}
    return found
