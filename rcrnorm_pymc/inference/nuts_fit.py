"""Fill in a fit's record by NUTS, for a built-in model or an extension."""

import numpy as np
import pymc as pm

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.inference import nuts
from rcrnorm_pymc.inference.plan import Plan
from rcrnorm_pymc.inference.record import Record
from rcrnorm_pymc.inference.registry import ANCHORED, PAPER, model_of
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.compose import compose
from rcrnorm_pymc.model.expression import evenly
from rcrnorm_pymc.model.recipe import Recipe, recipe_of

STORED_KAPPA_DRAWS = 400


def fit_with_nuts(record: Record, plan: Plan, schedule: Schedule, rng: np.random.Generator) -> pm.Model | None:
    """Put the posterior in the record, with an extension's values. Return the PyMC model of an extension."""
    if callable(plan.extension):
        model = plan.extension(record.study.data)
        _adopt(record, model)
        trace = nuts.run_nuts(model, schedule, rng, plan.target_accept)
    elif plan.model.anchored:
        blocks, is_extension = plan.extension or plan.model.blocks(), plan.extension is not None
        model, trace = nuts.run_two_stages(
            record.study, blocks, schedule, rng, gibbs=is_extension, target_accept=plan.target_accept
        )
    else:
        model = compose(record.study, plan.model.blocks())
        trace = nuts.run_nuts(model, schedule, rng, plan.target_accept)

    posterior = trace.posterior.drop_vars(() if plan.extension else plan.model.latent, errors="ignore")
    labels = {dim: index.to_numpy(str) for dim, index in record.study.coords.items() if dim in posterior.dims}
    record.idata["posterior"] = posterior.assign_coords(labels)
    record.idata["sample_stats"], record.settings["seconds"] = trace.sample_stats, trace.seconds
    if calibration := (recipe := recipe_of(model)) and recipe.calibration:
        record.held = {name: value for name, value in calibration.items() if name in posterior}
        record.notes += (
            "The genes were fitted at the calibration's posterior means, so intervals leave out its uncertainty.",
        )
    if plan.extension is None:
        return None
    _store_kappa(record, model, schedule, rng)
    return model


def _adopt(record: Record, model: pm.Model) -> None:
    """Let the record describe a model that the user built."""
    nuts.kappa_moments(model, record.study)
    record.idata["observed_data"], record.settings["likelihood"] = nuts.observed_data(model)
    record.model = model_of(record.settings, is_extension=True)
    if recipe := recipe_of(model):
        _check_same_counts(record, model, recipe)
        record.study = recipe.study
        if record.model is ANCHORED and recipe.calibration is None:
            record.model = PAPER
        if recipe.study.lot_codes.any():
            record.warnings += ("The lots' effects are still in these values. To remove them, fit 'counts' by name.",)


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


def _store_kappa(record: Record, model: pm.Model, schedule: Schedule, rng: np.random.Generator) -> None:
    """Summarize an extension's kappa, and keep some draws, so that the saved fit opens without the model's code."""
    source = nuts.kappa_of(model, record.study, record.flat())
    record.tables = source.summarize()
    kept = evenly(schedule.draws, -(-STORED_KAPPA_DRAWS // schedule.chains))
    draws = (np.arange(schedule.chains)[:, None] * schedule.draws + kept).ravel()
    record.kappa = source.sample(draws, np.arange(record.study.y_gene.shape[1]), rng).astype(np.float32)
