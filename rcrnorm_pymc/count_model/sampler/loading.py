"""Steps in the lanes' loading phi, alone or traded against the samples' levels."""

import math

import numpy as np

from rcrnorm_pymc.count_model.integrals.grid import FREEDOM
from rcrnorm_pymc.count_model.model.design import LEVEL_FREEDOM
from rcrnorm_pymc.count_model.sampler.scales import draw_mix, draw_sd, draw_stretch
from rcrnorm_pymc.count_model.sampler.state import LAM, Chain, Data, State, accepted, lanes_of
from rcrnorm_pymc.jit.compiling import jitable, kernel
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


@jitable
def _jump_odds(data: Data, s: State, sample: int, t: float) -> float:
    """Return the log of the target's density over the proposal's, where `jump_levels` has gone a distance t."""
    z = (s.sample_level[sample] - t) / s.p.sigma_level
    target = -(LEVEL_FREEDOM + 1) / 2 * math.log(1 + z * z / LEVEL_FREEDOM)
    proposal = math.exp(-z * z / 2) / s.p.sigma_level + 1e-300
    for g in data.reference:
        z = (s.residual[sample, g] - t) / s.sigma_gene[g]
        target -= (FREEDOM + 1) / 2 * math.log(1 + z * z / (FREEDOM - 2))
        proposal += math.exp(-z * z / 2) / s.sigma_gene[g]
    return target - math.log(proposal)


@kernel
def jump_levels(chain: Chain) -> None:
    """Propose for each sample that its regular genes are high where its housekeepers seemed low, or the reverse.

    With heavy tails these are two modes, so the proposal goes straight to where one housekeeper, or the level, would
    be usual. The residuals' mixing factors are integrated out, and must be drawn next.
    """
    rng, data, s, direction = chain.rng, chain.data, chain.state, np.empty(len(chain.state.phi))
    for sample in range(len(s.sample_level)):
        k = int(rng.random() * (len(data.reference) + 1))
        if k < len(data.reference):
            t = s.residual[sample, data.reference[k]] + s.sigma_gene[data.reference[k]] * rng.standard_normal()
        else:
            t = s.sample_level[sample] + s.p.sigma_level * rng.standard_normal()
        point_at(data, sample, direction)
        gradient, precision = loading_prior(data, s, direction)
        of_phi = t * (gradient - precision * t / 2)
        if accepted(rng, of_phi + _jump_odds(data, s, sample, t) - _jump_odds(data, s, sample, 0.0)):
            move_loading(data, s, direction, t)
            s.sample_level[sample] -= t
            for g in data.reference:
                s.residual[sample, g] -= t
        s.level_mix[sample] = draw_mix(rng, LEVEL_FREEDOM, s.sample_level[sample] / s.p.sigma_level)


@kernel
def draw_level_sd(chain: Chain) -> None:
    """Draw the scale of the samples' levels: first given them, and then together with them, at phi's expense."""
    data, s, direction = chain.data, chain.state, np.empty(len(chain.state.phi))
    level, prior, squares = s.sample_level, data.prior.sigma_level, 0.0
    for sample in range(len(level)):
        squares += level[sample] ** 2 / s.level_mix[sample]
    s.p.sigma_level = draw_sd(chain.rng, prior, s.p.sigma_level, float(len(level)), squares)

    for i in range(len(s.phi)):
        direction[i] = -level[data.sample[i]]
    gradient, precision = loading_prior(data, s, direction)
    for sample in range(len(level)):
        for g in data.reference:
            weight = level[sample] / (s.sigma_gene[g] ** 2 * s.mix[sample, g])
            gradient, precision = gradient - weight * s.residual[sample, g], precision + weight * level[sample]
    change = draw_stretch(chain.rng, prior, s.p.sigma_level, gradient, precision) - 1
    move_loading(data, s, direction, change)
    for sample in range(len(level)):
        for g in data.reference:
            s.residual[sample, g] += change * level[sample]
        level[sample] *= 1 + change
    s.p.sigma_level *= 1 + change
