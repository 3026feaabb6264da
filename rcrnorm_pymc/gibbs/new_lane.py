"""Draw one new lane's own parameters in the paper's equations, once for each draw `p` of a cohort."""

from typing import Any

import numpy as np

from rcrnorm_pymc.controls.least_squares import lane_lines
from rcrnorm_pymc.gibbs.collapsed import intercept, without_intercept
from rcrnorm_pymc.gibbs.draws import Gaussian, from_precision, truncated_normal
from rcrnorm_pymc.gibbs.kappa import GaussianKappa
from rcrnorm_pymc.gibbs.sums import Sums, point
from rcrnorm_pymc.model.interface import Draws
from rcrnorm_pymc.paper.marginal import marginal_variance
from rcrnorm_pymc.study import Study


def draw_line(rng: np.random.Generator, p: dict[str, Any], x: Any, y: Any, noise: np.ndarray | float) -> Draws:
    """Draw a lane's line from its positives, once for each of the cohort's draws. `noise` adds to sigma_e^2."""
    weight = 1 / (p["sigma_e"][:, None] ** 2 + noise) * np.ones_like(x)
    t = Sums(*np.sum(np.array(point(x, y - p["d_pos"], weight)), axis=2))
    precision, linear = without_intercept(t, p["mu_a"], p["sigma_a"])
    b = rng.normal(*from_precision(precision + 1 / p["sigma_b"] ** 2, linear + p["mu_b"] / p["sigma_b"] ** 2))
    a = rng.normal(*intercept(t, b, p["mu_a"], p["sigma_a"]))
    return {"a": np.reshape(a, (-1, 1)), "b": np.reshape(b, (-1, 1))}


def loading_given(y: np.ndarray, lane: Study, p: Draws) -> tuple[Any, Any]:
    """Return the mean and SD of a lane's phi given its genes' Y, for each draw."""
    draws = np.arange(len(p["lam"]))
    expected, b, _, sigma, sigma_e = GaussianKappa(lane, p | {"phi": np.zeros((len(draws), 1))}).terms(
        draws, slice(None)
    )
    weight = b / marginal_variance(b, sigma, sigma_e)
    return from_precision((weight * b).sum(axis=(1, 2)), (weight * (y - expected)).sum(axis=(1, 2)))


def draw_lane(rng: np.random.Generator, lane: Study, p: Draws, gene_means: np.ndarray, half: float) -> Draws:
    """Draw a, b and phi of a lane, given the cohort's crude `gene_means` and `half` the width of its priors on phi."""
    line = draw_line(rng, p, lane.x_pos, lane.y_pos[0], 0.0)
    a, b = lane_lines(lane.y_pos.T, lane.x_pos)
    # The same prior as a lane of the cohort has: uniform around the crude estimate.
    crude = ((lane.y_gene[0] - a) / b - gene_means)[~lane.housekeeping].mean()
    normals = map(Gaussian, *loading_given(lane.y_gene, lane, p | line))
    return line | {"phi": np.array([[truncated_normal(rng, normal, crude - half, crude + half)] for normal in normals])}
