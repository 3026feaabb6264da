"""What a PyMC model was made from, kept so that it also reaches the model's copies."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import graph_replace
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.model.blocks import Blocks, changed_blocks
from rcrnorm_pymc.paper.equations import GeneTerms, Two
from rcrnorm_pymc.paper.standard import standard_of
from rcrnorm_pymc.study import Options, Study

type Calibration = Mapping[str, np.ndarray]


class Recipe(NamedTuple):
    """What a model was made from. `kappa`, its mean and variance, and `terms` are expressions in the `original`.

    `parts` holds what some blocks returned, and `names` the variables that the blocks added. Of those, the user's own
    blocks did not add the `built_in_names`. `data` holds the counts as they were given, with any lanes that the study
    leaves out, and `options` what the study was made with.
    """

    study: Study
    blocks: Blocks
    calibration: Calibration | None
    kappa: Two
    terms: GeneTerms
    original: pm.Model
    parts: Mapping[str, TensorVariable]
    names: frozenset[str]
    built_in_names: frozenset[str]
    data: Counts | None = None
    options: Options = Options()

    @property
    def changed_blocks(self) -> list[str]:
        """The names of the blocks that are the user's own."""
        return changed_blocks(self.blocks)

    @property
    def standard_terms(self) -> GeneTerms | None:
        """The terms that the genes were observed with, if kappa is as a standard block gave it."""
        mark = standard_of(self.original)
        return mark.terms if mark and all(map(operator.is_, mark.kappa, self.kappa)) else None

    def expressed_in(self, model: pm.Model, expressions: Sequence[Any]) -> list[TensorVariable]:
        """Return expressions of the original in the variables of a copy, which may have fixed or observed some."""
        same = {
            variable: model.rvs_to_values[model[name]] if model[name] in model.observed_RVs else model[name]
            for name, variable in self.original.named_vars.items()
            if name in model.named_vars
        }
        replacements = {old: like(old, new) for old, new in same.items() if old is not new}
        return graph_replace([pt.as_tensor(value) for value in expressions], replacements, strict=False)


def like(old: TensorVariable, new: TensorVariable) -> TensorVariable:
    """Return `new` with the type of `old`, so that it can stand in its place."""
    return old.type.filter_variable(pt.as_tensor(new).astype(old.dtype))


class _Labels(tuple):
    """A model's gene names, with its recipe. ``pm.do``, ``pm.observe`` and ``copy`` keep coords, but no attributes."""

    recipe: Recipe


def attach(recipe: Recipe, model: pm.Model) -> pm.Model:
    """Keep the recipe with the model, also as ``model.recipe``, and return the model."""
    labels = model.coords["gene"] = _Labels(model.coords["gene"])
    labels.recipe = model.recipe = recipe
    return model


def recipe_of(model: pm.Model) -> Recipe | None:
    """Return the recipe of a model that `compose` made, or of a copy of one."""
    return getattr(model.coords.get("gene"), "recipe", None)


def study_of(model: pm.Model) -> Study:
    """Return the study behind a model from `paper_model`, `anchored_model` or `counts_model`, or a copy of one.

    It is what the model's blocks received, so it lacks any lane that could not be calibrated.
    """
    recipe = recipe_of(model) if isinstance(model, pm.Model) else None
    if recipe is None:
        raise InputError(
            "This is not a model that paper_model, anchored_model or counts_model made, so it has no study."
        )
    return recipe.study
