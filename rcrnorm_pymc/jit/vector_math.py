"""An exponential and a logarithm that the compiler can apply to several numbers at once.

A loop that calls the C library's ``exp`` or ``log`` runs one number at a time. These are plain arithmetic, so a loop
over lanes uses the processor's vector instructions and is several times faster. They are good to about 1e-15.
In plain Python they are NumPy's.
"""

import math
from typing import Any

import numpy as np

from rcrnorm_pymc.jit.compiling import INLINED, compile_as

VECTOR = 4  # How many numbers the usual vector instructions take.
LN2, LN2_REMAINDER = math.log(2), 2.3190468138462996e-17
# Adding this to a small number rounds it, and leaves the whole number in the lowest bits of the sum.
ROUNDER = 1.5 * 2.0**52
ROUNDER_BITS = int(np.float64(ROUNDER).view(np.int64))
ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13))
LOG_SERIES = tuple(2 / (2 * k + 1) for k in range(10))


def exp(x: Any) -> Any:
    """Return e^x, with x held within +-700."""
    return np.exp(np.clip(x, -700, 700))


def log(x: Any) -> Any:
    """Return the natural logarithm of a positive, finite number."""
    return np.log(x)


def _exp(x: Any) -> Any:
    # e^x = 2^k e^r, where k is a whole number and r is small.
    x = min(max(x, -700.0), 700.0)
    rounded = x * (1 / LN2) + ROUNDER
    k = rounded - ROUNDER
    r = x - k * LN2 - k * LN2_REMAINDER
    c, r2 = EXP_SERIES, r * r
    even = c[0] + r2 * (c[2] + r2 * (c[4] + r2 * (c[6] + r2 * (c[8] + r2 * (c[10] + r2 * c[12])))))
    odd = c[1] + r2 * (c[3] + r2 * (c[5] + r2 * (c[7] + r2 * (c[9] + r2 * c[11]))))
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return (even + r * odd) * power


def _log(x: Any) -> Any:
    # x = 2^k m with m near 1, and log m = 2 atanh(s) with s = (m - 1) / (m + 1).
    bits = np.float64(x).view(np.int64)
    k = (bits - ROOT_HALF_BITS) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    c, s2 = LOG_SERIES, s * s
    s4 = s2 * s2
    even = c[0] + s4 * (c[2] + s4 * (c[4] + s4 * (c[6] + s4 * c[8])))
    odd = c[1] + s4 * (c[3] + s4 * (c[5] + s4 * (c[7] + s4 * c[9])))
    return (np.int64(k + ROUNDER_BITS).view(np.float64) - ROUNDER) * LN2 + s * (even + s2 * odd)


compile_as(exp, _exp, **INLINED)
compile_as(log, _log, **INLINED)
