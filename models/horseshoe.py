"""The count model with a horseshoe prior on the kept effects, for a change in few genes.

Each gene's own part of an effect has a scale of its own, with such heavy tails that it is either shrunk to almost
nothing or left as it is. This is the regularized horseshoe of Piironen and Vehtari (2017).

    rcrnorm normalize INPUT --samples SHEET --keep "~ group" --out DIR --model models/horseshoe.py
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

import rcrnorm_pymc as rcr

# Both are in log10 for each SD of a column. The first is the prior scale of a typical gene's effect. The second limits
# the largest ones, which the counts of a gene at background would not.
TYPICAL, SLAB = 0.01, 0.5


def kept(study: rcr.Study, housekeepers: tuple[Any, Any]) -> TensorVariable:
    """Return the kept columns times their effects: what genes share, plus N(0, (global local_g)^2) within the slab."""
    shared, columns = rcr.shared_keep_effect(study), np.asarray(study.kept)
    overall = pm.HalfCauchy("global_scale", TYPICAL, dims="kept")[:, None]
    local = pm.HalfCauchy("local_scale", 1, dims=("kept", "gene"))
    share = pt.where(study.housekeeping & (study.relative_to == "housekeepers"), housekeepers[1], 1)
    scale = ((overall * local * share) ** -2 + SLAB**-2) ** -0.5 / columns.std(axis=0)[:, None]
    return columns @ pm.Normal("keep_effect", shared, scale, dims=("kept", "gene"))


model = replace(rcr.COUNT_BLOCKS, kept=kept)
