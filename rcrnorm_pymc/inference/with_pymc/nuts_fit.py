"""Fill in a fit's record by NUTS, for a built-in model or an extension."""

from dataclasses import replace
from typing import cast

import numpy as np
import pymc as pm

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.inference.plan import Plan
from rcrnorm_pymc.inference.registry import ANCHORED, PAPER, model_of
from rcrnorm_pymc.inference.results.record import Record
from rcrnorm_pymc.inference.with_pymc import nuts
from rcrnorm_pymc.inference.with_pymc.extension import kappa_moments, require_shared_kappa
from rcrnorm_pymc.inference.with_pymc.rebuilding import with_other_options
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.compose import compose
from rcrnorm_pymc.model.recipe import Recipe, recipe_of
from rcrnorm_pymc.model.study import transform_of


def fit_with_nuts(record: Record, plan: Plan, schedule: Schedule, rng: np.random.Generator) -> pm.Model | None:
    """Put the posterior in the record, and return the PyMC model of an extension."""
    if callable(plan.extension):
        model = adopt(record, plan.extension(record.study.data))
        trace = nuts.run_nuts(model, schedule, rng, plan.target_accept, unjudged=record.model.unjudged)
    elif plan.model.anchored:
        blocks, is_extension = plan.extension or plan.model.blocks(), plan.extension is not None
        if is_extension and "specimen" in record.study.coords:  # This is refused now, and not after sampling.
            require_shared_kappa(compose(record.study, blocks))
        model, trace = nuts.run_two_stages(
            record.study,
            blocks,
            schedule,
            rng,
            gibbs=is_extension,
            target_accept=plan.target_accept,
            unjudged=plan.model.unjudged,
        )
    else:
        model = compose(record.study, plan.model.blocks())
        trace = nuts.run_nuts(model, schedule, rng, plan.target_accept)

    # Stage 2 may need its own latent variables, but never those of an earlier stage.
    posterior = trace.posterior.drop_vars([n for n in plan.model.latent if n not in model.named_vars], errors="ignore")
    labels = {dim: index.to_numpy(str) for dim, index in record.study.coords.items() if dim in posterior.dims}
    record.idata["posterior"] = posterior.assign_coords(labels)
    record.idata["sample_stats"], record.settings["seconds"] = trace.sample_stats, trace.seconds
    record.settings["draws"] = posterior.sizes["draw"]
    note_held_calibration(record, model)
    return None if plan.extension is None else model


def note_held_calibration(record: Record, model: pm.Model) -> None:
    """Record the values of stage 1 at which a model of stage 2 was fitted."""
    if calibration := (recipe := recipe_of(model)) and record.data.has_titration and recipe.calibration:
        record.held = {name: value for name, value in calibration.items() if name in record.posterior}
        record.notes += (
            "The genes were fitted at the calibration's posterior means, so intervals leave out its uncertainty.",
        )


def adopt(record: Record, model: pm.Model) -> pm.Model:
    """Let the record describe a model that the user built. Return it, built again if the record has other options."""
    kappa_moments(model, record.study)
    record.idata["observed_data"], record.settings["likelihood"] = nuts.observed_data(model)
    record.model = model_of(record.settings, is_extension=True)
    if (recipe := recipe_of(model)) is None:
        if unusable := [name for name, value in record.options.given.items() if value != "panel"]:
            raise InputError(
                f"A model that you wrote from nothing cannot use {listed(unusable)}. Start from counts_model or "
                "COUNT_BLOCKS, or leave these options out."
            )
        record.study = replace(record.study, notes=())
        return model
    _check_same_counts(record, model, recipe)
    if record.model is ANCHORED and recipe.calibration is None:
        record.model = PAPER
    record.options = recipe.options._replace(**record.options.given)
    model = with_other_options(model, record.model, record.options)
    require_shared_kappa(model)
    record.study, record.settings["transform"] = cast(Recipe, recipe_of(model)).study, transform_of(recipe.study)
    return model


def _check_same_counts(record: Record, model: pm.Model, recipe: Recipe) -> None:
    """Refuse a model whose values would be those of other counts than the ones that the fit reports."""
    own, given = recipe.study.data.genes, record.data.genes
    if not (own.columns.isin(given.columns).all() and own.equals(given[own.columns])):
        raise InputError(
            f"This model was built from other counts than those of {record.data.source}. Build it from these."
        )
    then, now = (nuts.observed_data(m)[0].get("y_gene") for m in (recipe.original, model))
    if then is not None and (now is None or not np.array_equal(then, now)):
        raise InputError("This model no longer observes the counts of its genes. Build it again from the new counts.")
