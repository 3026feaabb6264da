"""From a formula and a sample sheet to a design matrix that can be estimated."""

import warnings

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.model.study import Study


def design_matrix(study: Study, formula: str) -> pd.DataFrame:
    """Return the formula's columns but for the intercept, one row per lane."""
    try:
        parsed = Formula(formula)
        if not isinstance(parsed, SimpleFormula):
            raise InputError(f"The formula {formula!r} must have a right side only, as in '~ region + diagnosis'.")
        names = sorted(str(name) for name in parsed.required_variables)
        # A dotted name is a column if the sheet has it, and otherwise a function such as np.log.
        sheet = pd.DataFrame(
            {name: study.column(name) for name in names if not name.startswith("np.")}, study.data.lanes
        )
        for name in sheet.select_dtypes(exclude="number"):
            sheet[name] = pd.Categorical(sheet[name]).remove_unused_categories()
            if len(alone := sheet[name][~sheet[name].duplicated(keep=False)]):
                raise InputError(
                    f"The group {listed(alone)} of {name} has only one lane ({listed(alone.index)}), so its effect "
                    "cannot be told from noise. Merge it with another group, or leave the lane out."
                )
        if constant := [name for name in sheet if sheet[name].nunique() < 2]:
            raise InputError(
                f"{listed(constant)} is the same in every lane, so it has no effect. Take it out of the formula."
            )
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            matrix = pd.DataFrame(parsed.get_model_matrix(sheet, na_action="ignore"), dtype=float)
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"The formula {formula!r} cannot be used: {reason} Write it like '~ region + diagnosis'."
        ) from error
    if "Intercept" not in matrix or matrix.shape[1] < 2:
        raise InputError(f"The formula {formula!r} needs its intercept and at least one column, as in '~ group'.")
    if len(gaps := matrix.index[~np.isfinite(matrix).all(axis=1)]):
        raise InputError(f"The formula {formula!r} gives no number for {listed(gaps)}. Check those lanes' rows.")
    _check_estimable(matrix)
    return matrix.drop(columns="Intercept")


def _check_estimable(matrix: pd.DataFrame) -> None:
    if len(matrix) < matrix.shape[1] + 2:
        raise InputError(f"{len(matrix)} lanes are too few for {matrix.shape[1]} coefficients. Shorten the formula.")
    u, singular, vt = np.linalg.svd(matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300), full_matrices=False)
    if singular[-1] < 1e-8:
        tangled = [name for name in matrix.columns[np.abs(vt[-1]) > 1e-6] if name != "Intercept"]
        raise InputError(
            f"The design is confounded: the lanes cannot tell apart the effects of {listed(tangled)}. "
            "Take one of them out of the formula."
        )
    if len(alone := matrix.index[(u**2).sum(axis=1) > 1 - 1e-8]):
        raise InputError(
            f"Lane {listed(alone)} is a group of only one lane in this design. Merge groups, or leave it out."
        )
