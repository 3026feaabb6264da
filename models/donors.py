"""The count model with an effect of each donor on each gene. The sample sheet needs a column "patient".

Two tissues of one donor are alike in ways that a few factors cannot hold. ``plots.check(fit, by="patient")`` shows that
as a correlation between their residuals. The effect is biology, so it stays in the values.

    rcrnorm normalize INPUT --samples SHEET --out DIR --model models/donors.py
"""

from dataclasses import replace

import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

import rcrnorm_pymc as rcr

COLUMN = "patient"


def genes(study: rcr.Study, t: rcr.GeneTerms) -> tuple[TensorVariable, TensorVariable]:
    """Add N(0, (donor_ratio sigma_g)^2) for each donor to the mean of kappa, and observe the counts as usual."""
    donor, names = pd.factorize(study.column(COLUMN))
    if len(names) == len(donor):
        raise rcr.InputError(f"No two lanes have the same {COLUMN}, so donors cannot be told from lanes. Check it.")
    pm.modelcontext(None).add_coord("donor", names)
    # A donor has few lanes, so the prior says more than the counts do. NUTS then moves standard normals best.
    standard = pm.Normal("donor_standard", dims=("donor", "gene"))
    effect = pm.HalfNormal("donor_ratio", 1) * t.sigma_kappa * standard[donor]
    return rcr.COUNT_BLOCKS.genes(study, t._replace(lam=t.lam + effect))


model = replace(rcr.COUNT_BLOCKS, genes=genes)
