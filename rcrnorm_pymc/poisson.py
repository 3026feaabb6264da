"""One count of the count model: Poisson(background + 10^eta), where eta, the log signal, is normal."""

import math

import numpy as np

from rcrnorm_pymc.compiling import jitable, kernel

LN10 = math.log(10)
MEAN, VARIANCE, ABOVE, LOG_LIKELIHOOD, DRAW = range(5)
MOST_NODES = 200


@jitable
def log_likelihood(count: float, background: float, eta: float) -> float:
    """Return the log Poisson probability of a count, less its log factorial."""
    rate = background + math.exp(LN10 * eta)
    return count * math.log(rate) - rate


@jitable
def normal_likeness(count: float, background: float) -> tuple[float, float]:
    """Return the centre and precision of a normal in eta that resembles the likelihood; precision 0 at background."""
    signal = count - background
    if signal <= 0 or signal * signal <= count:
        return 0.0, 0.0
    return math.log(signal) / LN10, (LN10 * signal) ** 2 / count


@jitable
def _grid(count: float, background: float, mean: float, sd: float) -> tuple[float, float, int]:
    """Return the first node, step and number of nodes of a grid that covers the posterior of eta."""
    centre, precision = normal_likeness(count, background)
    width = 1 / math.sqrt(precision + 1 / sd**2)
    near = (centre * precision + mean / sd**2) * width**2
    lower, upper = near - 5.5 * width, near + 5.5 * width
    if count - background < 12 * math.sqrt(count) + 1:
        # The likelihood levels off to the left and falls steeply to the right, so the normal is no guide.
        most = math.log(max(count - background, 0.0) + 6 * math.sqrt(count + background) + 20) / LN10
        lower, width = min(lower, mean - 5.5 * sd, most - 5.5 * sd), min(width, 0.2)
        upper = max(upper, mean + 5.5 * sd)
        if mean - 3 * sd < most:
            upper = min(upper, most + 0.2)
        if count - background > 6 * math.sqrt(count) and near < mean + 3 * sd:
            lower = max(lower, min(math.log(count - background - 6 * math.sqrt(count)) / LN10, near - 5.5 * width))
    elif abs(centre - near) > 2 * width:  # The prior pulls far from the count, where the normal is rough.
        lower, upper = min(lower, centre) - 6 * width, max(upper, centre) + 6 * width
    nodes = min(int((upper - lower) / (0.7 * width)) + 2, MOST_NODES)
    return lower, (upper - lower) / (nodes - 1), nodes


@kernel
def _integrate(count: np.ndarray, background: np.ndarray, mean: np.ndarray, sd: np.ndarray, u: np.ndarray) -> np.ndarray:
    out, weight = np.empty((5, len(count))), np.empty(MOST_NODES)
    for j in range(len(count)):
        first, step, nodes = _grid(count[j], background[j], mean[j], sd[j])
        top = -math.inf
        for k in range(nodes):
            eta = first + k * step
            weight[k] = log_likelihood(count[j], background[j], eta) - ((eta - mean[j]) / sd[j]) ** 2 / 2
            top = max(top, weight[k])
        total = moment_1 = moment_2 = above = 0.0
        threshold = (math.log(background[j]) / LN10 - first) / step
        for k in range(nodes):
            weight[k] = w = math.exp(weight[k] - top)
            total, moment_1, moment_2 = total + w, moment_1 + w * k, moment_2 + w * k * k
            above += w * min(max(k - threshold + 0.5, 0.0), 1.0)
        centre, spread = moment_1 / total, max(moment_2 / total - (moment_1 / total) ** 2, 0.0)
        out[MEAN, j], out[VARIANCE, j], out[ABOVE, j] = first + step * centre, step * step * spread, above / total
        out[LOG_LIKELIHOOD, j] = top + math.log(total * step / (sd[j] * math.sqrt(2 * math.pi))) - math.lgamma(count[j] + 1)
        left, k = u[j] * total, 0
        while k < nodes - 1 and left > weight[k]:
            left, k = left - weight[k], k + 1
        # Spreading a node's weight over its step adds 1/12 to the variance, which is taken out again.
        position = k - 0.5 + left / max(weight[k], 1e-300)
        out[DRAW, j] = first + step * (centre + (position - centre) * math.sqrt(spread / (spread + 1 / 12)))
    return out


def integrate(
    count: np.ndarray, background: np.ndarray, mean: np.ndarray, sd: np.ndarray, uniform: np.ndarray | float = 0.5
) -> np.ndarray:
    """Integrate over eta ~ Normal(mean, sd) given each count, on a grid.

    Returns
    -------
    numpy.ndarray
        Along its first axis: eta's posterior MEAN and VARIANCE, the probability that the signal is ABOVE the
        background, the LOG_LIKELIHOOD with eta integrated out, and the DRAW at the quantile `uniform`.
    """
    arrays = np.broadcast_arrays(count, background, mean, sd, uniform)
    return _integrate(*(np.array(array, dtype=float, order="C").ravel() for array in arrays)).reshape(5, *arrays[0].shape)
