"""The zero that the panel proposes for an effect. The housekeepers then vote on it, in `count_model.zero`.

Each gene's effect is taken to be the shared one, or to lie above or below it. The genes that do not change then pile
up at the shared effect, as long as they are the largest group.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

SHARES = np.array(list(product([0.003, 0.02, 0.06, 0.12, 0.2, 0.3, 0.45], repeat=2)))  # Of genes going up and down.
# Once the housekeepers have fixed the zero, most genes may have gone one way.
MAJORITY_SHARES = np.vstack([SHARES, *([(most, 0.02), (0.02, most)] for most in (0.6, 0.75, 0.9))])
SIZES = np.geomspace(0.05, 0.8, 5)  # Of a typical change, in log10.
HOUSEKEEPERS_CHANGE = 0.1  # How likely a housekeeper is to change, as a multiple of another gene's chance.
NODES = 41


class Baseline(NamedTuple):
    """The shared `effect` with its `variance`, and each gene's probability of having an effect of its own."""

    effect: float
    variance: float
    changed: np.ndarray


def _density(residual: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return a density with tails like those of a t with 8 degrees of freedom, so that no one gene has a veto."""
    return (1 + residual**2 / (8 * variance)) ** -4.5 / np.sqrt(variance)


def _log_posterior(
    shared: np.ndarray, effect: np.ndarray, error: np.ndarray, housekeeping: np.ndarray, shares: np.ndarray = SHARES
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log posterior of each shared effect, and each gene's probability of a change."""
    residual, chance = effect - shared[:, None], np.where(housekeeping, HOUSEKEEPERS_CHANGE, 1.0)
    up, down = (share[:, None, None] * chance for share in shares.T)
    unchanged = (1 - up - down) * _density(residual, 0.8 * error**2)
    totals, changed = [], []
    for size in SIZES:
        above, below = (_density(residual - sign * size, error**2 + size**2 / 2) for sign in (1, -1))
        density = unchanged + up * above + down * below
        totals.append(np.log(density).sum(axis=2))
        weight = special.softmax(totals[-1])
        changed.append(1 - np.einsum("ps,psg->g", weight, unchanged / density))
    by_size = special.softmax(special.logsumexp(totals, axis=(1, 2)))
    return special.logsumexp(totals, axis=(0, 1)), by_size @ np.array(changed)


def find_baseline(effect: np.ndarray, error: np.ndarray, housekeeping: np.ndarray) -> Baseline:
    """Return the effect that the unchanged genes share, given each gene's effect and its standard error."""
    least_error = (error**-2).sum() ** -0.5
    low, high = np.quantile(effect[error <= np.median(error)], [0.05, 0.95]) + 5 * least_error * np.array([-1, 1])
    for _ in range(2):  # The second grid covers only what the first found plausible.
        shared, step = np.linspace(low, high, NODES, retstep=True)
        log_posterior, changed = _log_posterior(shared, effect, error, housekeeping)
        plausible = shared[log_posterior > log_posterior.max() - 8]
        low, high = plausible[0] - step, plausible[-1] + step
    weight = special.softmax(log_posterior)
    mean = weight @ shared
    return Baseline(float(mean), float(weight @ (shared - mean) ** 2), np.clip(changed, 0, 1))


def excess_correlation(residual: np.ndarray) -> float:
    """Return the mean squared correlation between genes, less what chance gives. `residual` is gene x sample.

    Real genes move together, so chance alone can shift much of a panel one way. The baseline is then uncertain by
    about this share of a typical gene's variance, however many genes there are.
    """
    unit = residual / np.maximum(np.linalg.norm(residual, axis=1, keepdims=True), 1e-12)
    squares, genes = np.linalg.svd(unit, compute_uv=False) ** 2, len(unit)
    freedom = max((squares > 0.02 * np.median(squares)).sum(), 1)
    return max(((squares**2).sum() - genes) / max(genes * (genes - 1), 1) - 1 / freedom, 0.0)


def chance_of_change(effect: np.ndarray, error: np.ndarray, housekeeping: np.ndarray) -> np.ndarray:
    """Return each gene's probability of having an effect, when the effects are measured from a known zero."""
    return np.clip(_log_posterior(np.zeros(1), effect, error, housekeeping, MAJORITY_SHARES)[1], 0, 1)
