"""Steps in the lanes' loading phi. In a cohort phi sums to zero, so lambda takes up the mean of each step."""

import numpy as np

from rcrnorm_pymc.count_model.sampler.state import LAM, Data, State, lanes_of
from rcrnorm_pymc.jit.compiling import jitable
from rcrnorm_pymc.jit.loops import add_multiple, dot, fill, shift, total_of


@jitable
def point_at(data: Data, sample: int, direction: np.ndarray) -> None:
    """Write the `direction` of a step in the phi of all of a sample's lanes."""
    fill(direction, 0.0)
    for i in lanes_of(data, sample):
        direction[i] = 1.0


@jitable
def loading_prior(data: Data, s: State, direction: np.ndarray) -> tuple[float, float]:
    """Return the gradient and the precision of the log prior, along a step of phi in some direction."""
    lanes, lam, prior = len(s.phi), s.coefficient[LAM], data.prior
    mean = total_of(direction) / lanes if data.is_cohort else 0.0
    excess = total_of(lam) - len(lam) * prior.lam.mean
    gradient = -dot(s.phi, direction) / prior.phi_sd**2 - mean * excess / prior.lam.sd**2
    squares = dot(direction, direction) - lanes * mean**2
    return gradient, squares / prior.phi_sd**2 + len(lam) * (mean / prior.lam.sd) ** 2


@jitable
def move_loading(data: Data, s: State, direction: np.ndarray, t: float) -> None:
    """Add t times a direction to phi."""
    add_multiple(s.phi, direction, t)
    if data.is_cohort:
        mean = total_of(s.phi) / len(s.phi)
        shift(s.phi, -mean)
        shift(s.coefficient[LAM], mean)
