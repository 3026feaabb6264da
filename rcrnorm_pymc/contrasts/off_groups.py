"""The groups of a comparison in which a gene is off, and what to compare instead if that leaves nothing to measure."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.contrasts.comparisons import Comparison, contrast
from rcrnorm_pymc.contrasts.design import Design
from rcrnorm_pymc.data.counts import as_label
from rcrnorm_pymc.data.shell import pastable
from rcrnorm_pymc.errors import InputError, WarningMessage, listed

LEAST_WEIGHT = 0.1  # A group takes part in a comparison if it has this share of the largest group's weight.
MOST_NAMED = 30


class OffGroups(NamedTuple):
    """The groups that take part in a comparison.

    Each has a condition, which gives its value in each column of groups, and a `weight` in the estimate. `is_off` says
    whether a gene lies at background in most of a group's lanes, as group x gene.
    """

    conditions: list[dict[str, object]]
    weight: np.ndarray
    is_off: np.ndarray

    @property
    def is_plain(self) -> bool:
        """Whether one group is compared with one other."""
        return len(self.weight) <= 2

    @property
    def raises(self) -> np.ndarray:
        """Whether each gene is off in a group that is subtracted, so that its change may be far higher."""
        return self.is_off[self.weight < 0].any(axis=0)

    @property
    def lowers(self) -> np.ndarray:
        """Whether each gene is off in a group that is added, so that its change may be far lower."""
        return self.is_off[self.weight > 0].any(axis=0)


class Instead(NamedTuple):
    """A plain `comparison` of two groups, the `option` that asks for it, and the `genes` that it calls."""

    comparison: Comparison
    option: str
    genes: pd.Index


def off_groups(design: Design, comparison: Comparison, at_background: pd.DataFrame) -> OffGroups:
    """Group the lanes by the columns of the blocks that a comparison draws on. A number splits them in two."""
    coded, lane_weights = design.coded, design.lane_weights(comparison.weights)
    is_used = abs(comparison.weights) > 1e-9 * abs(comparison.weights).max()
    columns = [name for block in design.blocks if is_used[block.positions].any() for name in block.columns]
    of_groups = [name for name in columns if name in coded.levels]
    side = (lane_weights > 0) & (len(of_groups) < len(columns))
    group = pd.MultiIndex.from_arrays([side, *(coded.sheet[name] for name in of_groups)]).factorize()[0]
    weight, first_lane = np.bincount(group, lane_weights), np.unique(group, return_index=True)[1]
    takes_part = abs(weight) > LEAST_WEIGHT * abs(weight).max()
    conditions = [{name: coded.sheet[name].iloc[lane] for name in of_groups} for lane in first_lane[takes_part]]
    return OffGroups(
        conditions, weight[takes_part], (at_background.T.groupby(group).mean() > 0.5).to_numpy()[takes_part]
    )


def comparisons_instead(
    design: Design, groups: OffGroups, is_open: pd.Series, calls: Callable[[Comparison], pd.Series]
) -> list[Instead]:
    """Return plain comparisons that call some of the genes for which background leaves both ends open.

    Each sets a group in which such genes are on against one in which they are off, and differs in one column.
    """
    if groups.is_plain:
        return []
    found, left = [], is_open.copy()
    for on, off in permutations(range(len(groups.weight)), 2):
        first, second = groups.conditions[on], groups.conditions[off]
        is_switched = left & ~groups.is_off[on] & groups.is_off[off]
        if not is_switched.any() or sum(first[name] != second[name] for name in first) != 1:
            continue
        with suppress(InputError):  # The formula may see no difference between these two.
            plain = contrast(design, first, second)
            if (is_found := is_switched & calls(plain)).any():
                sides = (",".join(f"{k}={as_label(v)}" for k, v in side.items()) for side in (first, second))
                found.append(Instead(plain, pastable("--contrast", *sides), left.index[is_found]))
                left &= ~is_found
    return found


def unmeasured_warning(instead: Mapping[str, list[Instead]]) -> list[WarningMessage]:
    """Name the genes for which the named comparisons cannot be measured, with the plain comparisons that find them."""
    by_advice: dict[tuple[str, str], dict[str, None]] = {}
    for plain, option, genes in (each for found in instead.values() for each in found):
        by_advice.setdefault((plain.direction.words, option), {}).update(dict.fromkeys(genes))
    if not by_advice:
        return []
    advice = [
        f"The contrast of {words}{f' ({option})' * bool(option)} finds {listed(genes, MOST_NAMED)}."
        for (words, option), genes in by_advice.items()
    ]
    text = (
        f"For some genes {listed((name for name in instead if instead[name]), 4)} cannot be measured. They are on in "
        "some of its groups but at background in two or more, and the ratio of two signals at background is unknown. "
        'So they are not called, however differently the groups respond, and their bound is "both". Compare two groups '
        f"at a time instead. {' '.join(advice)}"
    )
    return [WarningMessage(text, "not_measurable", option=" ".join(option for _, option in by_advice if option))]
