"""The figure of what the lanes' principal components go with."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rcrnorm_pymc.plots.names import name_cells
from rcrnorm_pymc.plots.style import BLUE, panels, text
from rcrnorm_pymc.quality.structure import explained, principal_components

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
        components = [f"PC{k + 1}" for k in range(number)]
        if labels:
            bottom.imshow(table, vmin=0, vmax=1, cmap="Oranges", aspect="auto", interpolation="nearest")
            name_cells(bottom, pd.DataFrame(table, labels, components).map("{:.0%}".format))
        else:
            remark = "There are too few lanes to say what each component goes with."
            bottom.set(frame_on=False, xlabel=remark)
        for (row, column), share in np.ndenumerate(table):
            color = "white" if share > 0.6 else "black"
            bottom.text(column, row, f"{share:.0%}", ha="center", va="center", fontsize=8, color=color)
        bottom.set_yticks(range(len(labels)), [text(label, 24) for label in labels], fontsize=9)
        bottom.set_xticks(range(number), components, fontsize=9)
    axes[0].set_ylabel("% of variance", fontsize=9)
    return figure
