"""Measures of a normalization's accuracy. Tables are genes x lanes, and are matched by name."""

import numpy as np
import pandas as pd
from scipy import stats

from rcrnorm_pymc.errors import InputError


def _aligned(*tables: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the genes and the non-empty lanes that all tables have."""
    genes, lanes = tables[0].index, tables[0].columns
    for table in tables:
        genes, lanes = genes.intersection(table.index), lanes.intersection(table.dropna(axis=1, how="all").columns)
    if genes.empty or lanes.empty:
        raise InputError("The tables share no genes or no lanes. Give paired lanes the same name.")
    return [table.loc[genes, lanes] for table in tables]


def _row_correlation(x: pd.DataFrame, y: pd.DataFrame) -> pd.Series:
    """Return Pearson's correlation for each row; 0 for a constant row, which tells nothing."""
    u, v = (table.sub(table.mean(axis=1), axis=0) for table in (x, y))
    scale = np.sqrt((u**2).sum(axis=1) * (v**2).sum(axis=1))
    return (u * v).sum(axis=1) / scale.where(scale > 1e-12, np.inf)


def _describe(values: pd.Series) -> pd.Series:
    return pd.Series(
        [values.mean(), values.std(), *values.quantile([0.25, 0.5, 0.75])], ["mean", "sd", "q25", "q50", "q75"]
    )


def truth_correlation(expression: pd.DataFrame, truth: pd.DataFrame) -> pd.Series:
    """Return the mean, SD and quartiles over genes of each gene's Spearman correlation with the truth."""
    return _describe(_row_correlation(*(table.rank(axis=1) for table in _aligned(expression, truth))))


def paired_correlation(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Return the paper's Table 2: Pearson correlations between two data sets of the same samples.

    The rows are "gene" (each gene across lanes) and "lane" (each lane across genes); the columns are their mean,
    SD and quartiles.
    """
    x, y = _aligned(first, second)
    return pd.DataFrame({"gene": _describe(_row_correlation(x, y)), "lane": _describe(_row_correlation(x.T, y.T))}).T


def housekeeper_cv_test(expression: pd.DataFrame, housekeeping: pd.Series) -> pd.Series:
    """Return the paper's Table 3: whether the housekeepers vary less than the regular genes.

    Each gene's coefficient of variation is that of 10^expression, which no method's choice of unit can change.
    The result holds each class's mean CV, and Welch's "t" and two-sided "p" for their difference.
    """
    amounts = 10**expression
    cv, flags = amounts.std(axis=1) / amounts.mean(axis=1), housekeeping.loc[expression.index]
    if min(flags.sum(), (~flags).sum()) < 2:
        raise InputError("The test needs at least two housekeepers and two regular genes. Name more.")
    test = stats.ttest_ind(cv[flags], cv[~flags], equal_var=False)
    return pd.Series(
        {"cv_housekeeping": cv[flags].mean(), "cv_regular": cv[~flags].mean(), "t": test.statistic, "p": test.pvalue}
    )


def coverage(lower: pd.DataFrame, upper: pd.DataFrame, truth: pd.DataFrame, *, relative: bool = False) -> float:
    """Return the share of intervals that hold the truth; if `relative`, the truth less its gene's mean over lanes."""
    lower, upper, truth = _aligned(lower, upper, truth)
    truth = truth.sub(truth.mean(axis=1), axis=0) if relative else truth
    return float(((lower <= truth) & (truth <= upper)).to_numpy().mean())
