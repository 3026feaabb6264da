"""Block age or RIN explains phi, as the paper's discussion proposes. The sample sheet needs "block_age" or "RIN".

rcrnorm normalize INPUT --samples SHEET --out DIR --model models/degradation.py
"""

import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

import rcrnorm_pymc as rcr


def loading(study: rcr.Study) -> TensorVariable:
    """Return phi_i = slope (x_i - mean x) + N(0, sigma_phi^2). The slope is in log10 per unit of the column."""
    name = next((name for name in study.data.samples if str(name).lower() in ("block_age", "rin")), "block_age")
    column = study.column(name)
    if not pd.api.types.is_numeric_dtype(column) or column.nunique() < 2:
        raise rcr.InputError(f"The sample sheet's {name} must be numbers that differ between lanes. Check that column.")
    x = column.to_numpy(float)
    slope = pm.Normal("slope", 0, 1 / x.std())
    rest = pm.ZeroSumNormal("phi_rest", pm.Gamma("sigma_phi", 2, 4), dims="lane")
    return pm.Deterministic("phi", slope * (x - x.mean()) + rest, dims="lane")


model = rcr.Blocks(loading=loading)
