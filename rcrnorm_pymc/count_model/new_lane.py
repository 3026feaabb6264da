"""Draw one new lane's own parameters in the count model, once for each draw `p` of a cohort."""

from typing import Any

import numpy as np

from rcrnorm_pymc.count_model import likelihood
from rcrnorm_pymc.count_model.expression import CountKappa
from rcrnorm_pymc.gibbs.draws import slice_step
from rcrnorm_pymc.gibbs.new_lane import draw_line, loading_given
from rcrnorm_pymc.model.interface import Draws
from rcrnorm_pymc.model.study import Study


def draw_lane(rng: np.random.Generator, lane: Study, p: Draws) -> Draws:
    """Draw a, b and phi of a lane."""
    level = lane.background.level[0]
    centre, precision = np.array(
        [
            likelihood.normal_likeness(count, level, lane.background.dispersion)
            for count in lane.data.positive.iloc[:, 0]
        ]
    ).T
    p = p | draw_line(rng, p, lane.x_pos, centre, 1 / np.maximum(precision, 1e-9))
    start, width = loading_given(np.log10(np.maximum(lane.data.genes.to_numpy().T - level, 1)), lane, p)
    p["phi"] = np.zeros_like(p["a"])
    kappa = CountKappa(lane, p)

    def log_density(phi: float, k: Any) -> float:
        p["phi"][k] = phi
        fit = kappa.integrals(np.array([k]), slice(None))[likelihood.LOG_LIKELIHOOD].sum()
        return float(fit - (phi / lane.priors.phi.sigma) ** 2 / 2)

    offset = 0.0  # From the Gaussian guess, which follows each new calibration.
    for k in range(len(start)):
        phi = start[k] + offset
        for _ in range(2 if k else 20):
            phi = slice_step(rng, log_density, phi, 6 * width[k], k)
        p["phi"][k], offset = phi, phi - start[k]
    return {name: p[name] for name in ("a", "b", "phi")}
