"""Figures of how the lanes resemble each other."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.cluster import hierarchy

from rcrnorm_pymc.data.structure import explained, principal_components
from rcrnorm_pymc.plots.names import name_points
from rcrnorm_pymc.plots.style import BLUE, MOST_LABELS, group_colors, label_lanes, panels, text

MOST_COMPONENTS, MOST_COLUMNS = 5, 24


def associations(tables: dict[str, np.ndarray], columns: dict[str, pd.Series]) -> Figure:
    """Draw each table's scree plot, and under it how much of each component each of the columns explains."""
    found = {name: principal_components(values) for name, values in tables.items()}
    number = min(
        MOST_COMPONENTS, *(len(pc.scores) - 1 for pc in found.values()), *(len(pc.share) for pc in found.values())
    )
    shares = {
        name: {label: explained(pc.scores[:, :number], column) for label, column in columns.items()}
        for name, pc in found.items()
    }
    labels = [label for label, share in next(iter(shares.values())).items() if share is not None][:MOST_COLUMNS]
    heights = [1.2, 0.3 * len(labels) + 0.1]
    figure, axes = panels(2, len(tables), 11, sum(heights) + 0.9, height_ratios=heights, sharex="col", sharey="row")
    for top, bottom, (name, pc) in zip(axes, axes[len(tables) :], found.items(), strict=False):
        top.bar(range(number), 100 * pc.share[:number], color=BLUE)
        top.set_title(name, fontsize=11)
        table = np.array([shares[name][label] for label in labels]).reshape(len(labels), number)
        if labels:
            bottom.imshow(table, vmin=0, vmax=1, cmap="Oranges", aspect="auto")
        else:
            remark = "There are too few lanes to say what each component goes with."
            bottom.set(frame_on=False, xlabel=remark)
        for (row, column), share in np.ndenumerate(table):
            color = "white" if share > 0.6 else "black"
            bottom.text(column, row, f"{share:.0%}", ha="center", va="center", fontsize=8, color=color)
        bottom.set_yticks(range(len(labels)), [text(label, 24) for label in labels], fontsize=9)
        bottom.set_xticks(range(number), [f"PC{k + 1}" for k in range(number)], fontsize=9)
    axes[0].set_ylabel("% of variance", fontsize=9)
    return figure


def clustered(values: pd.DataFrame, by: pd.Series | None = None) -> Figure:
    """Draw log2 values, with rows and lanes clustered by Ward's method, and the lanes' groups on top."""
    centred = values.sub(values.mean(axis=1), axis=0)
    lane_tree = hierarchy.linkage(centred.T, "ward")
    row_order = hierarchy.leaves_list(hierarchy.linkage(centred, "ward")) if len(centred) > 1 else [0]
    centred = centred.iloc[row_order, hierarchy.leaves_list(lane_tree)]
    lanes, heights = centred.columns, [0.7, 0.15, 0.135 * len(centred) + 0.9]
    height = sum(heights) + (1.6 if len(lanes) <= MOST_LABELS else 0.6)
    figure, (tree, strip, axis) = panels(3, 1, min(11, 4.5 + 0.3 * len(lanes)), height, height_ratios=heights)
    if len(lanes) <= 300:
        hierarchy.dendrogram(lane_tree, ax=tree, no_labels=True, link_color_func=lambda _: "0.4")
        tree.collections[0].set_linewidth(0.7)
    for blank in (tree, strip):
        blank.set_axis_off()
    if by is not None:
        colors, legend = group_colors(by[lanes])
        strip.imshow([colors], aspect="auto", interpolation="nearest")
        handles = [Patch(color=color, label=text(name, 20)) for name, color in legend.items()]
        figure.legend(handles=handles, title=text(by.name, 20), loc="outside right upper", fontsize=8, frameon=False)
    limit = max(np.quantile(abs(centred), 0.98), 1e-3)
    image = axis.imshow(centred, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest")
    axis.set_yticks(range(len(centred)), [text(name, 34) for name in centred.index], fontsize=7)
    label_lanes(axis, list(lanes), "clustered")
    name_points(axis, range(len(lanes)), np.zeros(len(lanes)), lanes)
    figure.colorbar(image, ax=axis, label="log2 ratio to the row's mean", shrink=min(1, 4 / heights[-1]), pad=0.02)
    return figure
