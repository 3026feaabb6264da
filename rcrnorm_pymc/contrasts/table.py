"""From estimated changes to the rows of the result: intervals, probabilities and calls."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special, stats

from rcrnorm_pymc.contrasts.effects import Changes
from rcrnorm_pymc.model.expression import LOG2_OF_10


def _rows(changes: Changes, k: int, mean_count: pd.Series, shown: np.ndarray, fdr: float, size: float) -> pd.DataFrame:
    """Return the rows of one term."""
    change, error, outward = (LOG2_OF_10 * e[:, k] for e in (changes.estimate, changes.error, changes.outward_error))
    freedom, changed = changes.freedom[:, k], changes.changed[:, k]
    below, above = np.where(change > 0, (error, outward), (outward, error))

    def chance_below(limit: float) -> np.ndarray:
        return special.stdtr(freedom, (limit - change) / np.where(limit < change, below, above))

    p_value, q_value = 2 * special.stdtr(freedom, -abs(change) / error), np.ones(len(change))
    if (testable := shown & ~changes.at_background).any():
        q_value[testable] = stats.false_discovery_control(p_value[testable])
    reach = special.stdtrit(freedom, 0.975)
    columns = {
        "log2_fold_change": change,
        "lower": change - reach * below,
        "upper": change + reach * above,
        "p_up": changed * (1 - chance_below(0)),
        "p_down": changed * chance_below(0),
        "p_exceeds": changed * (chance_below(-size) + 1 - chance_below(size)),
        "q_value": q_value,
        "called": q_value <= fdr,
        "p_value": p_value,
        "mean_count": mean_count,
        "at_background": changes.at_background,
    }
    return pd.DataFrame(columns, mean_count.index)[shown]


def tabulate(
    changes: Changes, directions: Mapping[str, str], mean_count: pd.Series, shown: np.ndarray, fdr: float, size: float
) -> pd.DataFrame:
    """Return a row for each tested term and each gene or set that is `shown`. `mean_count` also names them."""
    tables = {term: _rows(changes, k, mean_count, shown, fdr, size) for k, term in enumerate(directions)}
    table = pd.concat(tables, names=["term", mean_count.index.name])
    return table.assign(direction=table.index.get_level_values("term").map(directions))
