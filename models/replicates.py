"""Lanes of one patient share kappa, as the paper's discussion proposes. The sample sheet needs a column "patient".

rcrnorm normalize INPUT --samples SHEET --out DIR --model models/replicates.py
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

import rcrnorm_pymc as rcr


def genes(study: rcr.Study, t: rcr.GeneTerms) -> tuple[TensorVariable, float]:
    """Equations (4)-(5) with one kappa per patient and gene, integrated out."""
    patient, names = pd.factorize(study.column("patient"))
    same = (patient[:, None] == patient).astype(float)
    # Two preparations of one sample differ by more than the positives, which are added afterwards, can show.
    error = t.sigma_e**2 + pm.HalfNormal("sigma_replicate", 0.2) ** 2
    residual = study.y_gene - t.mean_given(t.lam)

    def kappa_given(lanes: np.ndarray) -> tuple[TensorVariable, TensorVariable]:
        """Return the mean and variance of each lane's kappa given the lanes marked in its row."""
        variance = 1 / (1 / t.sigma_kappa**2 + lanes @ t.b**2 / error)
        return t.lam + variance * (lanes @ (t.b * residual)) / error, variance

    def y_given(lanes: np.ndarray) -> tuple[TensorVariable, TensorVariable]:
        """Return the mean and SD of each Y given the lanes marked in its row."""
        mean, variance = kappa_given(lanes)
        return t.mean_given(mean), pt.sqrt(t.b**2 * variance + error)

    # LOO reads y_gene, and needs each lane given all the patient's other lanes. But those densities do not multiply
    # to the joint one. That is the product of each lane given the earlier ones, which the potential swaps in.
    y = pm.Normal("y_gene", *y_given(same - np.eye(len(same))), observed=study.y_gene, dims=("lane", "gene"))
    in_turn = pm.Normal.dist(*y_given(np.tril(same, -1)))
    pm.Potential("joint", pm.logp(in_turn, study.y_gene) - pm.logp(y, study.y_gene, warn_rvs=False))

    # A patient's lanes must get one and the same draw, so it is made here, and no variance is left to add.
    mean, variance = kappa_given(same)
    return mean + pt.sqrt(variance) * pm.Normal.dist(size=(len(names), len(study.housekeeping)))[patient], 0.0


model = rcr.Blocks(genes=genes)
