"""Steps in the lanes' loading phi. In a cohort phi sums to zero, so lambda takes up the mean of each step."""

import numpy as np

from rcrnorm_pymc.count_model.sampler.state import LAM, Data, State
from rcrnorm_pymc.gibbs.sweeps import shift, translate
from rcrnorm_pymc.jit.compiling import jitable, jitable_with_arrays


@jitable_with_arrays
def total_of(values: np.ndarray) -> float:
    """Return the sum."""
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


@jitable_with_arrays
def loading_prior(data: Data, s: State, direction: np.ndarray) -> tuple[float, float]:
    """Return the gradient and the precision of the log prior, along a step of phi in some direction."""
    phi, lam, prior = s.phi, s.coefficient[LAM], data.prior
    mean, products, squares = total_of(direction) / len(phi) * data.is_cohort, 0.0, 0.0
    for i in range(len(phi)):
        products, squares = products + phi[i] * (direction[i] - mean), squares + (direction[i] - mean) ** 2
    excess = total_of(lam) - len(lam) * prior.lam.mean
    gradient = -products / prior.phi_sd**2 - mean * excess / prior.lam.sd**2
    return gradient, squares / prior.phi_sd**2 + len(lam) * (mean / prior.lam.sd) ** 2


@jitable
def move_loading(data: Data, s: State, direction: np.ndarray, t: float) -> None:
    """Add t times a direction to phi."""
    translate(s.phi, direction, t)
    if data.is_cohort:
        mean = total_of(s.phi) / len(s.phi)
        shift(s.phi, -mean)
        shift(s.coefficient[LAM], mean)


@jitable
def follow_calibration(data: Data, s: State, a: np.ndarray, b: np.ndarray, direction: np.ndarray) -> None:
    """Take on new lines, and move phi so that a typical gene's signal stays as it is in each lane."""
    typical = total_of(s.coefficient[LAM]) / len(s.sigma_gene)
    for i in range(len(a)):
        direction[i] = (s.a[i] - a[i] + (s.b[i] - b[i]) * (s.phi[i] + typical)) / b[i]
        s.a[i], s.b[i], s.column[i, 0] = a[i], b[i], 1 / b[i]
    move_loading(data, s, direction, 1.0)
