"""Say in words which way each effect of a design is measured."""

import re

from formulaic import ModelSpec
from formulaic.parser.types import Factor, Term

from rcrnorm_pymc.contrasts.formula import use_of


def _level(factor: Factor, column: str) -> str | None:
    """Return the group of a factor that a column of the design stands for."""
    found = re.search(rf"(?:^|:){re.escape(factor.expr)}\[T\.(.*?)\](?=:|$)", column)
    return found[1] if found else None


def _name(factor: Factor) -> str:
    return ", ".join(use_of(factor).columns) if factor.expr.startswith("C(") else factor.expr


def directions(spec: ModelSpec) -> dict[str, str]:
    """Return a phrase such as "CJD against control" for each column but the intercept."""
    columns_of = {row.term: row.columns for row in spec.structure or () if str(row.term) != "1"}
    baselines: dict[Factor, str] = {}
    for factor, state in spec.factor_contrasts.items():
        compared = {_level(factor, column) for column in spec.column_names}
        if len(left := [str(level) for level in state.levels if str(level) not in compared]) == 1:
            baselines[factor] = left[0]

    def change(factor: Factor, column: str, term: Term) -> str:
        if (level := _level(factor, column)) is not None and factor in baselines:
            is_plain = level in ("True", "False") or re.fullmatch(r"[-\d.]+", level)
            return f"{_name(factor)} " * bool(is_plain) + f"{level} against {baselines[factor]}"
        if len(term.factors) > 1 and (within := re.search(rf"{re.escape(factor.expr)}\[(.*?)\](?=:|$)", column)):
            return f"where {_name(factor)} is {within[1]}"
        if factor.expr.startswith("I(") and re.search("[<>=]", factor.expr):
            return f"lanes where {factor.expr[2:-1]} against the others"
        return f"per unit of {column if len(term.factors) == 1 else factor.expr}"

    found = {}
    for term, columns in columns_of.items():
        # In a design with an interaction, a main effect is that at the other factor's baseline.
        partners = [f for other in columns_of if set(term.factors) < set(other.factors) for f in other.factors]
        held = [f"{_name(f)} is {baselines.get(f, 0)}" for f in dict.fromkeys(partners) if f not in term.factors]
        for column in columns:
            changes = [change(factor, column, term) for factor in term.factors]
            within = [words for words in changes if words.startswith("where ")]
            first, *others = [words for words in changes if words not in within] or [f"per unit of {column}"]
            phrase = f"the change in ({first}) for {' and '.join(others)}" if others else first
            found[column] = ", ".join([phrase, *within, *(f"where {words}" for words in held)])
    return found
