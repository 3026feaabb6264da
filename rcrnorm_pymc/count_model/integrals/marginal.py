"""The probability of a count with its kappa and its log signal integrated out, for NUTS and for LOO.

    p(count) = integral of L(x) t_4(x | mean, scale) dx

L is the count's likelihood, as a cubic spline that includes the normal error. Integrating by parts four times leaves
one term for each knot: its jump times the fourth integral of the t's density. With four degrees of freedom that needs
only a square root. So no grid has to suit the t's scale, and the gradient comes from the same terms.

The inner loops have no branches, so that the processor works on several counts or knots at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rcrnorm_pymc.count_model.integrals.splines import (
    BACKGROUND_STEP,
    KNOTS,
    NEGLIGIBLE,
    NORMAL_JUMPS,
    NORMAL_KNOTS,
    Splines,
)
from rcrnorm_pymc.count_model.model.likelihood import LN10, count_variance
from rcrnorm_pymc.jit.compiling import inlined, kernel, summing
from rcrnorm_pymc.jit.vector_math import log

# A spline ends, where a normal curve does not. A t of at least this scale stands in for the tails that are cut off.
LEAST_SCALE = 0.002
# Against the t's scale or its distance, a curve that is narrower than this acts as a point, and would only cost digits.
NARROWEST_CURVE = 0.003
TINY = 1e-300


@inlined
def integrals_of_t(distance: Any, scale: Any) -> tuple[Any, Any, Any]:
    """Return E (scale t - distance)^3 / 6 over the t beyond that distance, and its derivatives by both arguments."""
    root = np.sqrt(distance * distance + 4 * scale * scale)
    excess = root - distance
    return excess * excess * (2 * root + distance) * (1 / 24), excess * excess * (-1 / 8), excess * scale


@inlined
def tail_of_t(distance: Any, scale: Any) -> Any:
    """Return the probability that scale t exceeds a distance."""
    square = distance * distance + 4 * scale * scale
    return 6 * integrals_of_t(distance, scale)[0] / (square * np.sqrt(square))


class LogSignal(NamedTuple):
    """Log signals that are `mean` + `scale` t + N(0, `sd`^2), with their counts' `background`.

    These are tables, or PyTensor's expressions for them, that broadcast to the counts.
    """

    mean: Any
    scale: Any
    sd: Any
    background: Any


class Measurement(NamedTuple):
    """A clear count's likelihood as a normal curve, with a `centre`, a `variance` and the `log_area` under it."""

    centre: Any
    variance: Any
    log_area: Any


@inlined
def measurement(count: Any, background: Any, dispersion: float) -> tuple[Measurement, Measurement]:
    """Return a clear count's curve, by the delta method to second order, and its derivatives by the background."""
    log_signal, inverse = log(count - background), 1 / (count - background)
    noise = count_variance(count - background, background, dispersion) * inverse * inverse
    by_background = 2 * inverse * (dispersion * background * inverse + noise)
    curve = Measurement(
        centre=(log_signal + inverse - 1.5 * noise) * (1 / LN10),
        variance=noise * (1 / LN10**2),
        log_area=noise - inverse - log_signal - math.log(LN10),
    )
    slopes = Measurement(
        centre=(inverse * inverse - inverse - 1.5 * by_background) * (1 / LN10),
        variance=by_background * (1 / LN10**2),
        log_area=by_background - inverse * inverse + inverse,
    )
    return curve, slopes


@inlined
def whole_scale(scale: Any, sd: float, sd_in_spline: float) -> Any:
    """Return the scale of a t that also has the variance of any normal error that the spline lacks."""
    return np.sqrt(scale * scale + LEAST_SCALE**2 + max(sd * sd - sd_in_spline * sd_in_spline, 0.0) / 2)


@inlined
def place_of(background: Any) -> Any:
    """Return where a background lies in any table, in rows."""
    return log(background * (1 / NEGLIGIBLE)) * (1 / BACKGROUND_STEP)


@inlined
def nearest_row(place: Any, rows: int) -> tuple[Any, Any]:
    """Return the nearest of so many rows that has two neighbours, and how far a place is from it."""
    place = np.minimum(np.maximum(place, 0.5), rows - 1.501)
    row = np.floor(place + 0.5)
    return np.uint32(row), place - row


@inlined
def _interpolated(before: float, here: float, after: float, offset: float) -> tuple[float, float]:
    """Return a quadratic B-spline through three rows of a table, and its slope. Both are continuous, as NUTS needs."""
    slope, curvature = (after - before) / 2, after + before - 2 * here
    return here + offset * slope + (offset * offset / 2 + 1 / 8) * curvature, slope + offset * curvature


@kernel
def _of_clear_counts(
    count: np.ndarray, dispersion: float, mean: np.ndarray, scale: np.ndarray, sd: np.ndarray, background: np.ndarray
) -> np.ndarray:
    """Do as `log_probability` for clear counts."""
    out, room = np.zeros((4, len(count))), np.empty((6, len(count)))
    log_p, by_mean, by_scale, by_background = out[0], out[1], out[2], out[3]
    unit, distance, width, p, by_distance, by_width = room[0], room[1], room[2], room[3], room[4], room[5]
    for j in range(len(count)):
        curve = measurement(count[j], background[j], dispersion)[0]
        gap = curve.centre - mean[j]
        widening = (gap * gap + scale[j] * scale[j]) * NARROWEST_CURVE**2
        unit[j] = 1 / math.sqrt(curve.variance + sd[j] * sd[j] + widening)  # The sums are in SDs of the curve.
        distance[j] = gap * unit[j]
    for j in range(len(count)):
        width[j] = whole_scale(scale[j], 0.0, 0.0) * unit[j]
        p[j] = by_distance[j] = by_width[j] = 0.0
    for k in range(len(NORMAL_KNOTS)):
        knot, jump = NORMAL_KNOTS[k], NORMAL_JUMPS[k]
        for j in range(len(count)):
            terms = integrals_of_t(abs(distance[j]) + knot, width[j])
            p[j] += jump * terms[0]
            by_distance[j] += jump * terms[1]
            by_width[j] += jump * terms[2]
    for j in range(len(count)):
        inverse = 1 / max(p[j], TINY)
        by_distance[j] *= math.copysign(inverse, distance[j])
        by_width[j] *= inverse
        log_p[j] = log(max(p[j], TINY) * unit[j])
    for j in range(len(count)):
        by_mean[j] = -by_distance[j] * unit[j]
        by_scale[j] = by_width[j] * unit[j] * unit[j] * scale[j] / width[j]
    for j in range(len(count)):
        curve, slopes = measurement(count[j], background[j], dispersion)
        by_variance = -(1 + distance[j] * by_distance[j] + width[j] * by_width[j]) * unit[j] * unit[j] / 2
        log_p[j] += curve.log_area
        by_background[j] = slopes.log_area - by_mean[j] * slopes.centre + by_variance * slopes.variance
    return out


@summing
def _sum_over_knots(table: np.ndarray, mean: float, scale: float, place: float) -> tuple[float, ...]:
    """Return one faint count's probability, and its derivatives by the mean, the scale and the background's place."""
    row, offset = nearest_row(place, len(table))
    before, here, after = table[row - 1], table[row], table[row + 1]
    knots = len(here) - 1
    # Either tail of the t gives the integral. The one that points to the knots loses no digits.
    side = 1.0 if mean < KNOTS[knots - 1] else -1.0
    p, by_place = _interpolated(before[knots], here[knots], after[knots], offset) if side > 0 else (0.0, 0.0)
    by_distance = by_scale = 0.0
    for k in range(knots):
        jump, jump_slope = _interpolated(before[k], here[k], after[k], offset)
        terms = integrals_of_t(side * (KNOTS[k] - mean), scale)
        p += jump * terms[0]
        by_distance += jump * terms[1]
        by_scale += jump * terms[2]
        by_place += jump_slope * terms[0]
    return p, -side * by_distance, by_scale, by_place


@kernel
def _of_faint_counts(
    splines: Splines, mean: np.ndarray, scale: np.ndarray, sd: np.ndarray, background: np.ndarray
) -> np.ndarray:
    """Do as `log_probability` for faint counts."""
    out, room, sd_in_tables = np.empty((4, len(mean))), np.empty((3, len(mean))), splines.constants[1]
    log_p, by_mean, by_scale, by_background = out[0], out[1], out[2], out[3]
    whole, place, p = room[0], room[1], room[2]
    for j in range(len(mean)):
        whole[j], place[j] = whole_scale(scale[j], sd[j], sd_in_tables), place_of(background[j])
    for group in range(len(splines.groups)):
        begin, end, start, knots, rows = splines.groups[group]
        table = splines.tables[start : start + rows * (knots + 1)].reshape(rows, knots + 1)
        for j in range(begin, end):
            p[j], by_mean[j], by_scale[j], by_background[j] = _sum_over_knots(table, mean[j], whole[j], place[j])
    for j in range(len(mean)):
        inverse = 1 / max(p[j], TINY)
        log_p[j] = -log(inverse)
        by_mean[j] *= inverse
        by_scale[j] *= inverse * scale[j] / whole[j]
        by_background[j] *= inverse / (BACKGROUND_STEP * background[j])
    return out


@kernel
def log_probability(
    splines: Splines, mean: np.ndarray, scale: np.ndarray, sd: np.ndarray, background: np.ndarray
) -> np.ndarray:
    """Return four rows: each count's log probability, and its derivatives by the mean, the scale and the background.

    Its log signal is mean + scale t + N(0, sd^2). The arguments are vectors, with one element for each count.
    """
    out, dispersion, clear, faint = np.empty((4, len(mean))), splines.constants[0], splines.clear, splines.faint
    of_clear = _of_clear_counts(
        splines.counts[clear], dispersion, mean[clear], scale[clear], sd[clear], background[clear]
    )
    of_faint = _of_faint_counts(splines, mean[faint], scale[faint], sd[faint], background[faint])
    for own, found in ((clear, of_clear), (faint, of_faint)):
        for row in range(4):
            for j in range(len(own)):
                out[row, own[j]] = found[row, j]
    return out
