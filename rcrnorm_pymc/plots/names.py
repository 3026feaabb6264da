"""The names of a figure's points and cells, which the report shows when one is pointed at."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike


class _Names(Artist):
    """Draws nothing, and only keeps the names with their axes."""

    def __init__(self) -> None:
        super().__init__()
        self.set_in_layout(False)

    def placed(self, axis: Axes) -> dict[str, Any]:
        """Return the names with their places, for `templates/pointing.js`."""
        raise NotImplementedError


def _from_top_left(axis: Axes, points: ArrayLike) -> np.ndarray:
    """Return where some data lie in the figure."""
    x, y = axis.transData.transform(points).T
    return np.column_stack([x, axis.figure.bbox.height - y])


class _Points(_Names):
    def __init__(self, points: np.ndarray, names: list[str]) -> None:
        super().__init__()
        self.points, self.names = points, names

    def placed(self, axis: Axes) -> dict[str, Any]:
        """Return x, y and a name for each point, from left to right. Points that coincide are named together."""
        found: dict[tuple[int, int], list[str]] = {}
        places = _from_top_left(axis, self.points)
        is_shown = ((places >= 0) & (places <= axis.figure.bbox.size)).all(axis=1)
        for (x, y), name in zip(places[is_shown].tolist(), np.array(self.names, object)[is_shown], strict=True):
            found.setdefault((round(x), round(y)), []).append(name)
        return {"points": [[*place, ", ".join(dict.fromkeys(found[place]))] for place in sorted(found)]}


class _Cells(_Names):
    def __init__(self, table: pd.DataFrame) -> None:
        super().__init__()
        self.table = table

    def placed(self, axis: Axes) -> dict[str, Any]:
        """Return two corners of the grid, the names of its rows and columns, and what each cell holds."""
        rows, columns = self.table.shape
        return {
            "corners": _from_top_left(axis, [(-0.5, -0.5), (columns - 0.5, rows - 0.5)]).round(2).tolist(),
            "rows": [str(name) for name in self.table.index],
            "columns": [str(name) for name in self.table.columns],
            "cells": self.table.to_numpy().tolist(),
        }


def name_points(axis: Axes, x: ArrayLike, y: ArrayLike, names: Iterable[object]) -> None:
    """Record the name of each point."""
    axis.add_artist(_Points(np.column_stack([x, y]).astype(float), [str(name) for name in names]))


def name_cells(axis: Axes, table: pd.DataFrame) -> None:
    """Record the row, the column and the content of each cell of an image."""
    axis.add_artist(_Cells(table))


def named_places(figure: Figure) -> Iterator[tuple[Axes, np.ndarray, list[str]]]:
    """Yield each panel's points with their names, and the top of each column of the uppermost grid of cells."""
    artists = [(axis, artist) for axis in figure.axes for artist in axis.artists]
    yield from ((axis, each.points, each.names) for axis, each in artists if isinstance(each, _Points))
    for axis, columns in [(axis, each.table.columns) for axis, each in artists if isinstance(each, _Cells)][:1]:
        yield axis, np.column_stack([np.arange(len(columns)), np.full(len(columns), -0.5)]), list(map(str, columns))


def placed_names(figure: Figure) -> list[dict[str, Any]]:
    """Return the named points and cells of a figure that has been drawn, panel by panel."""
    axes = filter(Axes.get_visible, figure.axes)
    return [artist.placed(axis) for axis in axes for artist in axis.artists if isinstance(artist, _Names)]
