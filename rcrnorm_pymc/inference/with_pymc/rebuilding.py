"""Build a user's count model again with other options, such as replicates, and carry their changes over."""

import numpy as np
import pymc as pm
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.inference.with_pymc.models import second_stage
from rcrnorm_pymc.model.compose import compose
from rcrnorm_pymc.model.interface import BuiltInModel
from rcrnorm_pymc.model.recipe import Recipe, attach, like, recipe_of
from rcrnorm_pymc.study import Options, Study


def _is_same(first: Study, second: Study) -> bool:
    """Return whether two studies of the same counts give the same graph."""
    parts = [(s.sample_codes, s.lot_codes, s.relative_to, s.kept, s.removed, s.factors) for s in (first, second)]
    return all(map(np.array_equal, *parts))


def _carry_over(old: pm.Model, recipe: Recipe, new: pm.Model) -> pm.Model:
    """Add the user's own variables to the new model, and fix or observe what they fixed or observed."""
    built = {name: old[name] for name in recipe.names if name in old.named_vars}
    own = {name: variable for name, variable in old.named_vars.items() if name not in recipe.names}
    used = set(ancestors(list(own.values()), list(built.values())))
    if lost := [
        n for n, v in built.items() if v in used and not (n in new.named_vars and v.type.is_super(new[n].type))
    ]:
        raise InputError(f"These options change {listed(lost)}, which your model uses. Give them to counts_model.")
    same = {variable: like(variable, new[name]) for name, variable in built.items() if variable in used}
    new.add_coords({dim: labels for dim, labels in old.coords.items() if dim not in new.coords and labels is not None})
    for (name, variable), copy in zip(own.items(), graph_replace(list(own.values()), same, strict=False), strict=True):
        dims = old.named_vars_to_dims.get(name)
        if variable in old.observed_RVs:
            new.register_rv(copy, name, observed=old.rvs_to_values[variable].eval(mode="FAST_COMPILE"), dims=dims)
        elif variable in old.free_RVs:
            new.register_rv(copy, name, dims=dims, default_transform=old.rvs_to_transforms[variable])
        elif variable in (*old.deterministics, *old.potentials):
            (pm.Potential if variable in old.potentials else pm.Deterministic)(name, copy, model=new, dims=dims)

    was_free = {rv.name for rv in recipe.original.free_RVs} & recipe.names & set(new.named_vars)
    held = {name: built[name] for name in was_free & set(built) if built[name] not in old.free_RVs}
    values = {name: old.rvs_to_values.get(v, v).eval(mode="FAST_COMPILE") for name, v in held.items()}
    observed = {name: value for name, value in values.items() if held[name] in old.observed_RVs}
    new = pm.observe(new, observed) if observed else new
    fixed = {name: value for name, value in values.items() if name not in observed}
    return pm.do(new, fixed) if fixed else new


def with_other_options(model: pm.Model, base: BuiltInModel, options: Options, rng: np.random.Generator) -> pm.Model:
    """Return a model that `compose` made, or the same with a graph that holds these options."""
    recipe = recipe_of(model)
    if recipe is None or options == recipe.options:
        return model
    if not recipe.blocks.counts:
        base.with_options(recipe.study, options)  # Refuses what it cannot use.
        return model
    study = base.with_options(base.prepare(recipe.study.data, recipe.study.priors), options)
    if _is_same(study, recipe.study):
        return model
    if recipe.calibration is None or np.array_equal(study.lot_codes, recipe.study.lot_codes):
        new = compose(study, recipe.blocks, recipe.calibration)
    else:  # Each lot has its own positives and its own background, so the lines change too.
        new = second_stage(study, recipe.blocks, rng)
    return _carry_over(model, recipe, attach(new.recipe._replace(data=recipe.data, options=options), new))
