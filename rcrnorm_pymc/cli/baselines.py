"""Split ``--baseline`` by the sample sheet's own columns and groups, which may hold commas and equals signs."""

import re
from collections.abc import Iterator, Mapping

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.model.study import as_labels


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
            raise InputError(f"--baseline {text!r} can be read in several ways: {ways}. Rename a column or a group.")
        # A mistyped name is passed on, and refused where the formula's columns are known.
        column, _, level = text.partition("=")
        found |= next(iter(readings or _splits(text, groups, known_groups=False)), {column.strip(): level.strip()})
    return found
