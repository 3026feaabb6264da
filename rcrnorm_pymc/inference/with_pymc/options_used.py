"""Check that a count model with blocks of the user's own still fits each option that it was given."""

import pymc as pm

from rcrnorm_pymc.errors import InputError, WarningMessage
from rcrnorm_pymc.model.blocks import is_built_in
from rcrnorm_pymc.model.recipe import Recipe, recipe_of
from rcrnorm_pymc.study import Options


def _needed(recipe: Recipe, options: Options) -> dict[str, tuple[str, tuple[str, ...]]]:
    """Return each option that must show in the model, with the block that fits it and the variables that show it."""
    study, is_split = recipe.study, is_built_in(recipe.blocks.covariation)
    level, factors = ("level", "factors") if is_split else ("covariation", "covariation")
    needed = {
        "keep": (study.kept is not None, "kept", ("keep_effect",)),
        "remove": (study.removed is not None, "unwanted", ("remove_effect",)),
        "batch" if options.calibration is None else "calibration": (study.lot_codes.any(), "unwanted", ("lot_effect",)),
        "factors": (options.factors, factors, ("factor_score",)),
        "relative_to": (options.relative_to == "housekeepers", level, ("sample_level", "mu_factor")),
    }
    return {option: (block, names) for option, (is_given, block, names) in needed.items() if is_given}


def check_options(model: pm.Model, options: Options) -> tuple[str, ...]:
    """Refuse the options that a model cannot use. Return a warning for each that only the user's own block can use."""
    recipe, warnings = recipe_of(model), []
    if recipe is None or not recipe.blocks.counts:
        return ()
    if "specimen" in recipe.study.coords and recipe.standard_terms is None:
        raise InputError(
            "Replicates and a calibration need the genes block of the counts model, and this model has another. Start "
            "from COUNT_BLOCKS and keep its genes block, or leave these options out."
        )
    for option, (block, names) in _needed(recipe, options).items():
        if not recipe.names.isdisjoint(names):
            continue
        if getattr(recipe.blocks, block) is None:
            raise InputError(f"{option} needs the {block} block, which is None here. Keep that, or leave {option} out.")
        if option in ("keep", "factors"):
            raise InputError(
                f"{option} would not be fitted, because your {block} block adds no variable {names[0]!r}. Add it "
                f"there, or leave {option} out."
            )
        text = (
            f"Your {block} block takes the place of the one that fits {option}, and adds no variable {names[0]!r}. "
            f"So {option} had no effect unless your block allows for it. To keep both, add COUNT_BLOCKS.{block}(study) "
            "to what your block returns."
        )
        warnings.append(WarningMessage(text, "option_unused"))
    return tuple(warnings)
