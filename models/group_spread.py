"""The count model with a spread that differs between groups. The sample sheet needs a column "group".

Patients often differ from each other more than controls do. ``plots.check(fit, by="group")`` shows that as residuals
that are too wide in one group's lanes, and too narrow in the other's.

    rcrnorm normalize INPUT --samples SHEET --out DIR --model models/group_spread.py
"""

from dataclasses import replace

import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

import rcrnorm_pymc as rcr

COLUMN = "group"


def gene_sds(study: rcr.Study) -> TensorVariable:
    """Return each gene's SD in each lane: its usual one, times a factor for the lane's group."""
    group, names = pd.factorize(study.column(COLUMN))
    if len(names) < 2:
        raise rcr.InputError(
            f"All lanes have the same {COLUMN}, so there are no spreads to compare. Check that column."
        )
    pm.modelcontext(None).add_coord("group", names)
    # A factor that all groups share would be the genes' own SDs, so the logs of the factors sum to zero.
    log_spread = pm.ZeroSumNormal("log_spread", 0.5, dims="group")
    return rcr.COUNT_BLOCKS.gene_sds(study) * pm.math.exp(log_spread)[group, None]


model = replace(rcr.COUNT_BLOCKS, gene_sds=gene_sds)
