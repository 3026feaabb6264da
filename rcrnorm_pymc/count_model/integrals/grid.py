"""Integrate a count's log signal out, on a grid that is laid for that count."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from rcrnorm_pymc.count_model.model.likelihood import (
    LN10,
    count_variance,
    log_likelihood,
    normal_approximation,
    signal_of,
)
from rcrnorm_pymc.jit.compiling import jitable, kernel
from rcrnorm_pymc.jit.vector_math import VECTOR, exp

MOST_NODES = 200
FREEDOM = 4  # Of the Student t by which a sample's gene differs from what the rest of the model expects.
SCALE_PER_SD = math.sqrt((FREEDOM - 2) / FREEDOM)
# That t is a normal whose precision has a gamma distribution. These are the nodes of its log, and their weights.
LOG_PRECISIONS = np.arange(1.5, -13, -1.0)
PRECISION_WEIGHTS = special.softmax(FREEDOM / 2 * (LOG_PRECISIONS - np.exp(LOG_PRECISIONS)))
NEGLIGIBLE = 0.002  # The sum over those nodes stops once a term is falling and has under this share of the total.


class Integrals(NamedTuple):
    """What a count says of its log signal eta: numbers, or arrays with one number for each count.

    They are eta's posterior `mean` and `variance`, the probability that the signal is `above` the background, the
    count's `log_likelihood` with eta integrated out, and a `draw` of eta.
    """

    mean: Any
    variance: Any
    above: Any
    log_likelihood: Any
    draw: Any


@jitable
def _grid(count: float, background: float, dispersion: float, mean: float, sd: float) -> tuple[float, float, int]:
    """Return the first node, step and number of nodes of a grid that covers the posterior of eta."""
    centre, precision = normal_approximation(count, background, dispersion)
    signal = count - background
    noise = math.sqrt(count_variance(max(signal, 0.0), background, dispersion))
    width = 1 / math.sqrt(precision + 1 / sd**2)
    near = (centre * precision + mean / sd**2) * width**2
    lower, upper = near - 5 * width, near + 5 * width
    # The background's upper tail is exponential: however many SDs away, it can explain a count within this reach.
    reachable = signal < 25 * (1 + dispersion * background)
    if reachable or signal < 14 * noise + 1:
        # The likelihood levels off to the left and falls steeply to the right, so the normal is no guide.
        most = math.log(max(signal, 0.0) + 6 * noise + 20) / LN10
        lower, width = min(lower, mean - 5 * sd, most - 5 * sd), min(width, 0.2)
        upper = max(upper, mean + 5 * sd)
        if mean - 3 * sd < most:
            upper = min(upper, most + 0.2)
        if not reachable and signal > 9 * noise and near < mean + 3 * sd:
            lower = max(lower, min(math.log(signal - 9 * noise) / LN10, near - 5 * width))
    elif abs(centre - near) > 2 * width:  # The prior pulls far from the count, where the normal is rough.
        lower, upper = min(lower, centre) - 6 * width, max(upper, centre) + 6 * width
    nodes = min(VECTOR * (int((upper - lower) / (0.85 * width) + 1) // VECTOR + 1), MOST_NODES)
    return lower, (upper - lower) / (nodes - 1), nodes


@jitable
def integrate_one(
    count: float, background: float, dispersion: float, mean: float, sd: float, uniform: float, room: np.ndarray
) -> Integrals:
    """Do as `integrate` for one count. `room` has space for MOST_NODES numbers."""
    first, step, nodes = _grid(count, background, dispersion, mean, sd)
    weight = room[:nodes]
    for k in range(len(weight)):
        weight[k] = signal_of(first + np.int32(k) * step)
    for k in range(len(weight)):
        eta = first + np.int32(k) * step
        weight[k] = log_likelihood(count, background, dispersion, weight[k]) - ((eta - mean) * (1 / sd)) ** 2 / 2
    top = -math.inf
    for value in weight:
        top = max(top, value)
    for k in range(len(weight)):
        weight[k] = exp(weight[k] - top)

    # Positions are counted in steps from the first node.
    total = moment_1 = moment_2 = above = 0.0
    threshold = (math.log(background) / LN10 - first) / step
    for k in range(nodes):
        w = weight[k]
        total, moment_1, moment_2 = total + w, moment_1 + w * k, moment_2 + w * k * k
        above += w * min(max(k - threshold + 0.5, 0.0), 1.0)
    k = round(threshold)
    if 0 < k < nodes - 1:  # Euler and Maclaurin's correction for the density's slope where the threshold cuts it.
        above += (weight[k + 1] - weight[k - 1]) / 2 * (1 / 12 - (threshold - k) ** 2 / 2)
    centre, spread = moment_1 / total, max(moment_2 / total - (moment_1 / total) ** 2, 0.0)
    left, k = uniform * total, 0
    while k < nodes - 1 and left > weight[k]:
        left, k = left - weight[k], k + 1
    # Spreading a node's weight over its step adds 1/12 to the variance, which is taken out again.
    position = centre + (k - 0.5 + left / max(weight[k], 1e-300) - centre) * math.sqrt(spread / (spread + 1 / 12))
    return Integrals(
        mean=first + step * centre,
        variance=step * step * spread,
        above=min(max(above / total, 0.0), 1.0),
        log_likelihood=top + math.log(total * step / (sd * math.sqrt(2 * math.pi))) - math.lgamma(count + 1),
        draw=first + step * position,
    )


@kernel
def _integrate(
    count: np.ndarray,
    background: np.ndarray,
    dispersion: float,
    mean: np.ndarray,
    sd: np.ndarray,
    uniform: np.ndarray,
    out: Integrals,
) -> None:
    room = np.empty(MOST_NODES)
    for j in range(len(count)):
        found = integrate_one(count[j], background[j], dispersion, mean[j], sd[j], uniform[j], room)
        out.mean[j], out.variance[j], out.above[j], out.log_likelihood[j], out.draw[j] = found


def _for_each_count(fill: Callable[..., None], dispersion: float, *tables: Any) -> Integrals:
    """Run a kernel on the counts, their backgrounds and its other `tables`, which are broadcast to one shape."""
    arrays = np.broadcast_arrays(*tables)
    count, background, *others = (np.array(array, dtype=float, order="C").ravel() for array in arrays)
    out = Integrals(*(np.empty(len(count)) for _ in Integrals._fields))
    fill(count, background, float(dispersion), *others, out)
    return Integrals(*(values.reshape(arrays[0].shape) for values in out))


def integrate(count: Any, background: Any, dispersion: float, mean: Any, sd: Any, uniform: Any = 0.5) -> Integrals:
    """Integrate over eta ~ Normal(mean, sd) given each count. The draw is that at the quantile `uniform`."""
    return _for_each_count(_integrate, dispersion, count, background, mean, sd, uniform)


@jitable
def integrate_one_with_t(
    count: float, background: float, dispersion: float, mean: float, scale: float, sd: float, room: np.ndarray
) -> Integrals:
    """Do as `integrate_with_t` for one count. `room` has space for MOST_NODES numbers."""
    total = moment_1 = moment_2 = above = 0.0
    top = last = -math.inf
    for k in range(len(LOG_PRECISIONS)):
        whole_sd = math.sqrt(scale**2 * math.exp(-LOG_PRECISIONS[k]) + sd**2)
        eta = integrate_one(count, background, dispersion, mean, whole_sd, 0.5, room)
        log_term = eta.log_likelihood + math.log(PRECISION_WEIGHTS[k])
        if log_term > top:  # The sums are kept relative to their largest term, which may be too small for a number.
            shrink, top = math.exp(top - log_term), log_term
            total, moment_1, moment_2, above = total * shrink, moment_1 * shrink, moment_2 * shrink, above * shrink
        term = math.exp(log_term - top)
        total, above = total + term, above + term * eta.above
        moment_1, moment_2 = moment_1 + term * eta.mean, moment_2 + term * (eta.variance + eta.mean**2)
        explains_count = abs(count - background - signal_of(eta.mean)) < 3 * math.sqrt(count + background + 1)
        if log_term < last and term < NEGLIGIBLE * total and (explains_count or whole_sd > 1):
            break
        last = log_term
    centre = moment_1 / total
    return Integrals(centre, max(moment_2 / total - centre**2, 0.0), above / total, top + math.log(total), centre)


@kernel
def _integrate_with_t(
    count: np.ndarray,
    background: np.ndarray,
    dispersion: float,
    mean: np.ndarray,
    scale: np.ndarray,
    sd: np.ndarray,
    out: Integrals,
) -> None:
    room = np.empty(MOST_NODES)
    for j in range(len(count)):
        found = integrate_one_with_t(count[j], background[j], dispersion, mean[j], scale[j], sd[j], room)
        out.mean[j], out.variance[j], out.above[j], out.log_likelihood[j], out.draw[j] = found


def integrate_with_t(count: Any, background: Any, dispersion: float, mean: Any, scale: Any, sd: Any = 0.0) -> Integrals:
    """Integrate over eta = mean + scale t + Normal(0, sd) given each count, where t has FREEDOM degrees of freedom."""
    return _for_each_count(_integrate_with_t, dispersion, count, background, mean, scale, sd)
