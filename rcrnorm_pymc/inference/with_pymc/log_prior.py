"""The log density of the priors at the top of a user's model, found from its graph."""

from collections.abc import Collection

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import NormalRV

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.inference.results.record import Record
from rcrnorm_pymc.model.compose import calibration_model
from rcrnorm_pymc.model.recipe import recipe_of


def _is_non_centred(variable: TensorVariable) -> bool:
    """Return whether a variable is an array of standard normals, which stands for a lower level of a hierarchy."""
    if not (variable.ndim and isinstance(variable.owner.op, NormalRV)):
        return False
    mu, sigma = (part.eval(mode="FAST_COMPILE") for part in variable.owner.op.dist_params(variable.owner))
    return bool(np.all(mu == 0) and np.all(sigma == 1))


def _top_level(model: pm.Model, held: Collection[str]) -> list[TensorVariable]:
    """Return the variables whose priors depend on no parameter, whether that is free or `held` from stage 1."""
    parameters = {*model.free_RVs, *(model[name] for name in held if name in model.named_vars)}
    roots = [variable for variable in model.free_RVs if parameters.isdisjoint(ancestors(variable.owner.inputs))]
    return [variable for variable in roots if not _is_non_centred(variable)]


def _at_draws(variable: TensorVariable, draws: xr.DataArray) -> xr.DataArray:
    one = variable.type()
    many = pt.as_tensor(draws.to_numpy().astype(variable.dtype))
    values = vectorize_graph(pm.logp(variable, one, warn_rvs=False), {one: many}).eval(mode="FAST_COMPILE")
    dims = draws.dims[: values.ndim]  # A multivariate density has one value for each vector.
    return xr.DataArray(values, {dim: draws[dim] for dim in dims}, dims)


def extension_log_prior(record: Record, model: pm.Model) -> xr.Dataset:
    """Return the log density of each top-level variable of an extension, in both of its stages."""
    recipe, posterior = recipe_of(model), record.posterior
    variables = _top_level(model, (recipe and recipe.calibration) or ())
    if recipe and record.held:
        variables += _top_level(calibration_model(recipe.study, recipe.blocks), ())
    found = {str(rv.name): _at_draws(rv, posterior[rv.name]) for rv in variables if rv.name in posterior}
    # As for a built-in model, the uniform priors of whole arrays are left out.
    found = {name: values for name, values in found.items() if posterior[name].ndim == 2 or _varies(values)}
    if not any(map(_varies, found.values())):
        raise InputError(
            "The priors at the top of this model are all flat, so no power of them would change its posterior. Give "
            "each as a distribution, and not as a pm.Potential."
        )
    return xr.Dataset(found)


def _varies(values: xr.DataArray) -> bool:
    return bool((values != values[0, 0]).any())
