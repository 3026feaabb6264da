"""From the draws of a user's model to its values, by the same last stages as its built-in base."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_with_seed
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.count_model.expression import CountKappa
from rcrnorm_pymc.count_model.housekeepers import ASSUMPTION
from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.inference.results.record import Record
from rcrnorm_pymc.inference.with_pymc.predictive import integrated_latents
from rcrnorm_pymc.model.blocks import GeneTerms
from rcrnorm_pymc.model.expression import ComputedKappa, Genes, Kappa, Tables, Terms, evenly
from rcrnorm_pymc.model.interface import Draws
from rcrnorm_pymc.model.recipe import Recipe, recipe_of
from rcrnorm_pymc.model.study import CALIBRATION, Study

type Evaluate = Callable[[int], list[np.ndarray]]

STORED_KAPPA_DRAWS = 400
TYPICAL_DRAWS = 400  # The terms are averaged over so many.
OF_A_LANE = ("lines", "positives", "loading", "gene_term")  # The blocks whose priors a new lane would need.


def _evaluator(model: pm.Model, outputs: Sequence[Any], draws: Draws, rng: np.random.Generator) -> Evaluate:
    """Return a function from the number of a draw to the values of some expressions of a model."""
    given = [variable for variable in model.free_RVs if variable.name in draws]
    tensors = [pt.as_tensor(output) for output in outputs]
    function = compile_with_seed(given, tensors, random_seed=int(rng.integers(2**31)), on_unused_input="ignore")
    return lambda k: function(*(draws[variable.name][k].astype(variable.dtype) for variable in given))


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


def require_last_stages(model: pm.Model, study: Study, relative_to: str | None) -> None:
    """Refuse lots, replicates or housekeepers for a model whose kappa the count model's last stages cannot read."""
    recipe = recipe_of(model)
    is_readable = recipe is not None and recipe.blocks.counts and recipe.standard_terms is not None
    if not is_readable and (study.lot is not None or study.replicate is not None or relative_to == "housekeepers"):
        raise InputError(
            "A batch, replicates and relative_to='housekeepers' need the genes block of the counts model, and this "
            "model has another. Start from COUNT_BLOCKS and keep its genes block, or leave these options out."
        )


def _kappa_terms(t: GeneTerms, shape: tuple[int, ...]) -> Terms:
    """Return the terms of one draw, each as a table of lanes x genes."""
    parts = (t.mean_given(t.lam), t.b, t.lam, t.sigma_kappa, t.sigma_e)
    return Terms(*(np.broadcast_to(part, shape) for part in parts))


class ExtendedCountKappa(CountKappa):
    """Kappa in an extension of the count model. The terms come from its own graph, and all else is the same."""

    def __init__(self, study: Study, parameters: Mapping[str, np.ndarray], evaluate: Evaluate) -> None:
        super().__init__(study, parameters)
        self._of_draw = lambda k: _kappa_terms(GeneTerms(*evaluate(k)), study.y_gene.shape)
        chosen = evenly(self.draws, TYPICAL_DRAWS)
        total = np.zeros((len(Terms._fields), 1, *study.y_gene.shape))
        for k in chosen:
            total[:, 0] += self._of_draw(k)
        self._typical = Terms(*total / len(chosen))

    def terms(self, draws: np.ndarray, genes: Genes) -> Terms:
        """Return the terms under some draws."""
        return Terms(*np.stack([[table[:, genes] for table in self._of_draw(k)] for k in draws], axis=1))

    def typical_terms(self) -> Terms:
        """Return the terms' posterior means."""
        return self._typical

    def summarize(self, workers: int = 1, weights: np.ndarray | None = None) -> Tables:
        """Summarize in one thread, because threads cannot share a PyTensor function."""
        return super().summarize(1, weights)


def _as_built_in(t: GeneTerms, study: Study) -> Draws:
    """Return the parameters of a built-in model that come closest to the terms of one draw."""
    phi, lam, sigma = (np.broadcast_to(part, study.y_gene.shape) for part in (t.phi, t.lam, t.sigma_kappa))
    by_lot = np.array([lam[study.lot_codes == k].mean(axis=0) for k in range(study.lot_codes.max() + 1)])
    found = {"phi": phi.mean(axis=1), "lam": by_lot.mean(axis=0), "sigma_gene": sigma.mean(axis=0)}
    return found | ({"lam_shift": by_lot - found["lam"]} if len(by_lot) > 1 else {})


def _derive(record: Record, model: pm.Model, terms: Evaluate, rng: np.random.Generator) -> Draws:
    """Return the draws of each parameter of the built-in model that the posterior lacks, or holds in another sense."""
    own = record.flat()
    absent = [name for name in (*CALIBRATION, "d_gene", "rho") if name in model.named_vars and name not in own]
    named = _evaluator(model, [model[name] for name in absent], own, rng) if absent else lambda _: []
    each = [
        _as_built_in(GeneTerms(*terms(k)), record.study) | dict(zip(absent, named(k), strict=True))
        for k in range(len(next(iter(own.values()))))
    ]
    found = {name: np.array([draw[name] for draw in each]) for name in each[0]}

    def is_known(name: str) -> bool:
        return name in own and own[name].shape == found[name].shape and np.allclose(own[name], found[name])

    return {name: values for name, values in found.items() if not is_known(name)}


def _obstacle(record: Record, recipe: Recipe, terms: Evaluate) -> str:
    """Return the block that keeps this fit from normalizing new lanes, or nothing."""
    if changed := [name for name in recipe.changed_blocks if name in OF_A_LANE]:
        return changed[0]
    theirs = _kappa_terms(GeneTerms(*terms(0)), record.study.y_gene.shape)
    ours = record.built_in_kappa().terms(np.zeros(1, int), slice(None))
    makers = {"lam": "gene_means", "sigma_kappa": "gene_sds", "expected": "genes", "b": "genes", "sigma_e": "genes"}
    differing = (block for term, block in makers.items() if not np.allclose(getattr(ours, term), getattr(theirs, term)))
    return next(differing, "")


def _kappa(record: Record, model: pm.Model, relative_to: str | None, rng: np.random.Generator) -> Kappa:
    """Return kappa's distribution given each draw, after any last stages."""
    recipe, study = recipe_of(model), record.study
    record.settings["changed_block"] = "genes"
    if recipe is not None and recipe.standard_terms is not None:
        terms = _evaluator(model, recipe.expressed_in(model, recipe.standard_terms), record.flat(), rng)
        record.derived = _derive(record, model, terms, rng)
        record.settings["changed_block"] = _obstacle(record, recipe, terms)
        if recipe.blocks.counts:
            kappa = ExtendedCountKappa(study, record.flat() | record.derived, terms)
            record.add(record.model.last_stage(kappa, relative_to, rng, 1))
            return kappa.with_parameters(record.flat() | record.derived)
    if recipe is not None and recipe.blocks.counts:
        record.notes += (f"With this genes block, changes are measured from the whole panel. {ASSUMPTION}",)
    return ComputedKappa(study, record.flat(), _evaluator(model, kappa_moments(model, study), record.flat(), rng))


def summarize_extension(record: Record, model: pm.Model, relative_to: str | None, rng: np.random.Generator) -> None:
    """Put an extension's values in the record, with some draws of kappa, so that the saved fit needs no model code."""
    source = _kappa(record, model, relative_to, rng)
    record.tables = source.summarize()
    chains, draws = (record.posterior.sizes[dim] for dim in ("chain", "draw"))
    kept = (np.arange(chains)[:, None] * draws + evenly(draws, -(-STORED_KAPPA_DRAWS // chains))).ravel()
    record.kappa = source.sample(kept, np.arange(record.study.y_gene.shape[1]), rng).astype(np.float32)
    record.idata["posterior"] = record.posterior.drop_vars(integrated_latents(model), errors="ignore")
