"""One count of the count model. Its mean is background + 10^eta, where eta, the log signal, is normal.

Its variance is that mean plus dispersion x background^2: a Poisson count whose background varies, written as the
negative binomial with those two moments.
"""

import math

import numpy as np

from rcrnorm_pymc.data.negatives import size
from rcrnorm_pymc.jit.compiling import jitable, kernel

LN10 = math.log(10)
MEAN, VARIANCE, ABOVE, LOG_LIKELIHOOD, DRAW = range(5)
MOST_NODES = 200


@jitable
def _stirling_error(x: float) -> float:
    """Return log Gamma(x) less Stirling's formula."""
    if x < 3:
        return math.lgamma(x) - (x - 0.5) * math.log(x) + x - math.log(2 * math.pi) / 2
    u = 1 / x
    return u * (1 / 12 - u * u * (1 / 360 - u * u / 1260))


@jitable
def log_likelihood(count: float, background: float, dispersion: float, eta: float) -> float:
    """Return the log probability of a count, less its log factorial. This quick form is good to 1e-6 at any size."""
    mean = background + math.exp(LN10 * eta)
    r = size(mean, background, dispersion)
    total = (count + r) * math.log1p((count - mean) / (r + mean)) - math.log(1 + count / r) / 2
    return total + count * (math.log(mean) - 1) + _stirling_error(count + r) - _stirling_error(r)


@jitable
def normal_likeness(count: float, background: float, dispersion: float) -> tuple[float, float]:
    """Return the centre and precision of a normal in eta that resembles the likelihood; precision 0 at background."""
    signal = count - background
    if signal <= 0:
        return 0.0, 0.0
    return math.log(signal) / LN10, (LN10 * signal) ** 2 / (count + dispersion * background**2)


@jitable
def _grid(count: float, background: float, dispersion: float, mean: float, sd: float) -> tuple[float, float, int]:
    """Return the first node, step and number of nodes of a grid that covers the posterior of eta."""
    centre, precision = normal_likeness(count, background, dispersion)
    noise = math.sqrt(max(count, background) + dispersion * background**2)
    width = 1 / math.sqrt(precision + 1 / sd**2)
    near = (centre * precision + mean / sd**2) * width**2
    lower, upper = near - 5 * width, near + 5 * width
    # The background's upper tail is exponential: however many SDs away, it can explain a count within this reach.
    reachable = count - background < 25 * (1 + dispersion * background)
    if reachable or count - background < 14 * noise + 1:
        # The likelihood levels off to the left and falls steeply to the right, so the normal is no guide.
        most = math.log(max(count - background, 0.0) + 6 * noise + 20) / LN10
        lower, width = min(lower, mean - 5 * sd, most - 5 * sd), min(width, 0.2)
        upper = max(upper, mean + 5 * sd)
        if mean - 3 * sd < most:
            upper = min(upper, most + 0.2)
        if not reachable and count - background > 9 * noise and near < mean + 3 * sd:
            lower = max(lower, min(math.log(count - background - 9 * noise) / LN10, near - 5 * width))
    elif abs(centre - near) > 2 * width:  # The prior pulls far from the count, where the normal is rough.
        lower, upper = min(lower, centre) - 6 * width, max(upper, centre) + 6 * width
    nodes = min(int((upper - lower) / (0.85 * width)) + 2, MOST_NODES)
    return lower, (upper - lower) / (nodes - 1), nodes


@jitable
def integrate_one(
    count: float, background: float, dispersion: float, mean: float, sd: float, uniform: float, weight: np.ndarray
) -> tuple[float, float, float, float, float]:
    """Do as `integrate` for one count. `weight` is room for MOST_NODES numbers."""
    first, step, nodes = _grid(count, background, dispersion, mean, sd)
    top = -math.inf
    for k in range(nodes):
        eta = first + k * step
        weight[k] = log_likelihood(count, background, dispersion, eta) - ((eta - mean) / sd) ** 2 / 2
        top = max(top, weight[k])
    total = moment_1 = moment_2 = above = 0.0
    threshold = (math.log(background) / LN10 - first) / step
    for k in range(nodes):
        weight[k] = w = math.exp(weight[k] - top)
        total, moment_1, moment_2 = total + w, moment_1 + w * k, moment_2 + w * k * k
        above += w * min(max(k - threshold + 0.5, 0.0), 1.0)
    k = round(threshold)
    if 0 < k < nodes - 1:  # Euler and Maclaurin's correction for the density's slope where the threshold cuts it.
        above += (weight[k + 1] - weight[k - 1]) / 2 * (1 / 12 - (threshold - k) ** 2 / 2)
    above = min(max(above, 0.0), total)
    centre, spread = moment_1 / total, max(moment_2 / total - (moment_1 / total) ** 2, 0.0)
    evidence = top + math.log(total * step / (sd * math.sqrt(2 * math.pi))) - math.lgamma(count + 1)
    left, k = uniform * total, 0
    while k < nodes - 1 and left > weight[k]:
        left, k = left - weight[k], k + 1
    # Spreading a node's weight over its step adds 1/12 to the variance, which is taken out again.
    position = centre + (k - 0.5 + left / max(weight[k], 1e-300) - centre) * math.sqrt(spread / (spread + 1 / 12))
    return first + step * centre, step * step * spread, above / total, evidence, first + step * position


@kernel
def _integrate(
    count: np.ndarray, background: np.ndarray, mean: np.ndarray, sd: np.ndarray, u: np.ndarray, dispersion: float
) -> np.ndarray:
    out, weight = np.empty((5, len(count))), np.empty(MOST_NODES)
    for j in range(len(count)):
        results = integrate_one(count[j], background[j], dispersion, mean[j], sd[j], u[j], weight)
        for k in range(5):
            out[k, j] = results[k]
    return out


def integrate(
    count: np.ndarray,
    background: np.ndarray,
    dispersion: float,
    mean: np.ndarray,
    sd: np.ndarray,
    uniform: np.ndarray | float = 0.5,
) -> np.ndarray:
    """Integrate over eta ~ Normal(mean, sd) given each count, on a grid.

    Returns
    -------
    numpy.ndarray
        Along its first axis: eta's posterior MEAN and VARIANCE, the probability that the signal is ABOVE the
        background, the LOG_LIKELIHOOD with eta integrated out, and the DRAW at the quantile `uniform`.
    """
    arrays = np.broadcast_arrays(count, background, mean, sd, uniform)
    count, background, mean, sd, u = (np.array(array, dtype=float, order="C").ravel() for array in arrays)
    return _integrate(count, background, mean, sd, u, dispersion).reshape(5, *arrays[0].shape)
