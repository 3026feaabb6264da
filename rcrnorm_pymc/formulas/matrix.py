"""From a formula and a sample sheet to a design matrix."""

import re
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Term

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, WarningMessage, listed
from rcrnorm_pymc.formulas.columns import check_levels, complete_columns, doubts, find_level, with_groups
from rcrnorm_pymc.formulas.text import columns_of, parse, unusable, use_of, with_summaries_fixed


class DesignMatrix(NamedTuple):
    """A formula, applied to the lanes of one study.

    Attributes
    ----------
    matrix
        Lane x column, without the intercept.
    sheet
        The columns of the sample sheet that the formula reads.
    levels
        The groups of each of those columns that is not taken as a number, with the baseline first.
    repeated
        The column in the formula's ``(1 | column)``, if there is one. It is not part of the matrix.
    spec
        formulaic's record of the terms, their coding and the state of transforms such as ``scale``.
    """

    formula: str
    matrix: pd.DataFrame
    sheet: pd.DataFrame
    levels: dict[str, list[object]]
    repeated: str | None
    spec: ModelSpec
    notes: list[str]
    warnings: list[WarningMessage]

    def for_rows(self, sheet: pd.DataFrame) -> pd.DataFrame:
        """Return the matrix's columns for other rows of a sample sheet. Groups, means and knots stay as they are."""
        sheet = sheet.copy()
        for name, levels in self.levels.items():
            known = {cell: find_level(name, cell, levels) for cell in sheet[name].unique()}
            sheet[name] = pd.Series([known[cell] for cell in sheet[name]], sheet.index, self.sheet[name].dtype)
        for name in self.spline_columns():
            low, high = self.sheet[name].min(), self.sheet[name].max()
            if len(beyond := sheet[name][~sheet[name].between(low, high)]):
                raise InputError(
                    f"The spline of {name} in {self.formula!r} reaches only from {low:g} to {high:g}, as the study's "
                    f"lanes do, so it has no value at {beyond.iloc[0]:g}. Choose a value within that range."
                )
        terms = [Term(with_summaries_fixed(factor, self.sheet) for factor in term.factors) for term in self.spec.terms]
        spec = _build(self.formula, SimpleFormula(terms), self.sheet)[1]
        alone = _build(self.formula, spec, sheet)[0]
        together = _build(self.formula, spec, pd.concat([self.sheet, sheet], ignore_index=True))[0]
        if not np.allclose(together, np.vstack([self.matrix, alone])):
            raise InputError(
                f"In the formula {self.formula!r}, a lane's value depends on the other lanes, so it has no value for a "
                "new lane or a contrast. Use center() or scale(), or put the computed column in the sample sheet."
            )
        return alone.set_axis(self.matrix.columns, axis=1)

    def spline_columns(self) -> list[str]:
        """Return the columns that have a B-spline which ends where their values do."""
        factors = [factor for term in self.spec.terms for factor in term.factors]
        splines = [f for f in factors if re.match(r"bs\(", f.expr) and not re.search("extrapolation|_bound", f.expr)]
        return [name for factor in splines for name in use_of(factor).columns]

    def depends_on(self, name: str) -> list[str]:
        """Return the matrix's columns that read a column of the sample sheet."""
        return [column for row in self.spec.structure if name in columns_of(row.term) for column in row.columns]


def _build(formula: str, terms: SimpleFormula | ModelSpec, sheet: pd.DataFrame) -> tuple[pd.DataFrame, ModelSpec]:
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="error", category=DataMismatchWarning):
            built = terms.get_model_matrix(sheet, na_action="ignore")
        matrix = pd.DataFrame(built, dtype=float).drop(columns="Intercept")
    except (FormulaicError, DataMismatchWarning, SyntaxError, ValueError, TypeError) as error:
        raise unusable(formula, error) from error
    if len(gaps := matrix.index[~np.isfinite(matrix).all(axis=1)]):
        raise InputError(f"The formula {formula!r} gives no number for {listed(gaps)}. Check the values there.")
    return matrix, built.model_spec


def incomplete_lanes(data: Counts, formula: str) -> pd.Series:
    """Return, for each lane that lacks a value that the formula's fixed terms need, the first such column."""
    names = parse(formula, [*data.samples, *data.attributes]).columns
    gaps = pd.DataFrame({name: data.column(name).isna() for name in names}, data.lanes)
    return gaps[gaps.any(axis=1)].idxmax(axis=1) if gaps.any(axis=None) else pd.Series(dtype=str)


def design_matrix(
    data: Counts, formula: str, baseline: Mapping[str, object] | None = None, *, remedy: str = "--exclude"
) -> DesignMatrix:
    """Return the design matrix of a formula, or refuse with advice.

    `baseline` names the first group of some columns. `remedy` is the option that leaves out lanes without a value.
    """
    parsed, baseline = parse(formula, [*data.samples, *data.attributes]), baseline or {}
    if not parsed.columns:
        raise InputError(f"The formula {formula!r} needs at least one column, as in '~ group'.")
    sheet = with_groups(complete_columns(data, parsed.columns, remedy), baseline)
    uses = {factor: use_of(factor) for term in parsed.terms for factor in term.factors}
    for use in uses.values():
        check_levels(use, sheet)
        if (use.baseline is not None or use.levels is not None) and use.columns[0] in baseline:
            raise InputError(
                f"The baseline of {use.columns[0]} is set both in the formula and apart. Keep one of them."
            )
    matrix, spec = _build(formula, parsed.terms, sheet)
    if constant := [name for name in matrix if matrix[name].nunique() < 2]:
        raise InputError(
            f"The formula's {listed(constant)} is the same in every lane. Check how its groups are spelled, and that "
            "each combination of groups has lanes."
        )

    levels = {name: list(sheet[name].cat.categories) for name in sheet.select_dtypes("category")}
    for factor, state in spec.factor_contrasts.items():
        name, *others = uses[factor].columns
        if not others and set(state.levels) == set(sheet[name]):  # C(batch), but not C(age > 60).
            levels[name] = sorted(state.levels, key=lambda level: level != uses[factor].baseline)
    notes, cautions = doubts(sheet, [name for name in sheet if name not in levels])
    return DesignMatrix(formula, matrix, sheet, levels, parsed.repeated, spec, notes, cautions)
