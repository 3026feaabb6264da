"""A Bayesian relative of `rcr.differential`, in PyMC. Change FORMULA, or anything else.

The fold changes are in ``fit.summary("log2_fold_change")``. This is not the same model: its errors have heavy tails,
its priors differ, and it takes all housekeepers to be unchanged, where `rcr.differential` allows some to move.

    rcrnorm normalize INPUT --samples SHEET --out DIR --model models/differential.py
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from formulaic import model_matrix
from pytensor.tensor import TensorVariable

import rcrnorm_pymc as rcr

FORMULA = "~ group"
PATIENT = None  # The column that would stand in (1 | patient).


def gene_means(study: rcr.Study) -> TensorVariable:
    """Return each gene's mean in each lane: lambda_g, plus the design's effects and the patient's."""
    design = pd.DataFrame(model_matrix(FORMULA, study.data.samples, na_action="raise")).drop(columns="Intercept")
    x = (design - design.mean()).to_numpy(float)
    pm.modelcontext(None).add_coords({"term": design.columns, "regular": study.data.genes.index[~study.housekeeping]})

    change = pm.Normal("log2_fold_change", 0, 6 / np.ptp(x, axis=0)[:, None], dims=("term", "regular"))
    beta = pt.zeros((len(x.T), len(study.housekeeping)))[:, ~study.housekeeping].set(change * np.log10(2))
    mean = pm.Normal("lam", study.priors.lam.mu, 2, dims="gene") + x @ beta
    if PATIENT is None:
        return mean
    patient, names = pd.factorize(study.column(PATIENT))
    sigma_patient = pm.LogNormal("sigma_patient", pm.Normal("log_sigma_patient", np.log(0.15), 1), 0.5, dims="gene")
    return mean + pm.Normal("of_patient", 0, sigma_patient, shape=(len(names), len(study.housekeeping)))[patient]


# As in `rcr.differential`, there are no latent factors, which would compete with the design for a group difference.
model = replace(rcr.COUNT_BLOCKS, gene_means=gene_means, covariation=None)
