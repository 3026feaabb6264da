"""A count's likelihood as a cubic spline in its log signal, which `marginal.py` can integrate exactly.

A spline is kept as its constant value on the far left, and the jumps of its third derivative at the knots:

    L(eta) = value + sum over the knots below eta of jump (eta - knot)^3 / 6

The likelihood of a clear count is a normal curve, so one spline serves them all. That of a faint count levels off on
the left, where the background alone explains it. It is tabulated, for each such count and a grid of backgrounds.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats
from scipy.interpolate import BSpline

from rcrnorm_pymc.count_model.model.likelihood import LN10, count_variance, log_likelihood
from rcrnorm_pymc.jit.vector_math import VECTOR

# A count is clear if it is at least this large, and a signal explains it so much better, in log likelihood, than the
# largest background does alone.
LEAST_CLEAR_COUNT, CLEAR_EVIDENCE = 50, 10.0
NORMAL_KNOTS = np.arange(-5.5, 6)  # In SDs.
NEGLIGIBLE = 0.008  # In counts. A signal or a background below this makes no difference to the likelihood.
WIDEST_STEP, NARROWEST_STEP = 0.4, 0.025  # Between knots, in log10. Within these limits a step is one Poisson SD.
REACH = 6  # The knots of a faint count go on for so many SDs above it.
BACKGROUND_STEP = 0.06  # Between the rows of a table, in the natural log.
REFINEMENTS = 20  # Of a spline's coefficients. More would only chase the far tails.


def _faint_knots() -> np.ndarray:
    knots = [np.log10(NEGLIGIBLE)]
    while knots[-1] < 9:
        knots.append(knots[-1] + np.clip(10 ** (-knots[-1] / 2) / LN10, NARROWEST_STEP, WIDEST_STEP))
    return np.array(knots)


KNOTS = _faint_knots()  # A faint count uses as many of the first of these as it needs.


class Splines(NamedTuple):
    """The likelihoods of some counts, as arrays that compiled code can read.

    Attributes
    ----------
    counts
        All the counts, as a vector.
    clear, faint
        The positions of the two kinds of count. The faint ones are in groups of equal counts.
    groups
        For each group: where it begins and ends in `faint`, where its table begins, and its knots and backgrounds.
    tables
        Each group's table, end to end: a row for each background, with the jump at each knot and then the value.
        The backgrounds begin at NEGLIGIBLE.
    constants
        The background's dispersion, and the SD of the normal error that the tables include.
    """

    counts: np.ndarray
    clear: np.ndarray
    faint: np.ndarray
    groups: np.ndarray
    tables: np.ndarray
    constants: np.ndarray


@cache
def _basis(knots: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the centre of each B-spline, their values at those centres, and their jumps at the knots.

    The first one stands for all that lie further left, so it is constant there. All are zero after the last knot.
    """
    own, step = np.array(knots), knots[1] - knots[0]
    padded = np.concatenate([own[0] - step * np.arange(4, 0, -1), own, own[-1] + step * np.arange(1, 5)])
    coefficients = np.eye(len(own) + 4)[:, 3:-4]
    coefficients[:3, 0] = 1
    basis, middles = BSpline(padded, coefficients, 3), (padded[3:-4] + padded[4:-3]) / 2
    centres = (own[:-3] + own[1:-2] + own[2:-1]) / 3
    return centres, basis(centres), np.diff(basis(middles, nu=3), axis=0)


def _fitted(knots: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Return the splines, as curve x jumps and value, through some curves that are given at the B-splines' centres.

    The first point of each is instead its value on the far left.
    """
    _, at_centres, jumps = _basis(tuple(knots))
    curves = np.maximum(curves, 1e-200)
    coefficients = curves.copy()
    for _ in range(REFINEMENTS):  # Solving for them would let a spline swing below zero. Ratios keep it positive.
        coefficients[1:] *= (curves / (at_centres @ coefficients))[1:]
    return np.vstack([jumps @ coefficients, coefficients[:1]]).T


def _normal_jumps() -> np.ndarray:
    centres = _basis(tuple(NORMAL_KNOTS))[0]
    density = stats.norm.pdf(centres) * (centres > centres[0])
    return _fitted(NORMAL_KNOTS, density[:, None])[0, :-1].copy()


NORMAL_JUMPS = _normal_jumps()


def normal_nodes(sd: float, step: float = 0.05) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of a Gauss-Hermite rule for N(0, sd^2), about `step` apart or closer."""
    nodes, weights = special.roots_hermitenorm(3 + int((np.pi * sd / step) ** 2))
    return sd * nodes[weights > 1e-6], weights[weights > 1e-6] / weights.sum()


def _table(count: float, background: np.ndarray, dispersion: float, sd: float) -> np.ndarray:
    """Return one faint count's splines, as background x jumps and value."""
    noise = np.sqrt(count_variance(count + REACH, min(background[-1], count + REACH), dispersion))
    needed = np.searchsorted(KNOTS, np.log10(count + REACH * noise) + 3 * sd) + 2
    knots = KNOTS[: VECTOR * math.ceil(needed / VECTOR)]
    errors, weights = normal_nodes(sd)
    signal = 10 ** (_basis(tuple(knots))[0][:, None, None] + errors)
    signal[0] = 0
    log_curves = log_likelihood(count, background[:, None], dispersion, signal) - special.gammaln(count + 1)
    return _fitted(knots, np.exp(log_curves) @ weights)


def splines_of(count: np.ndarray, most_background: Any, dispersion: float, sd: float) -> Splines:
    """Return the likelihoods of counts whose backgrounds are at most `most_background`.

    Each is a function of the log signal before a normal error is added to it, whose SD is at least `sd`.
    """
    count, most = (np.array(table, float).ravel() for table in np.broadcast_arrays(count, most_background))
    with_signal, without = (log_likelihood(count, most, dispersion, s) for s in (np.maximum(count - most, 0), 0))
    is_clear = (count >= LEAST_CLEAR_COUNT) & (with_signal - without > CLEAR_EVIDENCE)
    faint = np.flatnonzero(~is_clear)
    faint = faint[np.argsort(count[faint], kind="stable")]
    values, begins, sizes = np.unique(count[faint], return_index=True, return_counts=True)
    groups, tables, filled = [], [np.empty(0)], 0
    for value, begin, end in zip(values, begins, begins + sizes, strict=True):
        rows = 3 + int(np.log(max(most[faint[begin:end]].max() / NEGLIGIBLE, 1)) / BACKGROUND_STEP)
        table = _table(value, NEGLIGIBLE * np.exp(BACKGROUND_STEP * np.arange(rows)), dispersion, sd)
        groups.append((begin, end, filled, table.shape[1] - 1, rows))
        tables.append(table.ravel())
        filled += table.size
    of_groups = np.array(groups, np.int64).reshape(-1, 5), np.concatenate(tables)
    return Splines(count, np.flatnonzero(is_clear), faint, *of_groups, np.array([dispersion, sd], float))
