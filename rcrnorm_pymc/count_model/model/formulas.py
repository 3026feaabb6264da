"""The formulas `keep` and `remove`: more columns of the regression, inside kappa and beside it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rcrnorm_pymc.count_model.model.design import by_sample, linked_lots
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, WarningMessage, listed
from rcrnorm_pymc.study import Study

if TYPE_CHECKING:
    from rcrnorm_pymc.formulas.matrix import DesignMatrix

# The share of a kept column's variance that the removed ones explain. Above the first, its variance inflation factor is
# over 5, the usual limit. Above the second, nothing is left of it.
LARGELY, WHOLLY = 0.8, 1 - 1e-8
FAR_OUTSIDE = 1.0  # In SDs of the cohort's column. A new lane of the same population hardly ever lies so far beyond it.
NEW_REMOVED_GROUP = (
    "They were corrected as an average lane of the reference is, so the effect of their own group is still in their "
    "values, and not in their SDs."
)


def _design(data: Counts, verb: str, formula: str, optional: pd.Index) -> DesignMatrix:
    """Return a formula's design over a cohort, without those `optional` lanes that lack one of its values."""
    from rcrnorm_pymc.formulas.matrix import design_matrix, incomplete_lanes  # formulaic takes half a second to import.

    if not isinstance(formula, str):
        raise InputError(f"{verb} is {formula!r}. Give a formula, as in {verb}='~ group'.")
    left_out = incomplete_lanes(data, formula).index.intersection(optional)
    design = design_matrix(data.select(data.lanes.difference(left_out, sort=False)), formula)
    if design.repeated:
        raise InputError(
            f"{verb} takes no term like (1 | {design.repeated}), because all its effects are shrunk anyway. Write "
            f"{design.repeated} itself, or C({design.repeated}) if its groups are labelled with numbers."
        )
    return design


def _numbers_of_new_lanes(design: DesignMatrix, values: pd.Series, source: str) -> tuple[pd.Series, list[str]]:
    """Return a numeric column as the formula can take it, with warnings of values beyond the cohort's."""
    name, own, numbers = str(values.name), design.sheet[values.name], pd.to_numeric(values, errors="coerce")
    if len(text := values[numbers.isna() & values.notna()]):
        raise InputError(
            f"{source}: the {name} of lane {text.index[0]} is {text.iloc[0]!r}, but the reference takes {name} as a "
            "number. Correct the sample sheet."
        )
    inside, span, warnings = numbers.clip(own.min(), own.max()), f"from {own.min():g} to {own.max():g}", list[str]()
    is_far = (numbers - inside).abs() > FAR_OUTSIDE * own.std()
    if is_far.any():
        lanes = listed(f"{lane} ({value:g})" for lane, value in numbers[is_far].items())
        message = (
            f"The {name} of these lanes lies far outside the reference's range, which is {span}: {lanes}. Their values "
            f"may be far off. Check that {name} is in the same unit as in the reference."
        )
        warnings.append(WarningMessage(message, "outside_range", "serious"))
    if name not in design.spline_columns():
        return numbers, warnings
    if (is_beyond := (numbers - inside).abs() > 0).any():
        message = (
            f"The spline of {name} reaches only {span}, so these lanes were given its value at the nearer end: "
            f"{listed(numbers.index[is_beyond])}."
        )
        warnings.append(WarningMessage(message, "outside_range"))
    return inside, warnings


def columns_of_new_lanes(cohort: Counts, verb: str, formula: str, new: Counts) -> tuple[pd.DataFrame, list, list]:
    """Return a formula's columns for new lanes, less their means over the cohort, with notes and warnings.

    A kept column is NaN in a lane that lacks its value, as a patient may lack a diagnosis.
    """
    from rcrnorm_pymc.formulas.columns import complete_columns, is_level

    design, notes, warnings = _design(cohort, verb, formula, cohort.lanes), list[str](), list[str]()
    if verb == "remove":
        complete_columns(new, design.sheet, "--exclude")  # Refuses a lane that lacks a value.
    sheet, is_unknown = {}, pd.DataFrame(False, new.lanes, design.matrix.columns)
    for name, own in design.sheet.items():
        is_there = name in new.samples or name in new.attributes
        values = new.column(name) if is_there else pd.Series(np.nan, new.lanes, name=name)
        if len(lacking := new.lanes[values.isna()]):
            notes.append(f"The {name} of these lanes is not given, so it was taken as unknown: {listed(lacking)}.")
        if name in design.levels:
            is_new = values.notna() & ~np.array([is_level(cell, design.levels[name]) for cell in values])
            if is_new.any():
                outcome = NEW_REMOVED_GROUP if verb == "remove" else "It was taken as unknown."
                message = (
                    f"No lane of the reference has the {name} {listed(values[is_new].unique())}, which these lanes "
                    f"have: {listed(new.lanes[is_new])}. The reference has {listed(design.levels[name])}. {outcome}"
                )
                warnings.append(WarningMessage(message, "new_group"))
            values = values.astype(object).mask(is_new)
        else:
            values, of_range = _numbers_of_new_lanes(design, values, new.source)
            warnings += of_range
        is_unknown.loc[values.isna(), design.depends_on(name)] = True
        sheet[name] = values.mask(values.isna(), own.iloc[0])  # Any value serves, because its columns are blanked.
    columns = design.for_rows(pd.DataFrame(sheet)) - design.matrix.mean()
    return columns.mask(is_unknown, 0.0 if verb == "remove" else np.nan), notes, warnings


def _explained(columns: pd.DataFrame, others: np.ndarray) -> pd.Series:
    """Return the share of each centred column's variance that least squares on some other columns explains."""
    others = np.column_stack([np.ones(len(columns)), others])
    return 1 - (columns - others @ np.linalg.lstsq(others, columns)[0]).var() / columns.var()


def _check_kept(study: Study, kept: pd.DataFrame) -> list[str]:
    """Refuse kept columns that cannot be told from what is removed, and return warnings of those that hardly can."""
    differs = ~np.isclose(kept, by_sample(kept.to_numpy(), study.sample_codes))
    if differs.any():
        raise InputError(
            f"{study.data.source}: the replicates {listed(kept.index[differs.any(axis=1)])} hold the same RNA, but "
            f"differ in {listed(kept.columns[differs.any(axis=0)])}. Check the sample sheet, or move that to remove."
        )
    # Bridges tell the effects of linked lots from anything that is kept, so only the groups of linked lots count.
    group = linked_lots(study.sample_codes, study.lot_codes)[study.lot_codes]
    removed = pd.get_dummies(group, drop_first=True, dtype=float).set_axis(kept.index)
    removed.columns = [getattr(study.lot, "name", "")] * removed.shape[1]
    removed = pd.concat([study.removed, removed], axis=1)
    share, names = _explained(kept, removed.to_numpy()), listed(removed.columns.unique())
    if (share > WHOLLY).any():
        raise InputError(
            f"{study.data.source}: {listed(share.index[share > WHOLLY])} is to be kept, but is confounded with what is "
            f"removed ({names}), so nothing can tell their effects apart. Leave one of them out."
        )
    return [
        WarningMessage(
            f"What is removed ({names}) explains {share[name]:.0%} of {name}, which is to be kept. Their effects are "
            "hard to tell apart, so part of a real difference may be removed, or part of an unwanted one kept.",
            "confounded",
        )
        for name in share.index[share > LARGELY]
    ]


def with_formulas(study: Study, keep: str | None, remove: str | None, calibration_wells: pd.Index) -> Study:
    """Return the study with the formulas' columns, less their means. A calibration well without a value has zeros."""
    for verb, field, formula in (("keep", "kept", keep), ("remove", "removed", remove)):
        if formula is not None:
            design = _design(study.data, verb, formula, calibration_wells)
            columns = (design.matrix - design.matrix.mean()).reindex(study.data.lanes, fill_value=0.0)
            study = replace(study, **{field: columns}).told(design.notes, design.warnings)
    if study.removed is not None:
        if np.linalg.matrix_rank(study.removed) >= len(study.removed) - 1:
            raise InputError(
                f"{study.data.source}: remove={remove!r} has a column for every lane, so it would remove all "
                "differences between them. Name columns that group the lanes."
            )
        protected = "" if keep is None else f", apart from that of {keep!r}"
        study = study.told([f"Each gene's change with {remove!r} was taken out, and with it any real one{protected}."])
    return study if study.kept is None else study.told(warnings=_check_kept(study, study.kept))
