"""Put blocks together: as one joint model, or as two stages with the feedback cut."""

from collections.abc import Callable
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.model.blocks import Blocks, call_block, changed_blocks, is_built_in, require_variables
from rcrnorm_pymc.model.recipe import Calibration, Recipe, attach
from rcrnorm_pymc.paper.equations import GeneTerms, Two
from rcrnorm_pymc.paper.standard import standard_of
from rcrnorm_pymc.study import Study, assumed_calibration

OF_KAPPA = ("covariation", "level", "factors", "kept", "lot_shift")
WITH_HOUSEKEEPERS = ("factors", "kept", "lot_shift")
OF_LOADING = ("gene_term", "unwanted")


def _equation_2(study: Study, blocks: Blocks) -> Two:
    a, b = call_block(blocks, "lines", study)
    call_block(blocks, "positives", study, a, b)
    require_variables("positives", ("sigma_d", "sigma_e"))
    return a, b


def calibration_model(study: Study, blocks: Blocks) -> pm.Model:
    """Return stage 1: equation (2) alone."""
    with pm.Model(coords=study.coords, model=None) as model:
        _equation_2(study, blocks)
        require_variables("lines", ("a", "b"))
    return model


def _shared_blocks(blocks: Blocks) -> tuple[str, ...]:
    """Return the blocks that give what genes have in common: the level and the factors, or `covariation` for both."""
    if blocks.covariation is ... or is_built_in(blocks.covariation):
        return ("level", "factors")
    if own := [name for name in ("level", "factors") if name in changed_blocks(blocks)]:
        raise InputError(
            f"covariation takes the place of the blocks level and factors, so your {listed(own)} would not be used. "
            "Leave covariation as it is, and change only those."
        )
    return ("covariation",)


def _parts(study: Study, blocks: Blocks, call: Callable[..., Any]) -> dict[str, TensorVariable]:
    """Return what each block between the calibration and the genes' likelihood gives."""
    # The effects of the columns may run along the factors, so they come after those.
    names = ("loading", "gene_term", "gene_means", *_shared_blocks(blocks), "kept", "lot_shift", "unwanted", "gene_sds")
    housekeepers, parts = call("housekeepers") if callable(blocks.housekeepers) else None, {}
    for name in (name for name in names if callable(getattr(blocks, name))):
        if name == "kept" and "keep_effect" in pm.modelcontext(None).named_vars:
            continue  # A block of the user's has fitted the kept columns already.
        parts[name] = call(name, housekeepers) if name in WITH_HOUSEKEEPERS else call(name)
    if "housekeepers" in changed_blocks(blocks) and "factors" not in parts and study.kept is None:
        raise InputError(
            "Your housekeepers block would not be used, because the model has neither the factors block nor columns "
            "to keep. Leave covariation and factors as they are."
        )
    return parts


def compose(study: Study, blocks: Blocks, calibration: Calibration | None = None) -> pm.Model:
    """Return equations (2)-(5) as one model, or, given stage 1's values, equations (3)-(5) with those held fixed."""
    if not study.data.has_titration:
        calibration = assumed_calibration(len(study.y_gene))
    own_names: set[str] = set()

    def call(name: str, *arguments: Any) -> Any:
        before = set(model.named_vars)
        returned = call_block(blocks, name, study, *arguments)
        own_names.update(set(model.named_vars) - before if name in changed_blocks(blocks) else ())
        return returned

    with pm.Model(coords=study.coords, model=None) as model:
        if calibration is None:
            a, b = _equation_2(study, blocks)
        else:
            for name, value in calibration.items():
                pm.Data(name, value, dims="lane" if name in ("a", "b") else "positive" if name == "d_pos" else None)
            a, b = model["a"][:, None], model["b"][:, None]
        if blocks.negatives and study.y_neg.size:
            call("negatives", a, b, calibration is not None)
        parts = _parts(study, blocks, call)
        phi = sum((parts[name] for name in OF_LOADING if name in parts), parts["loading"][:, None])
        lam = sum((parts[name] for name in OF_KAPPA if name in parts), parts["gene_means"])
        d = pm.Normal("d_gene", 0, model["sigma_d"], dims="gene") if study.data.has_titration else pt.constant(0.0)
        terms = GeneTerms(a, b, phi, lam, parts["gene_sds"], d, model["sigma_e"])
        kappa = call("genes", terms)
    if mark := standard_of(model):  # A block of the user's may have called the built-in one.
        own_names -= mark.names
    names = frozenset(model.named_vars)
    return attach(Recipe(study, blocks, calibration, kappa, terms, model, parts, names, names - own_names), model)
