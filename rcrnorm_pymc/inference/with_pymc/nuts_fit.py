"""Fill in a fit's record by NUTS, for a built-in model or an extension."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
import pymc as pm

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.inference.plan import Plan
from rcrnorm_pymc.inference.registry import ANCHORED, PAPER, model_of
from rcrnorm_pymc.inference.results.record import Record, values_to_hold
from rcrnorm_pymc.inference.with_pymc import count_run, nuts
from rcrnorm_pymc.inference.with_pymc.extension import kappa_moments
from rcrnorm_pymc.inference.with_pymc.options_used import check_options
from rcrnorm_pymc.inference.with_pymc.rebuilding import with_other_options
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.compose import compose
from rcrnorm_pymc.model.interface import Verdict
from rcrnorm_pymc.model.recipe import Recipe, recipe_of
from rcrnorm_pymc.study import transform_of


def fit_with_nuts(
    record: Record, plan: Plan, schedule: Schedule, rng: np.random.Generator
) -> tuple[pm.Model | None, Verdict | None]:
    """Put the posterior in the record. Return the PyMC model of an extension, and the verdict on a count model."""
    first = None
    if callable(plan.extension):
        model = adopt(record, _called(plan.extension, record), rng)
    elif plan.model.anchored:
        study, blocks = record.study, plan.extension or plan.model.blocks()
        if plan.extension is not None:  # What is refused is refused now, and not after stage 1.
            record.warnings += check_options(compose(study, blocks), plan.options)
        is_extension, target_accept = plan.extension is not None, record.settings["target_accept"]
        first = nuts.first_stage(study, blocks, schedule, rng, gibbs=is_extension, target_accept=target_accept)
        model = compose(study, blocks, values_to_hold(first.posterior))
    else:
        model = compose(record.study, plan.model.blocks())
    verdict = sample_into(record, model, plan, schedule, rng, first)
    return None if plan.extension is None else model, verdict


def _called(function: Callable[..., pm.Model], record: Record) -> pm.Model:
    """Return the model of a user's function, which is handed the options that it has arguments for."""
    arguments = inspect.signature(function).parameters
    takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values())
    options = {name: value for name, value in record.options.given.items() if takes_any or name in arguments}
    return function(record.study.data, **options)


def sample_into(
    record: Record, model: pm.Model, plan: Plan, schedule: Schedule, rng: np.random.Generator, first: nuts.Trace | None
) -> Verdict | None:
    """Sample a model, which may come after a `first` stage, and put its draws in the record."""
    settings = record.settings
    if (recipe := recipe_of(model)) and recipe.blocks.counts:
        if reason := count_run.why_not_integrable(model, recipe):
            record.notes += (count_run.announce_slow(recipe, reason),)
        else:
            tune, target_accept = count_run.usual_tuning(recipe.study)
            schedule = replace(schedule, tune=tune if plan.tune is None else plan.tune, thin=plan.thin or 1)
            settings["target_accept"] = plan.target_accept or target_accept
        trace = count_run.run_count_model(model, recipe, schedule, rng, settings["target_accept"], first)
        settings["own_scalars"] = count_run.own_variables(model, recipe)[0]
    else:
        trace = nuts.run_nuts(
            model, schedule, rng, settings["target_accept"], unjudged=record.model.unjudged, after=first
        )

    # Stage 2 may need its own latent variables, but never those of an earlier stage.
    posterior = trace.posterior.drop_vars([n for n in plan.model.latent if n not in model.named_vars], errors="ignore")
    labels = {dim: index.to_numpy(str) for dim, index in record.study.coords.items() if dim in posterior.dims}
    record.idata["posterior"], record.idata["sample_stats"] = posterior.assign_coords(labels), trace.sample_stats
    record.settings |= {"draws": posterior.sizes["draw"], "tune": schedule.tune, "thin": schedule.thin}
    record.settings["seconds"] = trace.seconds
    note_held_calibration(record, model)
    return trace.verdict


def note_held_calibration(record: Record, model: pm.Model) -> None:
    """Record the values of stage 1 at which a model of stage 2 was fitted."""
    if calibration := (recipe := recipe_of(model)) and record.data.has_titration and recipe.calibration:
        record.held = {name: value for name, value in calibration.items() if name in record.posterior}
        record.notes += (
            "The genes were fitted at the calibration's posterior means, so intervals leave out its uncertainty.",
        )


def adopt(record: Record, model: pm.Model, rng: np.random.Generator) -> pm.Model:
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
    model = with_other_options(model, record.model, record.options, rng)
    record.warnings += check_options(model, record.options)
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
