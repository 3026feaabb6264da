"""Block age or RIN explains phi, as the paper's discussion proposes. The sample sheet needs "block_age" or "RIN".

rcrnorm normalize INPUT --samples SHEET --out DIR --model models/degradation.py
"""

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy.linalg import null_space

import rcrnorm_pymc as rcr


def loading(study: rcr.Study) -> TensorVariable:
    """Return phi_i = slope (x_i - mean x) + N(0, sigma_phi^2). The slope is in log10 per unit of the column."""
    name = next((name for name in study.data.samples if str(name).lower() in ("block_age", "rin")), "block_age")
    column = study.column(name)
    if not pd.api.types.is_numeric_dtype(column) or column.nunique() < 2:
        raise rcr.InputError(f"The sample sheet's {name} must be numbers that differ between lanes. Check that column.")
    x = column.to_numpy(float)
    slope = pm.Normal("slope", 0, 1 / x.std())
    # The counts pin down phi, so NUTS moves phi itself, in the directions that keep its sum at zero. If it moved the
    # residuals, each of them would have to follow every change of the slope.
    directions = null_space(np.ones((1, len(x))))
    along = pm.Normal("phi_along", slope * (x @ directions), pm.Gamma("sigma_phi", 2, 4))
    return pm.Deterministic("phi", directions @ along, dims="lane")


model = rcr.Blocks(loading=loading)
