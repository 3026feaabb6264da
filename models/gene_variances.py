"""A sigma_kappa for each gene, shrunk toward the typical one of its class.

Steady genes then weigh more in each lane's loading. This is the smallest experiment here, and the one to copy.

    rcrnorm normalize INPUT --out DIR --model models/gene_variances.py
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

import rcrnorm_pymc as rcr


def gene_sds(study: rcr.Study) -> TensorVariable:
    """Return each gene's SD over lanes: log sigma_g ~ N(log sigma_kappa, sigma_spread^2)."""
    regular = pm.LogNormal("sigma_kappa", np.log(0.3), 1)
    housekeeping = pm.LogNormal("sigma_kappa_hk", np.log(0.15), 1)
    spread = pm.Gamma("sigma_spread", 3, 6)
    return pm.LogNormal("sigma_gene", pt.log(pt.where(study.housekeeping, housekeeping, regular)), spread, dims="gene")


model = rcr.Blocks(gene_sds=gene_sds)
