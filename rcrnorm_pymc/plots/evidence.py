"""Figures of differential expression and of the simulation studies."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.plots.style import BLUE, COLORS, GREY, RED, panels, text

if TYPE_CHECKING:  # The report would wait half a second for formulaic.
    from rcrnorm_pymc.contrasts.result import Differential


def volcano(result: Differential, term: str | None = None) -> Figure:
    """Draw each gene's fold change against the evidence for it, for one term (default: a panel for each)."""
    terms = list(result.table.index.unique("term"))
    if term is not None and term not in terms:
        raise InputError(f"There is no term {term!r}. Choose from {listed(terms)}.")
    terms = terms if term is None else [term]
    columns = min(len(terms), 3)
    rows = -(-len(terms) // columns)
    figure, axes = panels(rows, columns, 5 * columns, 4.2 * rows)
    for axis, name in zip(axes, terms, strict=False):
        table, draws = result.table.loc[name], result.idata["posterior"]["log2_fold_change"].sel(term=name)
        change, called = table["log2_fold_change"], table["called"]
        # A probability from draws stops at 1 - 1/draws, which would flatten the top. This does not.
        height = abs(change) / np.maximum(draws.std(("chain", "draw")).to_numpy(), 1e-12)
        axis.scatter(
            change, height, 12, np.where(called, np.where(change > 0, RED, BLUE), GREY), alpha=0.7, linewidths=0
        )
        placed: list[np.ndarray] = []
        for label in height[called].nlargest(10).index:
            spot = np.array([change[label] / np.ptp(change) / 0.2, height[label] / height.max() / 0.04])
            if all(abs(spot - other).max() > 1 for other in placed):
                placed.append(spot)
                axis.annotate(
                    text(label, 16),
                    (change[label], height[label]),
                    xytext=(0, 3),
                    textcoords="offset points",
                    fontsize=7,
                    ha="center",
                )
        for edge in (-result.size, result.size):
            axis.axvline(edge, color=GREY, lw=0.5, ls=":")
        axis.set(xlabel="log2 fold change", ylabel="posterior SDs from no change")
        axis.set_title(f"{text(name)}: {called.sum()} called at FDR {result.fdr:g}", fontsize=10)
    for axis in axes[len(terms) :]:
        axis.set_visible(False)
    return figure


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
