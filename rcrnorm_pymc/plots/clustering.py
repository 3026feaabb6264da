"""The clustered heat map."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.cluster import hierarchy

from rcrnorm_pymc.plots.names import name_cells
from rcrnorm_pymc.plots.style import COLORS, LETTER_WIDTH, add_title, group_colors, text
from rcrnorm_pymc.quality.structure import is_scale

MOST_NAMED_LANES, MOST_LEAVES = 60, 300
# Each strip of the lanes' groups has its own colours. The second are Paul Tol's muted ones.
PALETTES = (
    COLORS,
    ("#332288", "#DDCC77", "#44AA99", "#AA4499", "#88CCEE", "#882255", "#999933"),
    ("#222222", "#CCCCCC", "#117733", "#CC6677", "#8C510A", "#9970AB", "#777777"),
)
TREE, STRIP, ROW, KEY_LINE, KEY_WIDTH = 0.6, 0.16, 0.135, 0.17, 1.7  # In inches.
ROOM_FOR_FLAGS = 0.4  # A report writes the key of its flagged lanes into the lower right corner.


def _cluster(axis: Axes, table: pd.DataFrame, *, is_upright: bool) -> np.ndarray:
    """Return the order of a table's rows by Ward's method, and draw their tree if it can be read."""
    axis.set_axis_off()
    if len(table) < 2:
        return np.arange(len(table))
    tree = hierarchy.linkage(table, "ward")
    if len(table) <= MOST_LEAVES:
        drawn = hierarchy.dendrogram(tree, no_plot=True)
        # SciPy gives each leaf 10 units. The gap after each link lifts the pen.
        along, height = (np.c_[drawn[name], np.full(len(tree), np.nan)].ravel() for name in ("icoord", "dcoord"))
        end, top = 10 * len(table), 1.03 * tree[-1, 2] + 1e-9
        axis.plot(*((along, height) if is_upright else (height, along)), color="0.35", lw=0.6)
        axis.axis((0, end, 0, top) if is_upright else (top, 0, end, 0))
    return hierarchy.leaves_list(tree)


def _draw_strips(axis: Axes, columns: pd.DataFrame, lanes: pd.Index) -> dict[str, list[Patch]]:
    """Draw a strip of colours for each column of the lanes, and return each one's key.

    A group keeps its colour when only some of the lanes are drawn.
    """
    strips, keys = [], {}
    for (name, column), palette in zip(columns.items(), PALETTES, strict=False):
        colors, key = group_colors(column, palette)
        strips.append(shown := colors[columns.index.get_indexer(lanes)])
        key = {group: color for group, color in key.items() if is_scale(column) or to_rgba(color) in map(tuple, shown)}
        keys[text(name, 20)] = [Patch(color=color, label=text(group, 20)) for group, color in key.items()]
    if strips:
        axis.imshow(strips, aspect="auto", interpolation="nearest")
        name_cells(axis, columns.loc[lanes].astype(object).fillna("missing").astype(str).T)
    axis.set_yticks(range(len(keys)), list(keys), fontsize=7, weight="bold")
    return keys


def clustered(values: pd.DataFrame, columns: pd.DataFrame, title: str) -> Figure:
    """Draw log2 values less their row's mean, with rows and lanes clustered, and some `columns` of the lanes on top."""
    centred, columns = values.sub(values.mean(axis=1), axis=0), columns.iloc[:, : len(PALETTES)]
    rows, lanes = centred.shape
    longest_row = min(max(len(str(name)) for name in (*centred.index, *columns)), 34)
    longest_lane = min(max(len(lane) for lane in centred), 22) if lanes <= MOST_NAMED_LANES else 0

    # The margins are worked out from the lengths of the names, which is much quicker than fitting them.
    left, top = 0.1 + TREE, 0.45 + TREE + STRIP * columns.shape[1] + 0.05
    across, down = np.clip(0.15 * lanes, 3.5, 8), max(ROW * rows, min(0.3 * rows, 3))
    key_left = left + across + LETTER_WIDTH * longest_row + 0.3
    key_lines = sum(min(column.nunique(dropna=False), 7) + 2 for _, column in columns.items())
    width = key_left + KEY_WIDTH
    height = max(top + down + 0.8 * LETTER_WIDTH * longest_lane + 0.3, 2.3 + KEY_LINE * key_lines + ROOM_FOR_FLAGS)
    figure = plt.figure(figsize=(width, height), layout="none")

    def panel(x: float, y: float, wide: float, high: float) -> Axes:
        axis = figure.add_axes((x / width, 1 - (y + high) / height, wide / width, high / height), xticks=[], yticks=[])
        axis.spines[:].set_visible(False)
        axis.tick_params(length=0, labelleft=False, labelright=True, pad=3)
        return axis

    lane_order = _cluster(panel(left, 0.45, across, TREE - 0.03), centred.T, is_upright=True)
    keys = _draw_strips(
        panel(left, 0.45 + TREE, across, STRIP * columns.shape[1]), columns, centred.columns[lane_order]
    )
    axis = panel(left, top, across, down)
    centred = centred.iloc[_cluster(panel(0.1, top, TREE - 0.03, down), centred, is_upright=False), lane_order]

    limit = max(np.quantile(abs(centred), 0.98), 1e-3)
    image = axis.imshow(centred, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest")
    name_cells(axis, centred.round(1) + 0.0)  # Adding zero turns -0.0 into 0.0.
    axis.set_yticks(range(rows), [text(name, 34) for name in centred.index], fontsize=7)
    if lanes <= MOST_NAMED_LANES:  # Plain text is drawn in a third of the time that ticks take.
        under: dict[str, Any] = {
            "transform": axis.get_xaxis_transform(),
            "ha": "right",
            "va": "center",
            "rotation_mode": "anchor",
        }
        for k, lane in enumerate(centred):
            axis.text(k, -0.04 / down, text(lane, 22), rotation=90, fontsize=6, **under)
    else:
        axis.set_xlabel(f"{lanes} lanes", fontsize=8)

    bar = figure.colorbar(image, panel(key_left + 0.08, 0.6, 0.14, 1.4), extend="both")
    bar.ax.tick_params(labelsize=7, length=2)
    bar.set_label("log2 ratio to\nthe row's mean", fontsize=8)
    y = 2.2
    for name, handles in keys.items():
        place = {"loc": "upper left", "bbox_to_anchor": (key_left / width, 1 - y / height), "borderaxespad": 0}
        figure.legend(
            handles=handles, title=name, fontsize=8, title_fontsize=8, alignment="left", frameon=False, **place
        )
        y += KEY_LINE * (len(handles) + 2)
    add_title(figure, title)
    return figure
