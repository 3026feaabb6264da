"""From the draws of a user's model to its values."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.inference.results.record import Record
from rcrnorm_pymc.inference.with_pymc.density import evaluator
from rcrnorm_pymc.inference.with_pymc.predictive import integrated_latents
from rcrnorm_pymc.inference.with_pymc.residuals import extension_residuals
from rcrnorm_pymc.model.expression import ComputedKappa, evenly
from rcrnorm_pymc.model.interface import Draws
from rcrnorm_pymc.model.recipe import Recipe, recipe_of
from rcrnorm_pymc.paper.equations import GeneTerms
from rcrnorm_pymc.study import Study

type Evaluate = Callable[[int], list[np.ndarray]]

STORED_KAPPA_DRAWS = 400
TYPICAL_DRAWS = 200  # The terms are averaged over so many.
# A new lane needs the priors of these blocks.
OF_A_LANE = ("lines", "positives", "loading", "unwanted", "gene_term", "covariation", "level", "factors", "lot_shift")


def _evaluator(model: pm.Model, outputs: Sequence[Any], draws: Draws, rng: np.random.Generator) -> Evaluate:
    """Return a function from the number of a draw to the values of some expressions of a model."""
    return partial(evaluator(model, outputs, draws, int(rng.integers(2**31))), draws)


def kappa_moments(model: pm.Model, study: Study) -> tuple[TensorVariable, TensorVariable | float]:
    """Return kappa's mean and variance in a model, or refuse a model that has none."""
    if not isinstance(model, pm.Model):
        raise InputError(f"The model function returned {type(model).__name__}. It must return a pm.Model.")
    if recipe := recipe_of(model):
        mean, variance = recipe.expressed_in(model, recipe.kappa)
        return mean, variance
    labelled = all(list(model.coords.get(dim) or ()) == list(study.coords[dim]) for dim in ("lane", "gene"))
    if model.named_vars_to_dims.get("kappa") not in (("lane", "gene"), ["lane", "gene"]) or not labelled:
        raise InputError(
            "The model has no expression to report. Give it a variable 'kappa' with dims ('lane', 'gene'), and "
            "the data's lanes and genes as their coords."
        )
    return model["kappa"], 0.0


def _derive(record: Record, model: pm.Model, recipe: Recipe, rng: np.random.Generator) -> Draws:
    """Return the draws of each parameter of the built-in model that the posterior lacks, or holds in another sense."""
    own, shape = record.flat(), record.study.y_gene.shape
    phi, lam, sigma = recipe.expressed_in(model, [recipe.parts[name] for name in ("loading", "gene_means", "gene_sds")])
    wanted = {
        "phi": phi,
        "lam": pt.broadcast_to(lam, shape).mean(0),
        "sigma_gene": pt.broadcast_to(sigma, shape).mean(0),
    }
    for name in sorted(recipe.names - {*own, *wanted, *record.model.latent}):  # These were fixed, or are data.
        if name in model.named_vars and (name in record.model.dims or model[name].ndim == 0):
            wanted[name] = recipe.expressed_in(model, [recipe.original[name]])[0]
    evaluate = _evaluator(model, list(wanted.values()), own, rng)
    each = [evaluate(k) for k in range(len(next(iter(own.values()))))]
    found = dict(zip(wanted, map(np.array, zip(*each, strict=True)), strict=True))

    def is_known(name: str) -> bool:
        return name in own and own[name].shape == found[name].shape and np.allclose(own[name], found[name])

    return {name: values for name, values in found.items() if not is_known(name)}


def _obstacle(record: Record, recipe: Recipe, terms: GeneTerms) -> str:
    """Return the block that keeps this fit from normalizing new lanes, or nothing. `terms` are the first draw's."""
    if changed := [name for name in recipe.changed_blocks if name in OF_A_LANE]:
        return changed[0]
    ours = record.built_in_kappa().terms(np.zeros(1, int), slice(None))
    theirs = [("gene_means", ours.lam, terms.lam), ("gene_sds", ours.sigma_kappa, terms.sigma_kappa)]
    theirs += [("genes", ours.expected, terms.mean_given(terms.lam)), ("genes", ours.b, terms.b)]
    theirs += [("genes", record.parameters()["sigma_e"][0], terms.sigma_e)]
    return next((block for block, first, second in theirs if not np.allclose(first, second)), "")


def _add_measurements(record: Record, terms: Evaluate) -> None:
    """Add each lane's own measurements. Whatever the extension adds to phi is taken out of them too."""
    kappa = record.built_in_kappa()
    more_loading, chosen = np.zeros(record.study.y_gene.shape), evenly(kappa.draws, TYPICAL_DRAWS)
    for k in chosen:
        ours, theirs = kappa.terms(np.array([k]), slice(None)), GeneTerms(*terms(k))
        more_loading += (theirs.mean_given(0) - (ours.expected - ours.b * ours.lam)[0]) / theirs.b / len(chosen)
    record.tables |= record.model.measurements(record.study, record.parameters(), record.spread(), more_loading)


def summarize_extension(record: Record, model: pm.Model, rng: np.random.Generator) -> None:
    """Put an extension's values in the record, with draws of kappa and its residuals, so a saved fit needs no code."""
    recipe, study, draws = recipe_of(model), record.study, record.flat()
    source = ComputedKappa(study, draws, _evaluator(model, kappa_moments(model, study), draws, rng))
    is_standard = recipe is not None and recipe.standard_terms is not None
    is_of_counts = is_standard and record.model.models_background
    chains, length = (record.posterior.sizes[dim] for dim in ("chain", "draw"))
    kept = (np.arange(chains)[:, None] * length + evenly(length, -(-STORED_KAPPA_DRAWS // chains))).ravel()
    if is_of_counts:
        kappa = draws["kappa"] if "kappa" in draws else np.array([source.moments(k)[0] for k in range(source.draws)])
        record.summarize_draws(kappa)
        record.kappa = kappa[kept].astype(np.float32)
    else:
        record.tables = source.summarize()
        record.kappa = source.sample(kept, np.arange(study.y_gene.shape[1]), rng).astype(np.float32)

    record.settings["changed_block"] = "genes"
    if recipe is not None and recipe.standard_terms is not None:
        terms = _evaluator(model, recipe.expressed_in(model, recipe.standard_terms), draws, rng)
        record.derived |= _derive(record, model, recipe, rng)
        record.settings["changed_block"] = _obstacle(record, recipe, GeneTerms(*terms(0)))
        if is_of_counts:
            _add_measurements(record, terms)
    if (residuals := extension_residuals(model, draws, study.y_gene.shape, rng)) is not None:
        record.tables["residuals"] = residuals
    needless = integrated_latents(model) + ["kappa", "kappa_of_sample"] * (is_of_counts and not _has_outcome(model))
    record.idata["posterior"] = record.posterior.drop_vars(needless, errors="ignore")


def _has_outcome(model: pm.Model) -> bool:
    """Return whether a model observes anything but counts. Predicting that may take the draws of kappa."""
    return any(variable.name not in ("y_pos", "y_gene") for variable in model.observed_RVs)
