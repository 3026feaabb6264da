"""Find what would let a model see the very count that leave-one-out cross-validation (LOO) asks it to predict."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import accumulate

import numpy as np
import pymc as pm
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors

from rcrnorm_pymc.controls.least_squares import two_way
from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.inference.diagnostics import SMALLEST_CLEAR_GAP
from rcrnorm_pymc.model.compose import compose
from rcrnorm_pymc.model.recipe import Recipe, like, recipe_of

NUDGE = 0.02  # Counts are nudged by this much in log10, which moves a count of 12 or more despite the rounding.
UNMOVED = NUDGE / 1000  # A prediction that changes by less is taken not to depend on the nudged counts.
TRIES = 4  # Where factors are poorly determined, many nudges cause a jump, and another one is needed for a slope.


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


def _own_slopes(recipe: Recipe, draw: Mapping[str, np.ndarray], rng: np.random.Generator) -> Iterator[float]:
    """Yield, gene by gene, the sum over lanes of the slope of each prediction on its own count.

    The blocks are called again with nudged counts, while all parameters stay at one `draw`. Each gene is nudged alone,
    because a fair model may follow the other genes steeply, and that would drown its own slope in noise.
    """
    lanes, genes = shape = recipe.study.y_gene.shape
    before, _ = _predictions(recipe, np.zeros(shape), draw)

    def random_nudge(group: np.ndarray) -> np.ndarray:
        nudge = np.zeros(shape)
        nudge[:, group] = NUDGE * rng.choice([-1.0, 1.0], (lanes, len(group)))
        return nudge - nudge.mean(axis=0)

    def response(nudge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        after, change = _predictions(recipe, nudge, draw)
        # A block may centre on the genes' or the lanes' means, which free parameters make up for.
        return two_way(after - before)[1], change

    def influential(group: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the genes whose counts move any prediction, found by bisection."""
        if abs(response(random_nudge(group))[0]).max() < UNMOVED:
            return
        if len(group) == 1:
            yield group
        else:
            for half in np.array_split(group, 2):
                yield from influential(half)

    def own_slope(gene: np.ndarray) -> float:
        """Return Hutchinson's estimate of one gene's sum of slopes, or zero if no nudge shows a slope."""
        for _ in range(TRIES):
            nudge = random_nudge(gene)
            up, raised, down, lowered = (table[:, gene] for table in (*response(nudge), *response(-nudge)))
            in_count, in_prediction = raised - lowered, up - down
            # A slope reverses with the nudge. A jump, as when a factor changes its arbitrary sign, does not.
            reverses = np.linalg.norm(up + down) < np.linalg.norm(in_prediction) / 2
            if in_count.any() and reverses:
                return float(lanes * (in_prediction * in_count).sum() / (in_count**2).sum())
        return 0.0

    yield from map(own_slope, influential(np.arange(genes)))


def _built_from_the_counts(recipe: Recipe, draw: Mapping[str, np.ndarray], rng: np.random.Generator) -> str:
    """Return why LOO is unfair if blocks build a covariate from the counts that it predicts, or nothing."""
    suspects = [name for name in recipe.changed_blocks if name in ("loading", "gene_term", "gene_means")]
    # Slopes that sum to p raise the elpd by about p. The search ends as soon as that could decide a ranking.
    gains = accumulate(_own_slopes(recipe, draw, rng))
    if not suspects or all(gain < SMALLEST_CLEAR_GAP for gain in gains):
        return ""
    return (
        f"its {' or '.join(suspects)} block builds a term from the genes' counts, so each count helps to predict "
        "itself, and the model would score better than it should. Take the term from the sample sheet, or compute each "
        "gene's term from the other genes only, as models/factors.py does."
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
