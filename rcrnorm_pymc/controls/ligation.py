"""What is special to miRNA panels, whose targets are ligated to a tag before they are counted."""

import re

import numpy as np
import pandas as pd

from rcrnorm_pymc.data.counts import Counts

FACTOR = re.compile(r"\|\s*(0?\.\d+)\s*(\[.*\])?$")
MIRNA = re.compile(r"\s*(\w{3,5}[-._])?(mir|let)[-._]?(\d|[a-z]+\d*-)", re.IGNORECASE)


def has_mrna_housekeepers(data: Counts) -> bool:
    """Return whether this is a miRNA panel whose housekeepers are the vendor's mRNAs, and not the user's choice."""
    is_mirna, marked = np.array([bool(MIRNA.match(name)) for name in data.genes.index]), data.housekeeping.to_numpy()
    return 2 * is_mirna.sum() > (~marked).sum() and not is_mirna[marked].any() and not data.housekeepers_named


def ligation_factors(data: Counts) -> np.ndarray:
    """Return the number after the pipe in each gene's name, as in ``hsa-miR-21-5p|0.024``, or 0 if there is none."""
    return np.array([float(found[1]) if (found := FACTOR.search(name)) else 0.0 for name in data.genes.index])


def strongest_positive(data: Counts) -> np.ndarray:
    """Return each lane's count of POS_A, which those numbers are shares of. It is 0 without a titration."""
    if not data.has_titration:
        return np.zeros(len(data.lanes))
    return data.positive.loc[data.concentration.idxmax()].to_numpy(float)


def ligation_controls(data: Counts) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the counts of the positive ligation controls, from LIG_POS_A down, and of the negative ones."""
    table = data.ligation.sort_index()
    is_positive = np.array(["POS" in str(name).upper() for name in table.index], bool)
    return table[is_positive], table[~is_positive]
