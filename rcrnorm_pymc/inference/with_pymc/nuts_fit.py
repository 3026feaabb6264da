"""Fill in a fit's record by NUTS, for a built-in model or an extension."""

from dataclasses import replace

import numpy as np
import pymc as pm

from rcrnorm_pymc.data.plate import Calibration
from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.inference.plan import Plan
from rcrnorm_pymc.inference.registry import ANCHORED, PAPER, model_of
from rcrnorm_pymc.inference.results.record import Record
from rcrnorm_pymc.inference.with_pymc import nuts
from rcrnorm_pymc.inference.with_pymc.extension import kappa_moments, require_last_stages
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.compose import compose
from rcrnorm_pymc.model.recipe import Recipe, recipe_of
from rcrnorm_pymc.model.study import transform_of, with_calibration, with_labels


def fit_with_nuts(record: Record, plan: Plan, schedule: Schedule, rng: np.random.Generator) -> pm.Model | None:
    """Put the posterior in the record, and return the PyMC model of an extension."""
    if callable(plan.extension):
        model = plan.extension(record.study.data)
        adopt(record, model, plan.batch, plan.replicates, plan.relative_to, plan.calibration)
        trace = nuts.run_nuts(model, schedule, rng, plan.target_accept)
    elif plan.model.anchored:
        blocks, is_extension = plan.extension or plan.model.blocks(), plan.extension is not None
        if is_extension and (plan.batch or plan.replicates or plan.relative_to or plan.calibration):
            # This is refused now, and not after sampling.
            require_last_stages(compose(record.study, blocks), record.study, plan.relative_to)
        model, trace = nuts.run_two_stages(
            record.study, blocks, schedule, rng, gibbs=is_extension, target_accept=plan.target_accept
        )
    else:
        model = compose(record.study, plan.model.blocks())
        trace = nuts.run_nuts(model, schedule, rng, plan.target_accept)

    # An extension's kappa may need the latent variables of its own model, but never those of an earlier stage.
    needless = [
        name for name in plan.model.latent if plan.extension is None or model.named_vars.get(name) not in model.free_RVs
    ]
    posterior = trace.posterior.drop_vars(needless, errors="ignore")
    labels = {dim: index.to_numpy(str) for dim, index in record.study.coords.items() if dim in posterior.dims}
    record.idata["posterior"] = posterior.assign_coords(labels)
    record.idata["sample_stats"], record.settings["seconds"] = trace.sample_stats, trace.seconds
    note_held_calibration(record, model)
    return None if plan.extension is None else model


def note_held_calibration(record: Record, model: pm.Model) -> None:
    """Record the values of stage 1 at which a model of stage 2 was fitted."""
    if calibration := (recipe := recipe_of(model)) and record.data.has_titration and recipe.calibration:
        record.held = {name: value for name, value in calibration.items() if name in record.posterior}
        record.notes += (
            "The genes were fitted at the calibration's posterior means, so intervals leave out its uncertainty.",
        )


def adopt(
    record: Record,
    model: pm.Model,
    batch: str | None,
    replicates: str | None,
    relative_to: str | None,
    calibration: Calibration,
) -> None:
    """Let the record describe a model that the user built."""
    kappa_moments(model, record.study)
    record.idata["observed_data"], record.settings["likelihood"] = nuts.observed_data(model)
    record.model = model_of(record.settings, is_extension=True)
    if recipe := recipe_of(model):
        _check_same_counts(record, model, recipe)
        record.study, record.settings["transform"] = recipe.study, transform_of(recipe.study)
        if record.model is ANCHORED and recipe.calibration is None:
            record.model = PAPER
    record.model.require_relative_to(relative_to)
    lot, batch = record.study.lot, batch or (None if calibration is None else "ProbeSet")
    if batch is not None and batch != getattr(lot, "name", None):
        raise InputError(
            f"This PyMC model was built without the lots of {batch}. Build it with counts_model(data, batch=...), or "
            "give fit the blocks of a counts model."
        )
    if replicates is not None:
        record.model.require_lots()
        record.study = replace(record.study, replicate=with_labels(record.study, None, replicates).replicate)
    if calibration is not None:
        record.study = with_calibration(record.study, calibration)
    record.settings |= {
        key: name for key, name in (("batch", getattr(lot, "name", None)), ("replicates", replicates)) if name
    }
    require_last_stages(model, record.study, relative_to)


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
