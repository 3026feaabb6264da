"""Unwanted variation as a few factors, in the manner of RUVg (Risso et al. 2014).

Whatever the housekeepers have in common, beyond the lanes' loading, is taken to be technical. Each gene may follow
those factors in its own way, and its values have that taken out. A factor that goes with the biology takes that too.

    rcrnorm normalize INPUT --out DIR --model models/factors.py
"""

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

import rcrnorm_pymc as rcr

FACTORS = 2


def factors(controls: np.ndarray) -> np.ndarray:
    """Return each lane's scores on the main patterns in some housekeepers, beyond their common level."""
    residual = controls - controls.mean(axis=0) - controls.mean(axis=1, keepdims=True) + controls.mean()
    return np.linalg.svd(residual, full_matrices=False)[0][:, :FACTORS] * np.sqrt(len(controls))


def gene_term(study: rcr.Study) -> TensorVariable:
    """Return W alpha, where W holds each lane's factors and alpha each gene's response to them."""
    controls = study.y_gene[:, study.housekeeping]
    if min(controls.shape) < FACTORS + 3:
        raise rcr.InputError(f"{FACTORS} factors need at least {FACTORS + 3} housekeepers and lanes. Lower FACTORS.")
    of_all = factors(controls)
    w = np.repeat(of_all[:, :, None], len(study.housekeeping), axis=2)  # Lane x factor x gene.
    # A housekeeper gets the factors of the others. With its own counts in them, it would explain its own noise, and
    # LOO would reward that as a prediction.
    for k, gene in enumerate(np.flatnonzero(study.housekeeping)):
        of_others = factors(np.delete(controls, k, axis=1))
        w[:, :, gene] = of_others * np.where((of_others * of_all).sum(axis=0) < 0, -1, 1)  # Their signs are arbitrary.

    pm.modelcontext(None).add_coord("factor", range(1, FACTORS + 1))
    size = pm.Gamma("sigma_alpha", 3, 30, dims="factor")
    # A response that all genes share would be loading, so the responses sum to zero.
    return (w * pm.ZeroSumNormal("alpha", size[:, None], dims=("factor", "gene"))).sum(axis=1)


model = rcr.Blocks(gene_term=gene_term)
