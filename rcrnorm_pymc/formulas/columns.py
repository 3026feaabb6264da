"""Prepare the columns of the sample sheet that a formula reads, and say how each was taken."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from rcrnorm_pymc.data.counts import Counts, as_label
from rcrnorm_pymc.errors import InputError, WarningMessage, listed, nearest
from rcrnorm_pymc.formulas.text import Use

LABEL_WORDS = {
    *("patient", "subject", "donor", "mouse", "animal", "pair", "id", "sample", "case"),
    *("batch", "lot", "run", "plate", "cartridge", "site", "group", "cluster", "replicate", "type", "subtype"),
}


def _no_such_level(name: str, level: object, present: Iterable[object]) -> InputError:
    groups = sorted(set(map(str, present)))
    hint = nearest(level, groups) if str(level) not in groups else " Write numbers without quotes, and text with them."
    return InputError(f"No lane has the {name} {level!r}.{hint} The groups of {name} are {listed(groups, 20)}.")


def check_levels(use: Use, sheet: pd.DataFrame) -> None:
    """Refuse levels and baselines in a formula that do not match the lanes' groups."""
    if use.levels is None and use.baseline is None:
        return
    name, values = use.columns[0], sheet[use.columns[0]]
    for level in (*(use.levels or ()), use.baseline):
        if level is not None and level not in set(values):
            raise _no_such_level(name, level, values)
    if use.levels is not None and len(others := values[~values.isin(use.levels)]):
        raise InputError(
            f"The formula's levels of {name} leave out {listed(others.unique())}, the group of {listed(others.index)}. "
            "Add it to the levels, or leave those lanes out (--exclude)."
        )


def find_level(name: str, wanted: object, levels: Iterable[object]) -> object:
    """Return the group of a column that the user means, whether it was given as text or as a number."""
    by_label = {as_label(level): level for level in levels}
    if isinstance(wanted, str) and wanted in levels:  # Two groups may differ in their spaces alone.
        return wanted
    if as_label(wanted) not in by_label:
        raise _no_such_level(name, wanted, by_label)
    return by_label[as_label(wanted)]


def is_level(wanted: object, levels: Iterable[object]) -> bool:
    """Return whether `find_level` would find a group."""
    return as_label(wanted) in map(as_label, levels)


def _as_groups(values: pd.Series, baseline: object) -> pd.Series:
    """Return a column as categories, with the baseline first."""
    groups = pd.Series(pd.Categorical(values).remove_unused_categories(), values.index)
    if baseline is None:
        return groups
    first = find_level(str(values.name), baseline, groups.cat.categories)
    return groups.cat.reorder_categories([first, *(level for level in groups.cat.categories if level != first)])


def complete_columns(data: Counts, names: Iterable[str], remedy: str) -> pd.DataFrame:
    """Return the named columns, or refuse if one has gaps. `remedy` is the option that leaves such lanes out."""
    sheet = pd.DataFrame({name: data.column(name) for name in names}, data.lanes)
    for name, gaps in sheet.isna().items():
        if gaps.any():
            raise InputError(
                f"{data.source}: the sample sheet gives no {name} for lane {listed(data.lanes[gaps])}. "
                f"Fill it in, or leave those lanes out ({remedy})."
            )
    return sheet


def with_groups(sheet: pd.DataFrame, baseline: Mapping[str, object]) -> pd.DataFrame:
    """Return a formula's columns, with those of text, and those that have a baseline, as categories."""
    sheet, names = sheet.copy(), list(sheet)
    if unknown := [name for name in baseline if name not in names]:
        raise InputError(
            f"A baseline is given for {unknown[0]!r}, which is not in the formula.{nearest(unknown[0], names)} "
            f"The formula's columns are {listed(names)}."
        )
    if constant := [name for name in sheet if sheet[name].nunique() < 2]:
        raise InputError(
            f"{listed(constant)} is the same in every lane, so it has no effect. Take it out of the formula."
        )
    for name in {*sheet.select_dtypes(exclude="number"), *baseline}:
        sheet[name] = _as_groups(sheet[name], baseline.get(name))
    return sheet


def _looks_like_labels(values: pd.Series) -> bool:
    distinct = np.unique(values)
    if (distinct % 1).any() or (len(distinct) == 2 and np.ptp(distinct) == 1):  # Either reading gives the same effect.
        return False
    words = set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(values.name)).lower()))
    is_counted_off = np.ptp(distinct) < 1.3 * len(distinct) and values.duplicated(keep=False).mean() > 0.9
    return bool(is_counted_off or (words & LABEL_WORDS and not words & {"age", "time", "days", "weight", "size"}))


def doubts(sheet: pd.DataFrame, numbers: Iterable[str]) -> tuple[list[str], list[WarningMessage]]:
    """Return notes on the columns that were taken as numbers, and warnings of those that may be misread."""
    notes, warnings = [], []
    for name in numbers:
        notes.append(f"The column {name} is taken as a number, and not as labels of groups.")
        if _looks_like_labels(sheet[name]):
            quoted = name if name.isidentifier() else f"`{name}`"
            text = (
                f"The column {name} looks like labels ({listed(np.unique(sheet[name]), 4)}), but it is taken as a "
                f"number with one slope. If they are labels, write C({quoted}), or (1 | {quoted}) for patients."
            )
            warnings.append(WarningMessage(text, "labels_as_numbers"))
    for name in sheet.select_dtypes("category"):
        levels = sheet[name].cat.categories.astype(str)
        if (alike := levels.str.strip().str.casefold().duplicated(keep=False)).any():
            text = (
                f"The groups {listed(map(repr, levels[alike]))} of {name} are spelled almost alike, but are taken as "
                "different groups. If they are one, correct the sample sheet."
            )
            warnings.append(WarningMessage(text, "similar_labels"))
    return notes, warnings
