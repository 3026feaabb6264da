"""The quantile residuals of the genes in a user's model, at its last draw."""

import numpy as np
import pymc as pm
from scipy import special

from rcrnorm_pymc.count_model.integrals.marginal import LogSignal
from rcrnorm_pymc.count_model.model.integrated import Counted
from rcrnorm_pymc.count_model.results.residuals import LEAST_TAIL, quantile_residuals
from rcrnorm_pymc.inference.with_pymc.density import evaluator
from rcrnorm_pymc.inference.with_pymc.predictive import integrable
from rcrnorm_pymc.model.interface import Draws

REPLICATES = 500  # Where PyMC knows no distribution function, a count is ranked among so many, as DHARMa does.


def _places(model: pm.Model, observed: np.ndarray, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Return each observation's place in its distribution. Ties, as among counts, are broken at random."""
    y, uniform, seed = model["y_gene"], rng.random(observed.shape), int(rng.integers(2**31))
    try:
        ends = [pm.logcdf(y, value, warn_rvs=False) for value in (observed - y.dtype.startswith("int"), observed)]
    except NotImplementedError:
        draw = evaluator(model, [y], draws, seed)
        gaps = (draw(draws, -1)[0] - observed for _ in range(REPLICATES))
        below, ties = sum((np.array([gap < 0, gap == 0]) for gap in gaps), np.zeros((2, *observed.shape)))
        return (below + uniform * (ties + 1)) / (REPLICATES + 1)
    lower, upper = np.exp(evaluator(model, ends, draws, seed)(draws, -1))
    return lower + uniform * (upper - lower)


def extension_residuals(
    model: pm.Model, draws: Draws, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray | None:
    """Return the residuals as lane x gene, or None if the model observes no such table as "y_gene"."""
    if model.named_vars.get("y_gene") not in model.observed_RVs:
        return None
    observed, parts = model.rvs_to_values[model["y_gene"]].eval(mode="FAST_COMPILE"), integrable(model).get("y_gene")
    if observed.shape != shape:
        return None
    if isinstance(parts, Counted):
        signal = LogSignal(*evaluator(model, parts.signal, draws)(draws, -1))
        return quantile_residuals(observed, signal, parts.dispersion, rng)
    if parts:
        mean, sd = evaluator(model, parts, draws)(draws, -1)
        return (observed - mean) / sd
    try:
        return special.ndtri(np.clip(_places(model, observed, draws, rng), LEAST_TAIL, 1 - LEAST_TAIL))
    except NotImplementedError:  # It has a density, and nothing else.
        return None
