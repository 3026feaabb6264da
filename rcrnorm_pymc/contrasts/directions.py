"""Say in words what each coefficient of a design measures."""

import re
from typing import Any, NamedTuple

import numpy as np
from formulaic import ModelSpec

from rcrnorm_pymc.formulas.text import use_of


class Direction(NamedTuple):
    """What a comparison measures, in `words`.

    A plain comparison of two groups also has its `group` and its `reference`, and a plain `slope` its number's name.
    """

    words: str
    group: str = ""
    reference: str = ""
    slope: str = ""


class Coding(NamedTuple):
    """A factor's `levels`, their `weights` in the intercept and each coefficient, and each label's row in those."""

    levels: list[object]
    weights: np.ndarray
    rows: dict[str | None, int]


type Codings = dict[Any, Coding]


def name_of_group(column: str, level: object) -> str:
    """Return a group's name, after that of its column if it would say nothing alone."""
    return f"{column} {level}" if re.fullmatch(r"True|False|[-\d.]+", str(level)) else str(level)


def _name(factor: Any) -> str:
    """Return a factor without what only says how it is coded."""
    is_plain = re.match(r"C\(\s*(\w+|`[^`]*`|Q\('\w+'\))\s*[,)]", factor.expr)
    return use_of(factor).columns[0] if is_plain else re.sub(r"^[CI]\((.*)\)$", r"\1", factor.expr)


def _coding(state: Any) -> Coding:
    coding = state.get_coding_matrix(reduced_rank=True)
    weights = np.linalg.inv(np.column_stack([np.ones(len(coding)), coding]))
    prefixes = ("T.", "S.", "D.", "H.", "")
    rows: dict[str | None, int] = {
        f"{prefix}{label}": k for prefix in prefixes for k, label in enumerate(coding.columns, 1)
    }
    return Coding(list(state.levels), weights.round(9), rows)


def _change(codings: Codings, factor: Any, label: str | None) -> Direction:
    """Return what one factor of a column measures. `label` is what follows the factor in square brackets."""
    name = _name(factor)
    if factor not in codings:
        if label is not None:
            return Direction(f"per unit of {factor.expr}[{label}]")
        if factor.expr.startswith("I(") and re.search("[<>=]", name):
            return Direction(f"lanes where {name} against the others")
        return Direction(f"per unit of {factor.expr}", slope=factor.expr)
    levels, weights, rows = codings[factor]
    row = weights[rows[label]]
    high, low = levels[row.argmax()], levels[row.argmin()]
    first = name_of_group(name, high)
    if sorted(row[row != 0]) == [-1, 1]:
        return Direction(f"{first} against {low}", first, name_of_group(name, low))
    if np.allclose(row, np.eye(len(row))[row.argmax()] - 1 / len(row)):
        return Direction(f"{first} against the mean of all groups of {name}")
    parts = (f"{weight:+.2g} for {level}" for weight, level in zip(row, levels, strict=True) if weight)
    return Direction(f"the contrast of {name} with the weights {', '.join(parts)}")


def _held(codings: Codings, factor: Any) -> str:
    """Return where a factor is held when all its columns are zero."""
    name, transform = _name(factor), factor.expr.partition("(")[0]
    if factor in codings:
        levels, weights, _ = codings[factor]
        return f"where {name} is {levels[weights[0].argmax()]}" if weights[0].max() == 1 else f"averaged over {name}"
    has_options = re.search("raw|bound|center|intercept", factor.expr.removeprefix(transform))
    if not has_options and (inner := re.fullmatch(r"(poly|bs|scale|center)\((\w+|`[^`]*`)[,)].*", factor.expr)):
        column = inner[2].strip("`")
        if transform == "poly":
            return f"averaged over the lanes' {column}"
        return f"at the {'lowest' if transform == 'bs' else 'mean'} {column}"
    return f"where {name} is {'False' if re.search('[<>=]', name) and transform == 'I' else 0}"


def _direction(spec: ModelSpec, codings: Codings, product: Any, labels: tuple[str | None, ...]) -> Direction:
    """Return the direction of one column of a product of factors, given each factor's label in its name."""
    own, changes, places = [scoped.factor.factor for scoped in product.factors], [], []
    for factor, scoped, label in zip(own, product.factors, labels, strict=True):
        if factor in spec.factor_contrasts and not scoped.reduced:  # It has a column for each of its groups.
            places.append(f"where {_name(factor)} is {label}")
        else:
            changes.append(_change(codings, factor, label))
    # Where a higher interaction has a further factor, this effect is the one at that factor's zero.
    for higher in (other for row in spec.structure for other in row.scoped_terms):
        is_reduced = {scoped.factor.factor: scoped.reduced for scoped in higher.factors}
        for factor in is_reduced if set(own) < set(is_reduced) else ():
            if factor not in own and (is_reduced[factor] or factor not in spec.factor_contrasts):
                places.append(_held(codings, factor))
    first, *others = changes
    words = first.words
    for other in others:
        words = f"the change in ({words}) {'' if other.words.startswith('per ') else 'for '}{other.words}"
    words = ", ".join([words, *dict.fromkeys(places)])
    return Direction(words) if others else first._replace(words=words)


def directions(spec: ModelSpec) -> dict[str, Direction]:
    """Return the direction of each column but the intercept, such as "CJD against control"."""
    found, codings = {}, {factor: _coding(state) for factor, state in spec.factor_contrasts.items()}
    for row in spec.structure[1:]:
        # A label may hold any text, so a shorter product's pattern could match a longer one's columns.
        for product in sorted(row.scoped_terms, key=lambda product: -len(product.factors)):
            pattern = ":".join(rf"{re.escape(scoped.factor.expr)}(?:\[(.*)\])?" for scoped in product.factors)
            for column in row.columns:
                if column not in found and (match := re.fullmatch(pattern, column, re.DOTALL)):
                    found[column] = _direction(spec, codings, product, match.groups())
    return found
