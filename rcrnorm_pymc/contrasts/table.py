"""From estimates to the rows of the result: intervals, bounds, probabilities and calls."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from rcrnorm_pymc.model.expression import LOG2_OF_10

if TYPE_CHECKING:  # The plots import this module, and should not wait for formulaic.
    from rcrnorm_pymc.contrasts.gene_tests import Estimates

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


# The p-values of changed genes are taken to have the distribution function p^a. The odds of the local false discovery
# rate are then those of the q-value over a (Efron 2005). This a suits changes of about three standard errors.
LEHMANN_POWER = 0.25


class Change(NamedTuple):
    """One comparison of each gene or set, in log10: a t distribution with one scale toward zero and one away from it.

    `raises` and `lowers` say whether lanes at background leave room for a much higher or a much lower change. It
    `is_plain` if it compares two groups, and no more.
    """

    estimates: Estimates
    inward: np.ndarray
    outward: np.ndarray
    raises: np.ndarray
    lowers: np.ndarray
    is_plain: bool


def calls(p_value: np.ndarray, about: pd.DataFrame, fdr: float) -> pd.DataFrame:
    """Return the p-values, q-values and calls, for the rows of `about` that are "shown".

    `about` also gives each row's "mean_count", and says whether it is "at_background" in all lanes.
    """
    q_value = np.ones(len(about))
    if (testable := (about["shown"] & ~about["at_background"]).to_numpy()).any():
        q_value[testable] = stats.false_discovery_control(p_value[testable])
    tests = pd.DataFrame({"p_value": p_value, "q_value": q_value, "called": q_value <= fdr}, about.index)
    return tests.join(about.drop(columns="shown"))[about["shown"]]


def tabulate(change: Change, about: pd.DataFrame, direction: str, fdr: float, size: float) -> pd.DataFrame:
    """Return the rows of one comparison."""
    shown, tests = about["shown"].to_numpy(), calls(change.estimates.p_value, about, fdr)
    value, inward, outward = (LOG2_OF_10 * part[shown] for part in (change.estimates.value[:, 0], *change[1:3]))
    below, above = np.where(value > 0, (inward, outward), (outward, inward))
    freedom = change.estimates.freedom[shown]

    def chance_below(limit: float) -> np.ndarray:
        return special.stdtr(freedom, (limit - value) / np.where(limit < value, below, above))

    changed = LEHMANN_POWER * (1 - tests["q_value"]) / (LEHMANN_POWER * (1 - tests["q_value"]) + tests["q_value"])
    reach, other_sign = special.stdtrit(freedom, 0.975), tests["p_value"] / 2
    raises, lowers = change.raises[shown], change.lowers[shown]
    # Many lanes just under the limit of detection can still show which of two groups has more, and at least how much.
    is_settled = change.is_plain & raises & lowers & (other_sign < 0.025).to_numpy()
    bound = np.where(is_settled, np.where(value > 0, 1, 2), raises + 2 * lowers)
    columns = {
        "log2_fold_change": value,
        "lower": value - reach * below,
        "upper": value + reach * above,
        "p_up": changed * np.where(value > 0, 1 - other_sign, other_sign),
        "p_down": changed * np.where(value > 0, other_sign, 1 - other_sign),
        "p_exceeds": changed * (chance_below(-size) + 1 - chance_below(size)),
        **{name: tests[name] for name in ("q_value", "called", "p_value", "mean_count", "at_background")},
        "direction": direction,
        "bound": np.array(["", "lower", "upper", "both"])[bound],
    }
    table = pd.DataFrame(columns, tests.index)
    return table.join(tests.drop(columns=table.columns, errors="ignore"))
