"""Find what would let a model see the very count that leave-one-out cross-validation (LOO) asks it to predict."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pymc as pm
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors

from rcrnorm_pymc.controls.least_squares import two_way
from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.model.compose import compose
from rcrnorm_pymc.model.recipe import Recipe, like, recipe_of

PROBES, NUDGE = 6, 0.02  # So many times, all counts are nudged up or down by about this much in log10.
# A model whose predictions follow their own counts with slopes that sum to p gains about p in elpd for nothing.
HARMLESS_GAIN, CLEARLY = 4.0, 3.0


def _latent_for_each_count(model: pm.Model, draw: Mapping[str, np.ndarray]) -> str:
    """Return why LOO is unfair if the genes' likelihood holds a variable as large as their table, or nothing."""
    counts = model.rvs_to_values[model["y_gene"]].size.eval(mode="FAST_COMPILE")
    parents = set(ancestors([model["y_gene"]], model.free_RVs))
    if large := [rv.name for rv in model.free_RVs if rv in parents and draw[rv.name].size >= counts]:
        return (
            f"its variable {listed(large)} has a value for each count, which was fitted to the count that is left out. "
            "Integrate it out in the genes block, as models/student_t.py does, or keep the standard genes block."
        )
    return ""


def _predictions(recipe: Recipe, nudge: np.ndarray, draw: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of Y at one draw, in the model built from nudged counts, and the change in the log counts."""
    study = recipe.study
    genes = np.round(study.data.genes * 10**nudge.T)
    change = np.log10((genes + 1) / (study.data.genes + 1)).to_numpy().T
    nudged = replace(study, data=replace(study.data, genes=genes), y_gene=study.y_gene + change)
    model = compose(nudged, recipe.blocks, recipe.calibration)
    t = model.recipe.terms
    values = {rv: like(rv, draw[rv.name]) for rv in model.free_RVs if rv.name in draw}
    return graph_replace(t.mean_given(t.lam), values, strict=False).eval(mode="FAST_COMPILE"), change


def _built_from_the_counts(recipe: Recipe, draw: Mapping[str, np.ndarray], rng: np.random.Generator) -> str:
    """Return why LOO is unfair if blocks build a covariate from the counts that it predicts, or nothing.

    The blocks are called again with nudged counts, while all parameters stay at one `draw`.
    """
    suspects = [name for name in recipe.changed_blocks if name in ("loading", "gene_term", "gene_means")]
    shape, gains = recipe.study.y_gene.shape, []
    for _ in range(PROBES if suspects else 0):
        # No gene's or lane's mean is nudged: a block may centre on those, which free parameters make up for.
        nudge = two_way(NUDGE * rng.choice([-1.0, 1.0], shape))[1]
        (up, raised), (down, lowered) = (_predictions(recipe, sign * nudge, draw) for sign in (1, -1))
        change = raised - lowered
        gains.append(
            ((up - down) * change).sum() / max((change**2).mean(), 1e-12)
        )  # Hutchinson's estimate of that sum.
    if not gains or np.median(gains) < max(HARMLESS_GAIN, CLEARLY * np.std(gains, ddof=1) / np.sqrt(PROBES)):
        return ""
    return (
        f"its {' or '.join(suspects)} block builds a term from the genes' counts, so each count helps to predict "
        f"itself. That alone adds about {np.median(gains):.0f} to the elpd. Take the term from the sample sheet, or "
        "leave each gene out of its own term, as models/factors.py does."
    )


def unfairness(model: pm.Model, scored: pm.Model, draws: Mapping[str, np.ndarray], rng: np.random.Generator) -> str:
    """Return why LOO would flatter a model, or nothing. `scored` is the form of it that gives the log likelihood."""
    recipe, draw = recipe_of(model), {name: values[-1] for name, values in draws.items()}
    if reason := _latent_for_each_count(scored, draw):
        return reason
    if recipe is None:
        return ""
    # A variable that was fixed with pm.do has no draws, and would be drawn afresh for each prediction.
    fixed = [
        rv.name
        for rv in recipe.original.free_RVs
        if rv.name not in draw and model.named_vars.get(rv.name) not in (None, *model.free_RVs)
    ]
    values = {name: model.rvs_to_values.get(model[name], model[name]).eval(mode="FAST_COMPILE") for name in fixed}
    return _built_from_the_counts(recipe, draw | values, rng)
