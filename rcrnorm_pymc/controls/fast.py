"""Normalization by least squares alone."""

import pandas as pd

from rcrnorm_pymc.controls.detection import usable
from rcrnorm_pymc.controls.least_squares import DEFAULT_TRANSFORM, Transform, crude_estimates
from rcrnorm_pymc.data.counts import Counts


def fast_estimate(data: Counts, *, centred: bool = False, transform: Transform = DEFAULT_TRANSFORM) -> pd.DataFrame:
    """Normalize without sampling, as the R package's fast method does.

    Each gene is read off its lane's least-squares line, and the lane effects of a two-way ANOVA over the
    regular genes are subtracted.

    Parameters
    ----------
    data : Counts
        The raw counts.
    centred : bool, default False
        Return the ANOVA's residuals as R does, without the gene means added back.
    transform : str or callable, default "log10(x+1)"
        How counts become Y.

    Returns
    -------
    pandas.DataFrame
        Genes x lanes, in log10 fM, or in log10 counts without a titration. A lane that cannot be calibrated is an
        empty column.
    """
    kept = usable(data)
    crude = crude_estimates(kept, transform)
    values = crude.x_gene - crude.phi
    if centred:
        values = values - values.mean(axis=1, keepdims=True)
    return pd.DataFrame(values, kept.genes.index, kept.lanes).reindex(columns=data.lanes)
