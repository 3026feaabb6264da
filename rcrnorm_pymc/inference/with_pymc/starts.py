"""Start each chain of a PyMC model at a draw of the built-in model, which Gibbs sampling finds in a moment.

NUTS then spends its tuning on learning the posterior's scales, and not on finding it. From PyMC's own starts, which
are up to a factor of 10 off in counts, some chains of a joint model also fall into the mode where the genes have
captured the lines. The variables that a user has added start at PyMC's scattered values, so R-hat can still show
whether the chains meet.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import rvs_in_graph

from rcrnorm_pymc.count_model.model.coordinates import in_coordinates
from rcrnorm_pymc.inference.registry import ANCHORED, COUNTS
from rcrnorm_pymc.inference.with_pymc.density import Point
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.compose import compose
from rcrnorm_pymc.model.recipe import recipe_of

GAUSSIAN_TUNE = 30  # Draws of three sweeps each. That sampler forgets its start in about ten sweeps.


def _built_in_draws(model: pm.Model, chains: int, rng: np.random.Generator) -> list[Point]:
    """Return a draw of the built-in model for each chain, for a model that was made from one."""
    recipe = recipe_of(model)
    if recipe is None:
        return [{} for _ in range(chains)]
    study, calibration = recipe.study, recipe.calibration
    is_of_counts = recipe.blocks.counts
    tune = COUNTS.tune_and_thin(study, "collapsed", until_precise=True)[0] if is_of_counts else GAUSSIAN_TUNE
    run = (COUNTS if is_of_counts else ANCHORED).sample_given(study, calibration, Schedule(4, tune, chains=chains), rng)
    draws = [{name: values[k, -1].astype(float) for name, values in run.items()} for k in range(chains)]
    if not is_of_counts:
        return draws
    # Its coordinates are what the counts pin down, so they hold whatever the user's blocks make of the rest.
    return in_coordinates(compose(study, COUNTS.blocks(), calibration), draws)


def starting_points(model: pm.Model, chains: int, rng: np.random.Generator) -> list[Point]:
    """Return a point for each chain, on the unconstrained scale. Initial values in the model itself are kept."""
    unset = [variable for variable in model.free_RVs if model.rvs_to_initial_values[variable] is None]
    continuous = [variable for variable in unset if variable.dtype.startswith("float")]
    from_prior = {variable: "prior" for variable in unset if variable not in continuous}
    scattered = make_initial_point_fn(model=model, overrides=from_prior, jitter_rvs=set(continuous))
    points = []
    for draw in _built_in_draws(model, chains, rng):
        point = scattered(int(rng.integers(2**31)))
        for variable in (variable for variable in continuous if variable.name in draw):
            name = model.rvs_to_values[variable].name
            value = _unconstrained(model, variable, draw[variable.name])
            if value is not None and value.shape == point[name].shape and np.isfinite(value).all():
                point[name] = value
        points.append(point)
    return points


def _unconstrained(model: pm.Model, variable: Any, value: np.ndarray) -> np.ndarray | None:
    """Return a value on the scale that is sampled, or None if a block has given its name to something else."""
    if np.ndim(value) != variable.ndim:
        return None
    if (transform := model.rvs_to_transforms[variable]) is None:
        return np.asarray(value, float)
    forward = transform.forward(pt.as_tensor(value), *variable.owner.inputs)
    if rvs_in_graph(forward):  # Its bounds depend on other variables.
        return None
    try:
        with np.errstate(invalid="ignore", divide="ignore"):  # The value may lie outside the block's own prior.
            return forward.eval(mode="FAST_COMPILE")
    except (ValueError, AssertionError):
        return None
