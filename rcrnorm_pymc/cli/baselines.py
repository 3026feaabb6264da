"""Split ``--baseline`` and ``--contrast`` by the sheet's own columns and groups, which may hold commas and ``=``."""

import re
from collections.abc import Iterator, Mapping

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.labels import as_labels
from rcrnorm_pymc.errors import InputError, listed


def _splits(text: str, groups: Mapping[str, set[str]], *, known_groups: bool) -> Iterator[dict[str, str]]:
    """Yield each way to read the text as COLUMN=GROUP,... with columns of the sheet."""
    for equals in re.finditer("=", text):
        column, rest = text[: equals.start()].strip(), text[equals.end() :]
        for end in [*(comma.start() for comma in re.finditer(",", rest)), len(rest)] if column in groups else ():
            if rest[:end].strip() in groups[column] or not known_groups:
                later = [{}] if end == len(rest) else _splits(rest[end + 1 :], groups, known_groups=known_groups)
                yield from ({column: rest[:end].strip()} | others for others in later)


def baselines(texts: list[str], data: Counts) -> dict[str, str]:
    """Return the group that is named for each column."""
    groups = {str(name): set(as_labels(data.column(name)).dropna()) for name in (*data.attributes, *data.samples)}
    found: dict[str, str] = {}
    for text in texts:
        readings = list(_splits(text, groups, known_groups=True))
        if len(readings) > 1:
            ways = listed(" and ".join(f"{level!r} of {name!r}" for name, level in each.items()) for each in readings)
            raise InputError(f"{text!r} can be read in several ways: {ways}. Rename a column or a group.")
        # A mistyped name is passed on, and refused where the formula's columns are known.
        column, _, level = text.partition("=")
        found |= next(iter(readings or _splits(text, groups, known_groups=False)), {column.strip(): level.strip()})
    return found


def condition(text: str, data: Counts, formula: str) -> dict[str, str]:
    """Return one side of a contrast. A group that only one of the formula's columns has needs no column's name."""
    from rcrnorm_pymc.data.formula_text import parse  # The other verbs need not wait for formulaic.

    columns = parse(formula, [*data.samples, *data.attributes]).columns
    owners = [name for name in columns if text.strip() in set(as_labels(data.column(name)))]
    if len(owners) == 1:
        return {owners[0]: text.strip()}
    if "=" not in text:
        raise InputError(
            f"--contrast: {text!r} is a group of {' and of '.join(owners) or 'no column of the formula'}. Write it as "
            f"COLUMN=GROUP. The formula's columns are {listed(columns)}."
        )
    return baselines([text], data)
