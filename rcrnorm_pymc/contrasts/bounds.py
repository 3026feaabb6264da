"""What may be said of a change's size, when background leaves one or both ends of its interval open.

The report's words, its sorting and the plots all take it from here.
"""

import numpy as np
import pandas as pd

MEASURED, AT_LEAST, AT_MOST, UNKNOWN = "measured", "at least", "at most", "unknown"


def stated_changes(table: pd.DataFrame) -> pd.DataFrame:
    """Return the "kind" of statement that each row of a comparison supports, and its signed "log2_size".

    The table's "bound" names the end of the interval that holds. If that is the end nearer to zero, the change is at
    least that large, and if it is the farther one, at most. The size is unknown, and missing, if neither end holds,
    or if the interval leaves even the sign open.
    """
    bound, lower, upper = table["bound"], table["lower"], table["upper"]
    end = lower.where(bound == "lower", upper)
    is_unknown = (bound == "both") | (lower * upper <= 0)
    is_near_end = (bound == "lower") == (lower > 0)
    cases = [bound == "", is_unknown, is_near_end]
    kind = np.select(cases, [MEASURED, UNKNOWN, AT_LEAST], AT_MOST)
    size = np.select(cases[:2], [table["log2_fold_change"], np.nan], end)
    return pd.DataFrame({"kind": kind, "log2_size": size}, table.index)
