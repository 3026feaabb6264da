"""One gene of one set, as any layout gives it."""

import math
from typing import NamedTuple

from rcrnorm_pymc.errors import InputError

DIRECTIONS = {"up": 1.0, "+": 1.0, "positive": 1.0, "pos": 1.0, "down": -1.0, "-": -1.0, "negative": -1.0, "neg": -1.0}


class Member(NamedTuple):
    """A `gene` of the set `name`, and the `place` in the file that says so."""

    name: str
    gene: str
    weight: float
    place: str


def as_weight(cell: str) -> float | None:
    """Return the weight that a cell gives as a number or a direction, or None if it gives none."""
    cell = cell.strip().casefold().replace("\N{MINUS SIGN}", "-")
    try:
        weight = DIRECTIONS.get(cell) or float(cell.replace(",", "."))
    except ValueError:
        return None
    return weight if math.isfinite(weight) else None


def weighted(name: str, gene: str, cell: str, place: str) -> Member:
    """Return a member with the weight in a cell, or refuse the cell."""
    if (weight := as_weight(cell)) is None:
        raise InputError(f"{place}: the weight of {gene} in {name} is {cell!r}. Give a number, or up or down.")
    return Member(name, gene, weight, place)
