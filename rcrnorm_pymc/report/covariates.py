"""The effects of a fit's `keep` and `remove` formulas, as tables."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.inference.results.fit import Fit
from rcrnorm_pymc.model.expression import LOG2_OF_10

ROLES = {"keep_effect": "kept in the values", "remove_effect": "removed from the values"}
NAMED_GENES = 5


class CovariateEffects(NamedTuple):
    """A `summary` with a row for each column of the formulas, and each gene's log2 effects `by_gene`."""

    summary: pd.DataFrame
    by_gene: pd.DataFrame


def covariate_effects(fit: Fit) -> CovariateEffects | None:
    """Return the effects of the fit's formulas, if it has any."""
    posterior, rows, means = fit.idata["posterior"], {}, {}
    for name in (name for name in ROLES if name in posterior):
        effects = LOG2_OF_10 * posterior[name]
        for column in effects[effects.dims[2]].to_numpy():
            draws = effects.sel({effects.dims[2]: column})
            lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
            means[column] = mean = draws.mean(("chain", "draw")).to_series()
            is_clear = (lower > 0) | (upper < 0)
            rows[column] = {
                "role": ROLES[name],
                "median size of a gene's log2 effect": mean.abs().median(),
                "genes whose 95% interval excludes 0": int(is_clear.sum()),
                "the largest of those": listed(mean[is_clear].abs().nlargest(NAMED_GENES).index),
            }
    return CovariateEffects(pd.DataFrame.from_dict(rows, orient="index"), pd.DataFrame(means)) if rows else None
