"""The formulas `keep` and `remove`: more columns of the regression, inside kappa and beside it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rcrnorm_pymc.count_model.model.design import by_sample, linked_lots
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, WarningMessage, listed
from rcrnorm_pymc.model.study import Study

# The share of a kept column's variance that the removed ones explain. Above the first, its variance inflation factor is
# over 5, the usual limit. Above the second, nothing is left of it.
LARGELY, WHOLLY = 0.8, 1 - 1e-8


def columns_of(cohort: Counts, verb: str, formula: str, new: Counts | None = None) -> tuple[pd.DataFrame, list, list]:
    """Return a formula's columns less their means over the cohort, or those of `new` lanes, with notes and warnings."""
    from rcrnorm_pymc.data.formulas import design_matrix  # formulaic takes half a second to import.

    if not isinstance(formula, str):
        raise InputError(f"{verb} is {formula!r}. Give a formula, as in {verb}='~ group'.")
    design = design_matrix(cohort, formula)
    if design.repeated:
        raise InputError(
            f"{verb} takes no term like (1 | {design.repeated}), because all its effects are shrunk anyway. Write "
            f"{design.repeated} itself, or C({design.repeated}) if its groups are labelled with numbers."
        )
    matrix = design.matrix if new is None else design.for_lanes(new)
    return matrix - design.matrix.mean(), design.notes, design.warnings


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


def with_formulas(study: Study, keep: str | None, remove: str | None) -> Study:
    """Return the study with the formulas' columns."""
    for verb, field, formula in (("keep", "kept", keep), ("remove", "removed", remove)):
        if formula is not None:
            columns, notes, warnings = columns_of(study.data, verb, formula)
            study = replace(study, **{field: columns}).told(notes, warnings)
    if study.removed is not None:
        if np.linalg.matrix_rank(study.removed) >= len(study.removed) - 1:
            raise InputError(
                f"{study.data.source}: remove={remove!r} has a column for every lane, so it would remove all "
                "differences between them. Name columns that group the lanes."
            )
        protected = "" if keep is None else f", apart from that of {keep!r}"
        study = study.told([f"Each gene's change with {remove!r} was taken out, and with it any real one{protected}."])
    return study if study.kept is None else study.told(warnings=_check_kept(study, study.kept))
