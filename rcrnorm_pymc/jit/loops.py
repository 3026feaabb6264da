"""The few operations on vectors that the samplers need, as loops. numba takes seconds to compile NumPy's own forms."""

import numpy as np

from rcrnorm_pymc.jit.compiling import jitable, jitable_with_arrays


@jitable
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """Copy a vector to the start of another."""
    for k in range(len(source)):
        target[k] = source[k]


@jitable
def fill(target: np.ndarray, value: float) -> None:
    """Set every element."""
    for k in range(len(target)):
        target[k] = value


@jitable
def shift(target: np.ndarray, amount: float) -> None:
    """Add a number to every element."""
    for k in range(len(target)):
        target[k] += amount


@jitable
def add_multiple(target: np.ndarray, source: np.ndarray, times: float) -> None:
    """Add a multiple of `source`, which may be the longer vector, to `target`."""
    if times == 0:  # Most of a design's indicator columns are zero.
        return
    for k in range(len(target)):
        target[k] += times * source[k]


@jitable_with_arrays
def total_of(values: np.ndarray) -> float:
    """Return the sum."""
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


@jitable_with_arrays
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Return the sum of the products."""
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total
