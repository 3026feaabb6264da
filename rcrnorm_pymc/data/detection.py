"""The one rule for "at background": for a count, for a gene and for a whole lane."""

import numpy as np
import pandas as pd

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.ligation import ligation_factors, strongest_positive
from rcrnorm_pymc.data.negatives import estimate_background

LIMIT_SDS = 3  # The usual limit of detection of analytical chemistry.
# A lane of water has a few sticky probes above the limit, but not the genes that are strongest in the other lanes.
STICKY_SHARE, STRONGEST_GENES, STRONGEST_SHARE = 0.1, 10, 0.25


def at_background(data: Counts, cohort: Counts | None = None) -> pd.DataFrame:
    """Return whether each count lies within three SDs of its lane's background, as genes x lanes.

    The background and its SD are those of the negative controls. They borrow from the `cohort` (default: these lanes).
    """
    level, dispersion = estimate_background(data, cohort)
    expected = level + np.outer(ligation_factors(data), strongest_positive(data))
    return data.genes <= expected + LIMIT_SDS * np.sqrt(expected + dispersion * expected**2)


def genes_at_background(data: Counts) -> np.ndarray:
    """Return whether each gene is at background in most of the lanes."""
    return at_background(data).mean(axis=1).to_numpy() > 0.5


def lanes_at_background(data: Counts, cohort: Counts | None = None) -> np.ndarray:
    """Return whether each lane has no signal, as a lane of water has none."""
    is_above, cohort = ~at_background(data, cohort).to_numpy(), cohort or data
    by_strength = np.argsort(-cohort.genes.median(axis=1).to_numpy())
    strongest = by_strength[~genes_at_background(cohort)[by_strength]][:STRONGEST_GENES]
    lacks_strongest = is_above[strongest].sum(axis=0) <= STRONGEST_SHARE * len(strongest)
    return lacks_strongest & (is_above.mean(axis=0) < STICKY_SHARE)
