"""What can be asked of a design: its own terms, a contrast of two conditions, all pairs, or any difference."""

from collections.abc import Iterable, Mapping
from itertools import combinations, product
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from rcrnorm_pymc.contrasts.design import Design
from rcrnorm_pymc.contrasts.directions import Direction, directions, name_of_group
from rcrnorm_pymc.data.counts import as_label
from rcrnorm_pymc.errors import InputError, listed, nearest
from rcrnorm_pymc.formulas.columns import find_level
from rcrnorm_pymc.formulas.text import columns_of

type Condition = Mapping[str, object]


class Comparison(NamedTuple):
    """A combination of the formula's coefficients, with these `weights`, and the sample sheet's `columns` behind it."""

    name: str
    weights: np.ndarray
    direction: Direction
    columns: tuple[str, ...]


def own_terms(design: Design, test: Iterable[str] | str | None = None) -> list[Comparison]:
    """Return the coefficients that `test` names: by their own names, their terms or the sheet's columns."""
    spec, words, terms, names = design.coded.spec, directions(design.coded.spec), [], []
    for row in spec.structure[1:]:
        sources = columns_of(row.term)
        for column in row.columns:
            terms.append(Comparison(column, 1.0 * (design.coded.matrix.columns == column), words[column], (*sources,)))
            names.append({column, str(row.term), ":".join(sources), ":".join(sources[::-1])})
    if test is None:
        return terms
    chosen: set[int] = set()
    for name in [test] if isinstance(test, str) else test:
        if not (matches := {k for k, known in enumerate(names) if {name, name.replace("`", "").strip()} & known}):
            known = dict.fromkeys(":".join(term.columns) for term in terms)
            raise InputError(f"The formula has no term {name!r} to test.{nearest(name, known)} It has {listed(known)}.")
        chosen |= matches
    if not chosen:
        raise InputError("The list of terms to test is empty. Name one, or leave the list out to test them all.")
    return [terms[k] for k in sorted(chosen)]


def _column(design: Design, name: object) -> str:
    known = list(design.coded.sheet)
    if name not in known:
        raise InputError(
            f"The formula has no column {name!r} to compare.{nearest(name, known)} It has {listed(known)}."
        )
    return str(name)


def _checked(design: Design, condition: Condition) -> dict[str, object]:
    """Return a condition with its groups and numbers as the sample sheet has them."""
    if not isinstance(condition, Mapping):
        raise InputError(f"The condition {condition!r} does not name its column. Write it like {{'group': 'treated'}}.")
    found: dict[str, object] = {}
    for name, value in condition.items():
        if _column(design, name) in design.coded.levels:
            found[name] = find_level(name, value, design.coded.levels[name])
        elif isinstance(value, Real | str) and np.isfinite(number := pd.to_numeric(value, errors="coerce")):
            found[name] = float(number)
        else:
            raise InputError(f"The column {name} is taken as a number, but the condition gives it as {value!r}.")
    return found


def _rows(design: Design, conditions: list[dict[str, object]]) -> np.ndarray:
    """Return the design matrix's row for each condition. They must all name the same columns.

    Any other column is averaged over its groups with equal weights, or held at its mean if it is a number.
    """
    coded, named = design.coded, list(conditions[0])
    others = {name: coded.levels.get(name) or [coded.sheet[name].mean()] for name in coded.sheet if name not in named}
    rows = np.zeros((len(conditions), len(coded.matrix.columns)))
    for block in design.blocks:  # Blocks add up, so each needs only the combinations of its own columns.
        choices = [values if name in block.columns else values[:1] for name, values in others.items()]
        cells = [given | dict(zip(others, cell, strict=True)) for given in conditions for cell in product(*choices)]
        matrix = coded.for_rows(pd.DataFrame(cells).rename(index=lambda k: f"condition {k + 1}")).to_numpy()
        rows[:, block.positions] = matrix.reshape(len(rows), -1, len(rows.T)).mean(axis=1)[:, block.positions]
    return rows


def _comparison(design: Design, first: dict[str, object], second: dict[str, object], weights: np.ndarray) -> Comparison:
    name = " vs ".join(", ".join(f"{k}={as_label(v)}" for k, v in side.items()) for side in (first, second))
    if not (abs(weights) > 1e-9 * design.coded.matrix.std().to_numpy()).any():
        raise InputError(f"The formula sees no difference in {name}. Name two conditions that its terms tell apart.")
    same = {column: value for column, value in first.items() if column in second and second[column] == value}
    group, reference = (
        ", ".join(name_of_group(k, as_label(v)) for k, v in side.items() if k not in same) or "the mean of all"
        for side in (first, second)
    )
    words, named = [f"{group} against {reference}"], (*(first | second),)
    words += [f"where {column} is {as_label(value)}" for column, value in same.items()]
    for block in (block for block in design.blocks if set(block.columns) & (set(named) - set(same))):
        unnamed = [column for column in block.columns if column not in named]
        words += [f"averaged over {c}" if c in design.coded.levels else f"at the mean {c}" for c in unnamed]
    return Comparison(name, weights, Direction(", ".join(words), group, reference), named)


def contrast(design: Design, first: Condition, second: Condition) -> Comparison:
    """Return the first condition less the second."""
    one, other = _checked(design, first), _checked(design, second)
    return _comparison(design, one, other, _rows(design, [one])[0] - _rows(design, [other])[0])


def _cells(design: Design, columns: list[str], where: Condition | None) -> tuple[list[dict[str, object]], list[int]]:
    """Return a condition for each combination of the columns' values, and how many values each column has."""
    held, coded = _checked(design, {} if where is None else where), design.coded
    if both := [name for name in columns if name in held]:
        raise InputError(f"{listed(both)} cannot be both compared and held at one value. Take it out of `where`.")
    values = [coded.levels.get(_column(design, name)) or list(coded.sheet[name].unique()) for name in columns]
    return [dict(zip(columns, cell, strict=True)) | held for cell in product(*values)], [len(each) for each in values]


def pairs(design: Design, column: str, where: Condition | None = None) -> list[Comparison]:
    """Return each later group of a column less each earlier one."""
    if _column(design, column) not in design.coded.levels:
        raise InputError(f"The column {column} is taken as a number, so it has no pairs. Write C({column}) for groups.")
    cells = _cells(design, [column], where)[0]
    rows = _rows(design, cells)
    return [_comparison(design, cells[k], cells[j], rows[k] - rows[j]) for j, k in combinations(range(len(cells)), 2)]


def any_difference(design: Design, column: str, where: Condition | None = None) -> np.ndarray:
    """Return independent combinations of the coefficients that are all zero if a column makes no difference.

    Several columns, joined by colons, stand for their interaction.
    """
    names = [column] if column in list(design.coded.sheet) else [name.strip(" `") for name in str(column).split(":")]
    cells, shape = _cells(design, names, where)
    rows = (_rows(design, cells) @ design.to_coded).reshape(*shape, -1)
    for axis in range(len(shape)):
        rows = rows - rows.mean(axis=axis, keepdims=True)
    if abs(rows).max() < 1e-8:
        raise InputError(f"The formula has no term for {column}. Add one, as in '~ {' * '.join(names)}'.")
    return linalg.orth(rows.reshape(len(cells), -1).T, 1e-8).T @ np.linalg.inv(design.to_coded)


def parts_of(design: Design, column: str, where: Condition | None = None) -> list[Comparison]:
    """Return single comparisons that together make up `any_difference`, so that each can be checked."""
    if column in design.coded.levels:
        return pairs(design, column, where)
    names = {column} if column in design.coded.sheet else {name.strip(" `") for name in column.split(":")}
    return [term for term in own_terms(design) if names <= set(term.columns)]
