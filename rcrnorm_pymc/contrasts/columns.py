"""Prepare the columns of the sample sheet that a formula reads, and say how each was taken."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from rcrnorm_pymc.contrasts.formula import Use
from rcrnorm_pymc.errors import InputError, listed, nearest
from rcrnorm_pymc.model.study import Study, as_labels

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


def _as_groups(values: pd.Series, baseline: object) -> pd.Series:
    """Return a column as categories, with the baseline first."""
    groups = pd.Series(pd.Categorical(values).remove_unused_categories(), values.index)
    if len(alone := groups[~groups.duplicated(keep=False)]):
        raise InputError(
            f"The group {listed(alone)} of {values.name} has only one lane ({listed(alone.index)}), so its effect "
            "cannot be told from noise. Merge it with another group, or leave the lane out. If these are patients, "
            f"write (1 | {values.name})."
        )
    if baseline is None:
        return groups
    levels = list(groups.cat.categories)
    *labels, wanted = as_labels(pd.Series([*levels, baseline], dtype=object))
    if wanted not in labels:
        raise _no_such_level(str(values.name), baseline, labels)
    return groups.cat.reorder_categories([levels.pop(labels.index(wanted)), *levels])


def read_columns(study: Study, names: list[str], baseline: Mapping[str, object]) -> pd.DataFrame:
    """Return the named columns. Those of text, and those with a baseline, become categories."""
    if unknown := [name for name in baseline if name not in names]:
        raise InputError(
            f"A baseline is given for {unknown[0]!r}, which is not in the formula.{nearest(unknown[0], names)} "
            f"The formula's columns are {listed(names)}."
        )
    sheet = pd.DataFrame({name: study.column(name) for name in names}, study.data.lanes)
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


def doubts(sheet: pd.DataFrame, numbers: Iterable[str]) -> tuple[list[str], list[str]]:
    """Return notes on the columns that were taken as numbers, and warnings of those that may be misread."""
    notes, warnings = [], []
    for name in numbers:
        notes.append(f"The column {name} is taken as a number, and not as labels of groups.")
        if _looks_like_labels(sheet[name]):
            quoted = name if name.isidentifier() else f"`{name}`"
            warnings.append(
                f"The column {name} looks like labels ({listed(np.unique(sheet[name]), 4)}), but it is taken as a "
                f"number with one slope. If they are labels, write C({quoted}), or (1 | {quoted}) for patients."
            )
    for name in sheet.select_dtypes("category"):
        levels = sheet[name].cat.categories.astype(str)
        if (alike := levels.str.strip().str.casefold().duplicated(keep=False)).any():
            warnings.append(
                f"The groups {listed(map(repr, levels[alike]))} of {name} are spelled almost alike, but are taken as "
                "different groups. If they are one, correct the sample sheet."
            )
    return notes, warnings
