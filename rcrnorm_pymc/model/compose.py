"""Put blocks together: as one joint model, or as two stages with the feedback cut."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pymc as pm

from rcrnorm_pymc.model.blocks import Blocks, GeneTerms, Two
from rcrnorm_pymc.model.study import Study

type Calibration = Mapping[str, np.ndarray]


class Recipe(NamedTuple):
    """What a model was made from, kept on it as ``model.recipe``, and kappa's mean and variance in it."""

    study: Study
    blocks: Blocks
    calibration: Calibration | None
    kappa: Two


def calibration_model(study: Study, blocks: Blocks) -> pm.Model:
    """Return stage 1: equation (2) alone."""
    with pm.Model(coords=study.coords, model=None) as model:
        blocks.positives(study, *blocks.lines(study))
    return model


def compose(study: Study, blocks: Blocks, calibration: Calibration | None = None) -> pm.Model:
    """Return equations (2)-(5) as one model, or, given stage 1's values, equations (3)-(5) with those held fixed."""
    with pm.Model(coords=study.coords, model=None) as model:
        if calibration is None:
            a, b = blocks.lines(study)
            blocks.positives(study, a, b)
        else:
            for name, value in calibration.items():
                pm.Data(name, value, dims="lane" if name in ("a", "b") else "positive" if name == "d_pos" else None)
            a, b = model["a"][:, None], model["b"][:, None]
        if blocks.negatives and study.y_neg.size:
            blocks.negatives(study, a, b, calibration is not None)
        phi = blocks.loading(study)[:, None]
        lam, sigma_kappa = blocks.gene_means(study), blocks.gene_sds(study)
        d = pm.Normal("d_gene", 0, model["sigma_d"], dims="gene")
        kappa = blocks.genes(study, GeneTerms(a, b, phi, lam, sigma_kappa, d, model["sigma_e"]))
    model.recipe = Recipe(study, blocks, calibration, kappa)
    return model
