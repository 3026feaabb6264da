"""Draws of what `marginal.py` integrates out: each count's Student t, given the count.

The likelihood is taken as constant on short steps. A step is chosen by its height times the t's probability on it, and
then a place within it by the t's quantile function. That holds for any scale of the t.
"""

import math

import numpy as np

from rcrnorm_pymc.count_model.integrals.marginal import TINY, measurement, nearest_row, place_of, tail_of_t, whole_scale
from rcrnorm_pymc.count_model.integrals.splines import KNOTS, NORMAL_JUMPS, NORMAL_KNOTS, Splines
from rcrnorm_pymc.jit.compiling import inlined, kernel


@inlined
def _distance_of_tail(tail: float) -> float:
    """Return the distance that a t with four degrees of freedom exceeds with this probability."""
    root = math.sqrt(min(max(4 * tail * (1 - tail), TINY), 1.0))
    return math.copysign(2 * math.sqrt(max(math.cos(math.acos(root) / 3) / root - 1, 0.0)), 0.5 - tail)


def _steps(knots: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the upper ends of two steps between each pair of knots, and some splines' heights, as spline x step.

    The first step is all that lies below the knots.
    """
    ends = np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)
    middles = np.append(knots[0], (ends[1:] + ends[:-1]) / 2)
    heights = table[:, -1:] + table[:, :-1] @ (np.maximum(middles - knots[:, None], 0) ** 3 / 6)
    return ends, np.maximum(heights, 0)


@kernel
def _draw(
    ends: np.ndarray, heights: np.ndarray, row: np.ndarray, mean: np.ndarray, scale: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """Return a standard t for each count, whose likelihood of mean + scale t is its `row` of the `heights`."""
    t, tails, cumulative = np.empty(len(mean)), np.ones(len(ends) + 1), np.zeros(len(ends) + 1)
    for j in range(len(mean)):
        own_mean, own_scale, own_heights = mean[j], scale[j], heights[row[j]]
        for k in range(len(ends)):
            tails[k + 1] = tail_of_t(ends[k] - own_mean, own_scale)
        total = 0.0
        for k in range(len(ends)):
            total += own_heights[k] * max(tails[k] - tails[k + 1], 0.0)
            cumulative[k + 1] = total
        target, k = uniform[j] * total, 0
        while k < len(ends) - 1 and cumulative[k + 1] <= target:
            k += 1
        share = (target - cumulative[k]) / max(cumulative[k + 1] - cumulative[k], TINY)
        t[j] = _distance_of_tail(tails[k] + share * (tails[k + 1] - tails[k]))
    return t


def draw_deviations(
    splines: Splines, mean: np.ndarray, scale: np.ndarray, background: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """Return scale t, at the quantile `uniform` of its posterior. The arrays are draw x count.

    The normal error is the one that the splines were made with.
    """
    (dispersion, sd), scale, t = splines.constants, whole_scale(scale, 0.0, 0.0), np.empty(mean.shape)

    def fill(own: np.ndarray, steps: tuple[np.ndarray, np.ndarray], row: np.ndarray, *of_t: np.ndarray) -> None:
        vectors = (table.ravel() for table in (row, *of_t, uniform[:, own]))
        t[:, own] = _draw(*steps, *vectors).reshape(row.shape)

    own = splines.clear
    curve = measurement(splines.counts[own], background[:, own], dispersion)[0]
    unit, steps = np.sqrt(curve.variance + sd**2), _steps(NORMAL_KNOTS, np.append(NORMAL_JUMPS, 0)[None])
    fill(own, steps, np.zeros(unit.shape, np.uint32), (mean[:, own] - curve.centre) / unit, scale[:, own] / unit)
    for begin, end, start, knots, rows in splines.groups:
        own, table = splines.faint[begin:end], splines.tables[start : start + rows * (knots + 1)]
        steps = _steps(KNOTS[:knots], table.reshape(rows, knots + 1))
        fill(own, steps, nearest_row(place_of(background[:, own]), rows)[0], mean[:, own], scale[:, own])
    return scale * t
