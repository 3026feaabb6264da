"""Lanes of one patient share kappa, as the paper's discussion proposes. The sample sheet needs a column "patient".

rcrnorm normalize INPUT --samples SHEET --out DIR --model models/replicates.py
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

import rcrnorm_pymc as rcr


def genes(study: rcr.Study, t: rcr.GeneTerms) -> tuple[TensorVariable, TensorVariable]:
    """Equations (4)-(5) with one kappa per patient and gene, integrated out."""
    patient = study.column("patient").to_numpy()
    same = (patient[:, None] == patient).astype(float)
    # Two preparations of one sample differ by more than the positives, which are added afterwards, can show.
    error = t.sigma_e**2 + pm.HalfNormal("sigma_replicate", 0.2) ** 2
    residual = study.y_gene - t.mean_given(t.lam)

    def kappa_given(lanes: np.ndarray) -> tuple[TensorVariable, TensorVariable]:
        """Return the mean and variance of each lane's kappa given the lanes marked in its row."""
        variance = 1 / (1 / t.sigma_kappa**2 + lanes @ t.b**2 / error)
        return t.lam + variance * (lanes @ (t.b * residual)) / error, variance

    # The joint density is that of each lane given the patient's earlier lanes.
    mean, variance = kappa_given(np.tril(same, -1))
    pm.Normal(
        "y_gene", t.mean_given(mean), pt.sqrt(t.b**2 * variance + error), observed=study.y_gene, dims=("lane", "gene")
    )
    return kappa_given(same)


model = rcr.Blocks(genes=genes)
