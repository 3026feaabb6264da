"""The figure of the simulation studies."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rcrnorm_pymc.plots.style import COLORS, panels


def study(results: pd.DataFrame) -> Figure:
    """Draw the results of `evaluation.run_study` as the paper's Figures 2 to 6 do: one box per setting and method."""
    settings, methods = list(results["setting"].unique()), list(results["method"].unique())
    figure, axes = panels(2, len(settings), max(1.9 * len(settings) + 1, 9), 5.2)
    for column, setting in enumerate(settings):
        rows = results[results["setting"] == setting]
        for axis, measure in zip(axes[column :: len(settings)], ("mean", "sd"), strict=True):
            values = [rows.loc[rows["method"] == method, measure] for method in methods]
            boxes = axis.boxplot(
                values, widths=0.7, patch_artist=True, flierprops={"markersize": 2}, medianprops={"color": "black"}
            )
            for box, color in zip(boxes["boxes"], COLORS, strict=False):
                box.set(facecolor=color, lw=0.5)
            axis.set(xticks=[], title=setting if measure == "mean" else "")
    axes[0].set_ylabel("mean correlation")
    axes[len(settings)].set_ylabel("SD of the correlations")
    handles = [Patch(color=color) for color in COLORS[: len(methods)]]
    figure.legend(handles, methods, loc="outside lower center", ncols=len(methods), frameon=False, fontsize=9)
    return figure
