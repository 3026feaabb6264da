"""Put blocks together: as one joint model, or as two stages with the feedback cut."""

import pymc as pm
import pytensor.tensor as pt

from rcrnorm_pymc.model.block_checks import call_block, require_variables
from rcrnorm_pymc.model.blocks import Blocks, GeneTerms, Two
from rcrnorm_pymc.model.recipe import Calibration, Recipe, attach
from rcrnorm_pymc.model.study import Study, assumed_calibration

# What is unwanted may run along the factors, so it comes after them.
PARTS = ("loading", "gene_term", "gene_means", "covariation", "unwanted", "gene_sds")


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


def compose(study: Study, blocks: Blocks, calibration: Calibration | None = None) -> pm.Model:
    """Return equations (2)-(5) as one model, or, given stage 1's values, equations (3)-(5) with those held fixed."""
    if not study.data.has_titration:
        calibration = assumed_calibration(len(study.y_gene))
    with pm.Model(coords=study.coords, model=None) as model:
        if calibration is None:
            a, b = _equation_2(study, blocks)
        else:
            for name, value in calibration.items():
                pm.Data(name, value, dims="lane" if name in ("a", "b") else "positive" if name == "d_pos" else None)
            a, b = model["a"][:, None], model["b"][:, None]
        if blocks.negatives and study.y_neg.size:
            call_block(blocks, "negatives", study, a, b, calibration is not None)
        parts = {name: call_block(blocks, name, study) for name in PARTS if getattr(blocks, name)}
        phi = sum((parts[name] for name in ("unwanted", "gene_term") if name in parts), parts["loading"][:, None])
        lam = parts["gene_means"] + parts["covariation"] if "covariation" in parts else parts["gene_means"]
        d = pm.Normal("d_gene", 0, model["sigma_d"], dims="gene") if study.data.has_titration else pt.constant(0.0)
        terms = GeneTerms(a, b, phi, lam, parts["gene_sds"], d, model["sigma_e"])
        kappa = call_block(blocks, "genes", study, terms)
    return attach(Recipe(study, blocks, calibration, kappa, terms, model, parts, frozenset(model.named_vars)), model)
