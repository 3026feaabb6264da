"""Leave lanes out by name, or by a condition such as ``age >= 60``, which is read and never run as code."""

import ast
import operator
import re
from dataclasses import dataclass, replace
from functools import reduce

import pandas as pd

from rcrnorm_pymc.data.counts import Counts, Exclusion
from rcrnorm_pymc.errors import InputError, listed, nearest

EXAMPLES = (
    'Write it like "group == treated", "age >= 60 and sex != M" or "tissue in (skin, gut)". Put quotation marks '
    "around a name that holds a comma, a bracket or a word such as 'and'."
)
# What stands between these is the name of a column, or a value.
SYNTAX = re.compile(
    r"""('[^']*'(?!\w)|"[^"]*"|`[^`]*`|[=!<>]=|&&|\|\||[=<>!~&|()\[\],]|(?<![^\s()\]'"])(?:and|or|not|in)(?![^\s(\['"]))""",
    re.IGNORECASE,
)
IN_PYTHON = {"=": "==", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not"}
ORDERS = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}


@dataclass
class _Condition:
    """A condition's `text`, and the `words` for which the names in its syntax tree stand."""

    data: Counts
    text: str
    words: dict[str, str]

    def refusal(self, reason: str) -> InputError:
        return InputError(f"The condition {self.text} cannot be used: {reason}")

    def word(self, node: ast.expr) -> str:
        if not isinstance(node, ast.Name):
            raise self.refusal(f"it does not compare a column with values. {EXAMPLES}")
        return self.words[node.id]

    def is_column(self, node: ast.expr) -> bool:
        return self.word(node) in (*self.data.samples, *self.data.attributes, *self.data.sample_key)

    def column(self, node: ast.expr) -> pd.Series:
        name, key = self.word(node), self.data.sample_key
        return key[name] if name in key else self.data.column(name)

    def is_among(self, column: pd.Series, values: list[str]) -> pd.Series:
        """Return whether each cell is one of the values. A value that no lane has is most likely mistyped."""
        labels, found = column.dropna().map(str).str.strip(), pd.Series(False, column.index, "boolean")
        for value in values:
            if pd.api.types.is_any_real_numeric_dtype(column):
                matches = column == pd.to_numeric(value, errors="coerce")
            else:
                matches = labels.reindex(column.index) == value
            if not matches.any():
                known = labels.unique()
                raise self.refusal(
                    f"no lane has {value!r} as its {column.name}.{nearest(value, known)} They have {listed(known, 20)}."
                )
            found |= matches
        return found.mask(column.isna())

    def numbers(self, node: ast.expr) -> pd.Series:
        """Return the numbers of a column, or one number for every lane."""
        if not self.is_column(node) and pd.notna(number := pd.to_numeric(self.word(node), errors="coerce")):
            return pd.Series(number, self.data.lanes, "Float64")
        column = self.column(node)
        numbers = pd.to_numeric(column, errors="coerce")
        if len(words := column[numbers.isna()].dropna()):
            raise self.refusal(
                f"< and > need numbers, and the {column.name} of lane {words.index[0]} is {words.iloc[0]!r}."
            )
        return numbers.astype("Float64")

    def compare(self, left: ast.expr, how: ast.cmpop, right: ast.expr) -> pd.Series:
        if type(how) in ORDERS:
            if not self.is_column(right) and pd.isna(pd.to_numeric(self.word(right), errors="coerce")):
                raise self.refusal(f"< and > need numbers, and {self.word(right)!r} is none.")
            return ORDERS[type(how)](self.numbers(left), self.numbers(right))
        values = right.elts if isinstance(right, ast.List | ast.Tuple) else [right]
        found = self.is_among(self.column(left), [self.word(value) for value in values])
        return ~found if isinstance(how, ast.NotEq | ast.NotIn) else found

    def evaluate(self, node: ast.expr) -> pd.Series:
        match node:
            case ast.BoolOp(how, parts):
                return reduce(operator.and_ if isinstance(how, ast.And) else operator.or_, map(self.evaluate, parts))
            case ast.UnaryOp(ast.Not(), part):
                return ~self.evaluate(part)
            case ast.Compare(first, hows, others):  # There are several in 40 <= age < 60.
                return reduce(operator.and_, map(self.compare, [first, *others], hows, others))
        raise self.refusal(f"it does not compare a column with values. {EXAMPLES}")


def meets(data: Counts, text: str) -> pd.Series:
    """Return whether each lane meets a condition. The answer is missing where it depends on an empty cell."""
    condition, code = _Condition(data, text, {}), []
    for k, part in enumerate(SYNTAX.split(text)):
        is_syntax = k % 2 == 1
        if is_syntax and part[0] not in "'\"`":
            code.append(IN_PYTHON.get(part, part.lower()))
        elif part.strip():
            code.append(f"word{k}")
            condition.words[code[-1]] = part[1:-1] if is_syntax else part.strip()
    try:
        return condition.evaluate(ast.parse(" ".join(code), mode="eval").body)
    except (SyntaxError, RecursionError):
        raise condition.refusal(f"it is incomplete, or has words in the wrong place. {EXAMPLES}") from None


NOTES = {
    "exclude": "These lanes were left out as you asked",
    "where": "These lanes do not meet the condition {}, and were left out",
    "drop_failed": "These lanes failed QC and were dropped",
}


def without(data: Counts, exclusion: Exclusion) -> Counts:
    """Return the data without some lanes, and with a note that names them."""
    if not exclusion.lanes:
        return data
    lanes = data.select(exclusion.lanes).lanes  # Refuses an unknown name.
    if len(lanes) == len(data.lanes):
        raise InputError(f"{data.source}: every lane is excluded. Keep some.")
    note = f"{NOTES[exclusion.option].format(exclusion.condition)}: {listed(lanes, 200)}."
    kept = data.select(data.lanes.drop(lanes))
    return replace(kept, notes=(*data.notes, note), exclusions=(*data.exclusions, exclusion))


def only_where(data: Counts, condition: str) -> Counts:
    """Return the lanes that meet a condition on the sample sheet. A lane whose cells leave it open does not."""
    met = meets(data, condition)
    if not met.any():
        raise InputError(f"{data.source}: no lane meets the condition {condition}. Check it against the sample sheet.")
    kept = without(data, Exclusion("where", tuple(data.lanes[~met.fillna(False)]), condition))
    if not met.hasnans:
        return kept
    note = (
        f"Of those, these have an empty cell where the condition needs a value: {listed(data.lanes[met.isna()], 200)}."
    )
    return replace(kept, notes=(*kept.notes, note))
