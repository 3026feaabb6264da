"""The names of a figure's points, which the report shows when one is pointed at."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike


class Spot(NamedTuple):
    """A point's `name`, and its place in pixels from the top left of its figure."""

    x: int
    y: int
    name: str


class _Names(Artist):
    """Draws nothing, and only keeps the names with their axes."""

    def __init__(self, points: np.ndarray, names: list[str]) -> None:
        super().__init__()
        self.points, self.names = points, names
        self.set_in_layout(False)


def name_points(axis: Axes, x: ArrayLike, y: ArrayLike, names: Iterable[object]) -> None:
    """Record the name of each point."""
    axis.add_artist(_Names(np.column_stack([x, y]).astype(float), [str(name) for name in names]))


def spots(figure: Figure) -> list[Spot]:
    """Return the named points of a figure that has been drawn. Points that coincide are named together."""
    found: dict[tuple[int, int], list[str]] = {}
    for axis in filter(Axes.get_visible, figure.axes):
        for named in (artist for artist in axis.artists if isinstance(artist, _Names)):
            for (x, y), name in zip(axis.transData.transform(named.points), named.names, strict=True):
                if np.isfinite(x + y) and axis.bbox.contains(x, y):
                    found.setdefault((round(x), round(figure.bbox.height - y)), []).append(name)
    return [Spot(*place, ", ".join(dict.fromkeys(names))) for place, names in found.items()]
