"""Fill in a template, with all text escaped."""

from typing import Any, NamedTuple

import jinja2
import pandas as pd

from rcrnorm_pymc.plots.parameters import in_plain_words

CITATION = "Jia et al. 2019, Annals of Applied Statistics, doi 10.1214/19-AOAS1249"


class Cell(NamedTuple):
    """A number in a table, in `words`. It is sorted by the number that they begin with, or else by `sort_by`.

    If that is NaN, the cell goes last whichever way the table is sorted.
    """

    words: str
    sort_by: float | None = None


def written(value: object) -> str:
    """Return a value as a table shows it. Numbers keep at least three significant digits."""
    if isinstance(value, Cell):
        return value.words
    if isinstance(value, float) and value == value:
        size = abs(value)
        return format(value, ",.0f" if 99.95 <= size < 1e9 or size == 0 else "#.3g" if size >= 0.001 else ".2e")
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if pd.isna(value) else str(value)


def _text_columns(table: pd.DataFrame) -> list[bool]:
    """Return which columns hold words, and are aligned on the left."""
    return [name == "result" or any(isinstance(value, str) for value in values) for name, values in table.items()]


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as in "1 lane" and "2 lanes"."""
    return f"{number} {noun}{'s' * (number != 1)}"


def render(template: str, **values: Any) -> str:
    """Return the page of one of the templates. Its sections add themselves to `contents`."""
    loader = jinja2.PackageLoader("rcrnorm_pymc.report")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"written": written, "counted": counted, "in_plain_words": in_plain_words}
    environment.filters["text_columns"] = _text_columns
    environment.tests["sorted_apart"] = lambda value: isinstance(value, Cell) and value.sort_by is not None
    environment.globals |= {"citation": CITATION, "contents": []}
    return environment.get_template(f"{template}.html.jinja").render(**values)
