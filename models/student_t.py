"""Heavy-tailed errors: e ~ Student-t, so that one wild count bends neither a lane's line nor a housekeeper.

rcrnorm normalize INPUT --out DIR --model models/student_t.py
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

import rcrnorm_pymc as rcr

# A t error is a normal one whose precision is multiplied by w ~ Gamma(nu/2, nu/2). Summing over a grid of w lets
# kappa stay integrated out, which NUTS and LOO both need.
W = np.geomspace(0.002, 5, 10)


def positives(study: rcr.Study, a: TensorVariable, b: TensorVariable) -> None:
    """Equation (2) with t errors. The positives alone say how heavy the tails are."""
    nu = pm.Gamma("nu", 2, 0.1)
    d = pm.Normal("d_pos", 0, pm.HalfNormal("sigma_d", 0.3), dims="positive")
    sigma_e = pm.HalfNormal("sigma_e", 0.1)
    pm.StudentT(
        "y_pos", nu=nu, mu=a + b * study.x_pos + d, sigma=sigma_e, observed=study.y_pos, dims=("lane", "positive")
    )


def genes(study: rcr.Study, t: rcr.GeneTerms) -> tuple[TensorVariable, TensorVariable]:
    """Equations (4)-(5) with t errors, as a mixture over w."""
    nu = pm.modelcontext(None)["nu"]
    weight = pt.special.softmax(pm.logp(pm.Gamma.dist(nu / 2, nu / 2), W) + np.log(W), axis=0)
    given_w = t._replace(sigma_e=t.sigma_e / np.sqrt(W)[:, None, None])  # The first axis is now w's.
    mean, sd = t.mean_given(t.lam), given_w.marginal_sd()
    pm.NormalMixture(
        "y_gene", weight, mean[..., None], pt.moveaxis(sd, 0, -1), observed=study.y_gene, dims=("lane", "gene")
    )

    share = pt.special.softmax(pt.log(weight)[:, None, None] + pm.logp(pm.Normal.dist(mean, sd), study.y_gene), axis=0)
    means, variances = given_w.kappa_given(study.y_gene)
    kappa = (share * means).sum(axis=0)
    return kappa, (share * (variances + (means - kappa) ** 2)).sum(axis=0)


model = rcr.Blocks(positives=positives, genes=genes)
