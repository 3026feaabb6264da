"""From a formula and a sample sheet to a design that can be estimated."""

import warnings
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError

from rcrnorm_pymc.contrasts.columns import check_levels, doubts, read_columns
from rcrnorm_pymc.contrasts.directions import directions
from rcrnorm_pymc.contrasts.formula import parse, unusable, use_of
from rcrnorm_pymc.errors import InputError, listed, nearest
from rcrnorm_pymc.model.study import Study, as_labels


class Design(NamedTuple):
    """A design, and what to tell the user about it.

    Attributes
    ----------
    matrix
        The formula's columns but for the intercept, one row per lane.
    directions
        For each column, which way its effect is measured.
    tested
        For each column whose effects are wanted, the columns of the sample sheet that it is made from.
    patient
        The number of each lane's patient, or None if the lanes are independent.
    """

    matrix: pd.DataFrame
    directions: dict[str, str]
    tested: dict[str, list[str]]
    patient: np.ndarray | None
    notes: list[str]
    warnings: list[str]


def make_design(study: Study, formula: str, test: Iterable[str] | str | None, baseline: Mapping[str, object]) -> Design:
    """Return the design of a formula, or refuse one that the lanes cannot estimate."""
    terms, repeated = parse(formula, [*study.data.samples, *study.data.attributes])
    uses = {factor: use_of(factor) for term in terms for factor in term.factors}
    sheet = read_columns(study, list(dict.fromkeys(name for use in uses.values() for name in use.columns)), baseline)
    for use in uses.values():
        check_levels(use, sheet)
        if (use.baseline is not None or use.levels is not None) and use.columns[0] in baseline:
            raise InputError(
                f"The baseline of {use.columns[0]} is set both in the formula and apart. Keep one of them."
            )
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="error", category=DataMismatchWarning):
            built = terms.get_model_matrix(sheet, na_action="ignore")
        matrix, spec = pd.DataFrame(built, dtype=float), built.model_spec
    except (FormulaicError, DataMismatchWarning, SyntaxError, ValueError, TypeError) as error:
        raise unusable(formula, error) from error
    if "Intercept" not in matrix or matrix.shape[1] < 2:
        raise InputError(f"The formula {formula!r} needs its intercept and at least one column, as in '~ group'.")
    if len(gaps := matrix.index[~np.isfinite(matrix).all(axis=1)]):
        raise InputError(f"The formula {formula!r} gives no number for {listed(gaps)}. Check those lanes' rows.")
    _check_estimable(matrix)

    as_numbers = [name for factor, use in uses.items() if factor not in spec.factor_contrasts for name in use.columns]
    notes, cautions = doubts(sheet, [name for name in sheet.select_dtypes("number") if name in as_numbers])
    patient = None if repeated is None else _patients(study, repeated, matrix)
    if repeated is not None and patient is None:
        cautions.append(f"No two lanes have the same {repeated}, so (1 | {repeated}) changes nothing.")
    return Design(matrix.drop(columns="Intercept"), directions(spec), _tested(spec, test), patient, notes, cautions)


def _tested(spec: ModelSpec, test: Iterable[str] | str | None) -> dict[str, list[str]]:
    """Return the design's columns that `test` names: by their own names, their terms or the sheet's columns."""
    sources, names = {}, {}
    for row in spec.structure or ():
        for column in row.columns if str(row.term) != "1" else ():
            sources[column] = [name for factor in row.term.factors for name in use_of(factor).columns]
            names[column] = {column, str(row.term), ":".join(sources[column]), ":".join(sources[column][::-1])}
    if test is None:
        return sources
    chosen: set[str] = set()
    for name in [test] if isinstance(test, str) else test:
        if not (matches := {column for column in names if {name, name.replace("`", "").strip()} & names[column]}):
            known = dict.fromkeys(":".join(source) for source in sources.values())
            raise InputError(f"The formula has no term {name!r} to test.{nearest(name, known)} It has {listed(known)}.")
        chosen |= matches
    if not chosen:
        raise InputError("The list of terms to test is empty. Name one, or leave the list out to test them all.")
    return {column: source for column, source in sources.items() if column in chosen}


def _patients(study: Study, name: str, matrix: pd.DataFrame) -> np.ndarray | None:
    """Return the number of each lane's patient. A lane with an empty cell is a patient of its own."""
    patient = pd.factorize(as_labels(study.data.column(name)))[0]
    patient[patient < 0] = patient.max() + 1 + np.arange((patient < 0).sum())
    if patient.max() + 1 == len(patient):
        return None
    membership = np.eye(patient.max() + 1)[patient]
    if np.linalg.matrix_rank(np.column_stack([matrix, membership])) == matrix.shape[1]:
        raise InputError(
            f"The formula's other terms already tell every {name} apart, so there is no variation left for "
            f"(1 | {name}). Take {name} out of the other terms, or give each group more than one {name}."
        )
    return patient


def _check_estimable(matrix: pd.DataFrame) -> None:
    if len(matrix) < matrix.shape[1] + 2:
        raise InputError(f"{len(matrix)} lanes are too few for {matrix.shape[1]} coefficients. Shorten the formula.")
    if constant := [name for name in matrix if name != "Intercept" and matrix[name].nunique() < 2]:
        raise InputError(
            f"The formula's {listed(constant)} is the same in every lane. Check how its groups are spelled, and that "
            "each combination of groups has lanes."
        )
    u, singular, vt = np.linalg.svd(matrix / np.linalg.norm(matrix, axis=0), full_matrices=False)
    if singular[-1] < 1e-8:
        tangled = [name for name in matrix.columns[np.abs(vt[-1]) > 1e-6] if name != "Intercept"]
        raise InputError(
            f"The design is confounded: the lanes cannot tell apart the effects of {listed(tangled)}. Take one of them "
            "out of the formula. If each patient belongs to one group, write the patient as (1 | patient)."
        )
    if len(alone := matrix.index[(u**2).sum(axis=1) > 1 - 1e-8]):
        raise InputError(
            f"Lane {listed(alone)} is a group of only one lane in this design. Merge groups, or leave it out."
        )
