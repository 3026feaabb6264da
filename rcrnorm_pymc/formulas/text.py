"""Read a formula as people type it: its repeated lanes, its terms, and the columns that they name."""

import ast
import contextlib
import keyword
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from rcrnorm_pymc.errors import InputError

QUOTED = r"""(`[^`]*`|'[^']*'|"[^"]*")"""
RANDOM_EFFECT = re.compile(r"(?<![\w)])\(([^()|`]*)\|\s*(`[^`]*`|[^()|]*?)\s*\)")
MODULES = ("np", "contr")
OPERATORS = ("and", "or", "not", "in", "is", "if", "else", "for", "None", "True", "False")


class Parsed(NamedTuple):
    """A formula's fixed `terms`, and the column in its ``(1 | column)``, if there is one."""

    terms: SimpleFormula
    repeated: str | None

    @property
    def columns(self) -> list[str]:
        """The columns of the sample sheet that the fixed terms read."""
        return list(dict.fromkeys(name for term in self.terms for name in columns_of(term)))


class Use(NamedTuple):
    """The `columns` that one factor of a formula reads, and the `levels` and `baseline` that it spells out."""

    columns: list[str]
    levels: list[object] | None = None
    baseline: object = None


def unusable(formula: str, error: Exception) -> InputError:
    """Return the error for a formula that formulaic cannot use."""
    reason = (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")
    return InputError(f"The formula {formula!r} cannot be used: {reason}. Write it like '~ region + diagnosis'.")


def _with_backticks(formula: str, columns: list[str]) -> str:
    """Put column names with a dot in backticks, and refuse other names that need them."""
    for name in sorted((name for name in columns if not name.isidentifier()), key=len, reverse=True):
        bare, pieces = rf"(?<![\w.]){re.escape(name)}(?![\w.])", re.split(QUOTED, formula)
        words = re.findall(r"[^\W\d]\w*", name)
        if not any(re.search(bare, piece) for piece in pieces[::2]) or not words:
            continue
        if re.fullmatch(r"[\w.]+", name):
            pieces[::2] = [re.sub(bare, f"`{name}`", piece) for piece in pieces[::2]]
            formula = "".join(pieces)
        elif " " in name or not set(words) <= set(columns):
            raise InputError(f"In the formula {formula!r}, put the column {name} in backticks: `{name}`.")
    return formula


def _with_reserved_names(formula: str, columns: list[str]) -> str:
    """Let functions, whose arguments are Python code, read columns that have one of Python's or formulaic's names."""
    reserved = [name for name in columns if keyword.iskeyword(name)]
    spellings = {f"`{name}`": name for name in reserved} | {name: name for name in reserved if name not in OPERATORS}
    tokens, is_code = re.findall(rf"{QUOTED}|(\w+\(?|.)", formula, re.DOTALL), list[bool]()
    words = [quoted or plain for quoted, plain in tokens]
    for k, word in enumerate(words):
        if word in spellings and any(is_code):
            words[k] = f"Q({spellings[word]!r})"
        elif word in ("Treatment(", "Sum(") and word[:-1] in columns:
            words[k] = f"contr.{word.lower()}"
        if word.endswith(("(", "{")):
            is_code.append(word != "(")
        elif word in ")}" and is_code:
            is_code.pop()
    return "".join(words)


def _with_powers(formula: str) -> str:
    """Read ``^`` as a power, as R does. Inside a function such as ``I()``, Python would take it for exclusive or."""
    pieces = re.split(QUOTED, formula)
    pieces[::2] = [piece.replace("^", "**") for piece in pieces[::2]]
    return "".join(pieces)


def parse(formula: str, columns: Iterable[object]) -> Parsed:
    """Split a formula into its fixed terms and its random effect. `columns` are those that it could name.

    The terms always have an intercept, because every gene has a level of its own. So ``~ 0 + group`` is ``~ group``.
    """
    if not isinstance(formula, str):
        raise InputError(f"The formula is {formula!r}. Give it as text, like '~ region + diagnosis'.")
    names = list(map(str, columns))
    text, repeated = _with_powers(_with_reserved_names(_with_backticks(formula, names), names)), None
    if found := RANDOM_EFFECT.findall(text):
        if len(found) > 1 or found[0][0].strip() != "1" or re.fullmatch(r"[^`]*[/:+*].*", found[0][1]):
            raise InputError(
                f"The formula {formula!r} may have only one random effect, of the form (1 | patient). "
                "Make any other grouping an ordinary term."
            )
        text, repeated = RANDOM_EFFECT.sub("1", text), found[0][1].strip("`")
    try:
        terms = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        raise unusable(formula, error) from error
    if not isinstance(terms, SimpleFormula):
        raise InputError(
            f"The formula {formula!r} must have a right side only, as in '~ region + diagnosis + (1 | patient)'."
        )
    return Parsed(SimpleFormula([*Formula("1"), *(term for term in terms if term.degree)]), repeated)


def _literal(node: ast.expr | None) -> object:
    try:
        return None if node is None else ast.literal_eval(node)
    except ValueError:
        return None


def _argument(call: ast.Call, place: int, name: str) -> ast.expr | None:
    named = next((keyword.value for keyword in call.keywords if keyword.arg == name), None)
    return call.args[place] if place < len(call.args) else named


def _as_code(factor: Factor) -> tuple[ast.Expression, dict[str, str]]:
    """Return a factor's Python code, and the columns for which names in it stand."""
    quoted = {f"_quoted_{k}_": name for k, name in enumerate(re.findall(r"`([^`]*)`", factor.expr))}
    aliases = iter(quoted)
    return ast.parse(re.sub(r"`[^`]*`", lambda _: next(aliases), factor.expr).strip(), mode="eval"), quoted


def with_summaries_fixed(factor: Factor, sheet: pd.DataFrame) -> Factor:
    """Return a factor in which each summary of whole columns, such as ``age.mean()``, is its number in this sheet."""
    if factor.eval_method.value != "python":
        return factor
    code, quoted = _as_code(factor)
    names = {"np": np, "Q": sheet.get, **dict(sheet.items())} | {alias: sheet[name] for alias, name in quoted.items()}

    class Fixer(ast.NodeTransformer):
        def visit_Call(self, call: ast.Call) -> ast.AST:
            with contextlib.suppress(NameError):  # It calls one of formulaic's transforms, which keep their own state.
                if isinstance(value := eval(ast.unparse(call), names), np.number | int | float):
                    return ast.parse(repr(np.asarray(value).item()), mode="eval").body
            return self.generic_visit(call)

    text = ast.unparse(Fixer().visit(code))
    for alias, name in quoted.items():
        text = text.replace(alias, f"`{name}`")
    return Factor(text, eval_method="python")


def use_of(factor: Factor) -> Use:
    """Return what a factor reads. formulaic's own list fails for transforms such as ``scale(age)``."""
    if factor.eval_method.value != "python":
        return Use([factor.expr] if factor.eval_method.value == "lookup" else [])
    code, quoted = _as_code(factor)
    nodes = list(ast.walk(code))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    codings = [_argument(call, 1, "contrasts") for call in calls if ast.unparse(call.func) == "C"]
    functions = [*(call.func for call in calls), *codings]
    names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in functions]
    columns = [quoted.get(name, name) for name in dict.fromkeys(names) if name not in MODULES]
    levels = baseline = None
    for call in calls:
        function = ast.unparse(call.func)
        if function == "Q":
            columns.append(str(_literal(_argument(call, 0, "variable"))))
        elif function == "C" and re.fullmatch(r"\w+|Q\('\w+'\)", ast.unparse(_argument(call, 0, "data") or call)):
            levels = _literal(_argument(call, 2, "levels"))
            treatment = _argument(call, 1, "contrasts")
            if isinstance(treatment, ast.Call) and ast.unparse(treatment.func).lower().endswith("treatment"):
                baseline = _literal(_argument(treatment, 0, "base") or _argument(treatment, 0, "reference"))
    return Use(columns, list(levels) if isinstance(levels, list | tuple) else None, baseline)


def columns_of(term: Term) -> list[str]:
    """Return the columns of the sample sheet that a term reads."""
    return list(dict.fromkeys(name for factor in term.factors for name in use_of(factor).columns))
