"""One panel for each gene or set, with its lanes by group."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rcrnorm_pymc.data.structure import is_scale
from rcrnorm_pymc.plots.names import name_points
from rcrnorm_pymc.plots.style import BLUE, COLORS, log_axis, panels, text

PANELS_IN_A_ROW, MOST_NAMED_GROUPS = 4, 12


def group_labels(columns: pd.DataFrame) -> pd.Series:
    """Return each lane's group, as text."""
    return columns.astype(object).fillna("missing").astype(str).agg(", ".join, axis=1)


def by_group(table: pd.DataFrame, columns: pd.DataFrame, sd: pd.DataFrame | None = None) -> Figure:
    """Draw each row against a column of numbers, or in each group of some columns.

    The table holds normalized counts or, if their `sd` is given, scores, which are drawn with 95% intervals.
    """
    is_line = columns.shape[1] == 1 and is_scale(columns.iloc[:, 0])
    groups = group_labels(columns)
    codes, names = pd.factorize(groups, sort=True)
    spread = (groups.groupby(groups).cumcount() + 0.5) / groups.map(groups.value_counts()) - 0.5
    x = (columns.iloc[:, 0] if is_line else codes + 0.7 * spread).to_numpy(float)
    colors = BLUE if is_line else np.array(COLORS)[codes % len(COLORS)]
    across = min(len(table), PANELS_IN_A_ROW)
    rows = -(-len(table) // across)
    figure, axes = panels(rows, across, max(3 * across, 5), 2.4 * rows + 0.6)
    for axis, (name, values) in zip(axes, table.iterrows(), strict=False):
        y = values.clip(lower=0.5) if sd is None else values
        axis.scatter(x, y, 14 if len(x) < 200 else 4, colors, alpha=0.8, linewidths=0)
        name_points(axis, x, y, table.columns)
        if sd is None:
            log_axis(axis.yaxis)
        else:
            axis.vlines(x, y - 1.96 * sd.loc[name], y + 1.96 * sd.loc[name], colors, lw=0.8, alpha=0.6)
        axis.set_title(text(name, 34), fontsize=10)
        if not is_line:
            labels = [text(group, 16) if len(names) <= MOST_NAMED_GROUPS else "" for group in names]
            axis.set_xticks(range(len(names)), labels, rotation=0 if len(names) < 3 else 45)
            axis.set_xlim(-0.6, len(names) - 0.4)
    for axis in axes[len(table) :]:
        axis.set_visible(False)
    figure.supxlabel(text(", ".join(map(str, columns))), fontsize=10)
    figure.supylabel("normalized count" if sd is None else "score, in log2", fontsize=10)
    return figure
