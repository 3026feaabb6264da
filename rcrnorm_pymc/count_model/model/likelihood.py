"""One count of the count model. Its mean is background + 10^eta, where eta is the log signal.

Its variance is that mean plus dispersion x background^2: a Poisson count whose background varies, written as the
negative binomial with those two moments. These functions take numbers in compiled code, and arrays too in Python.
"""

import math
from typing import Any

import numpy as np

from rcrnorm_pymc.controls.negatives import size
from rcrnorm_pymc.jit.compiling import inlined
from rcrnorm_pymc.jit.vector_math import exp, log

LN10 = math.log(10)


@inlined
def count_variance(signal: Any, background: Any, dispersion: Any) -> Any:
    """Return the variance of a count, given its signal."""
    return signal + background + dispersion * background * background


@inlined
def _stirling_error(x: Any) -> Any:
    """Return log Gamma(x) less Stirling's formula, by four terms of its continued fraction."""
    x2 = x * x
    return x * (x2 + 53 / 210 + 195 / 371) / (12 * (x2 * (x2 + 1 / 30 + 53 / 210 + 195 / 371) + 195 / 371 / 30))


@inlined
def _log1p(x: Any) -> Any:
    """Return log(1 + x), with the digits of a tiny x that the sum rounds away."""
    total = np.maximum(1 + x, 1e-300)
    return log(total) + (x - (total - 1))


@inlined
def signal_of(eta: Any) -> Any:
    """Return 10^eta."""
    return exp(LN10 * np.minimum(eta, 15.0))


@inlined
def log_likelihood(count: Any, background: Any, dispersion: Any, signal: Any) -> Any:
    """Return the log probability of a count given its signal, less its log factorial.

    This form needs no gamma function. It is good to 1e-4 at a dispersion of 1, and to 1e-6 below one half.
    """
    mean = background + signal
    r = size(mean, background, dispersion)
    overdispersion = (count + r) * _log1p((count - mean) / (r + mean)) - log(1 + count / r) / 2
    return count * (log(mean) - 1) + overdispersion + _stirling_error(count + r) - _stirling_error(r)


def crude_log_signal(count: np.ndarray, background: np.ndarray) -> np.ndarray:
    """Return a first guess of eta: the log of the count less its background, kept above zero."""
    return np.log10(np.maximum(count - background, 0.5 * np.sqrt(count + 1)))


@inlined
def normal_approximation(count: Any, background: Any, dispersion: Any) -> tuple[Any, Any]:
    """Return a count as a normal measurement of eta, by the delta method: its centre and its precision.

    A count at background only says that the signal is no larger than the noise, so the noise stands in for it.
    """
    signal = np.maximum(count - background, np.sqrt(count_variance(0.0, background, dispersion)))
    return log(signal) * (1 / LN10), (LN10 * signal) ** 2 / count_variance(signal, background, dispersion)
