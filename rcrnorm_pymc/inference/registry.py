"""The built-in models, by name."""

from collections.abc import Mapping
from typing import Any

from rcrnorm_pymc.count_model.definition import CountModel
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.gaussian_models.definition import GaussianModel
from rcrnorm_pymc.model.interface import BuiltInModel

ANCHORED = GaussianModel("anchored", anchored=True)
PAPER = GaussianModel("paper", anchored=False)
COUNTS = CountModel()
BUILT_IN: dict[str, BuiltInModel] = {model.name: model for model in (ANCHORED, PAPER, COUNTS)}


def default_model(data: Counts) -> BuiltInModel:
    """Return the model to use when none is named. Only the count model can do without a titration."""
    return ANCHORED if getattr(data, "has_titration", True) else COUNTS


def model_of(settings: Mapping[str, Any], *, is_extension: bool) -> BuiltInModel:
    """Return the model of a fit. An extension that names no base has the first one with its likelihood."""
    if "base" in settings:
        return BUILT_IN[settings["base"]]
    if is_extension:
        return next(model for model in BUILT_IN.values() if model.likelihood == settings["likelihood"])
    return BUILT_IN[settings["model"]]
