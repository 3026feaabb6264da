"""Figures of differential expression."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.plots.names import name_points
from rcrnorm_pymc.plots.style import BLUE, GREY, RED, log_axis, panels, text

if TYPE_CHECKING:  # A normalization's report would wait half a second for formulaic.
    from rcrnorm_pymc.contrasts.result import Differential

NAMED_GENES = 10


def top_genes(table: pd.DataFrame, number: int) -> pd.Index:
    """Return the genes of one term's table that have the smallest p-values, without those at background."""
    return table.loc[~table["at_background"], "p_value"].nsmallest(number).index


def _scatter(axis: Axes, table: pd.DataFrame, x: pd.Series, y: pd.Series, x_place: pd.Series) -> None:
    """Draw the genes, and name the top ones where there is room. `x_place` is x on the scale of its axis."""
    colors = np.where(table["called"], np.where(table["log2_fold_change"] > 0, RED, BLUE), GREY)
    for rows, alpha in ((table["at_background"], 0.15), (~table["at_background"], 0.7)):
        axis.scatter(x[rows], y[rows], 12, list(colors[rows]), alpha=alpha, linewidths=0)
    name_points(axis, x, y, table.index)
    placed: list[np.ndarray] = []
    for gene in top_genes(table[table["called"]], NAMED_GENES):
        spot = np.array([x_place[gene] / (np.ptp(x_place) + 1e-9) / 0.15, y[gene] / (np.ptp(y) + 1e-9) / 0.04])
        if all(abs(spot - other).max() > 1 for other in placed):
            placed.append(spot)
            axis.annotate(
                text(gene, 16), (x[gene], y[gene]), (0, 3), textcoords="offset points", ha="center", fontsize=7
            )


def _volcano(axis: Axes, table: pd.DataFrame, size: float) -> None:
    change = table["log2_fold_change"]
    _scatter(axis, table, change, -np.log10(table["p_value"].clip(lower=1e-300)), change)
    for edge in (-size, size):
        axis.axvline(edge, color=GREY, lw=0.5, ls=":")
    axis.set(xlabel="log2 fold change", ylabel="-log10 p-value")


def volcano(result: Differential, term: str | None = None) -> Figure:
    """Draw each gene's fold change against its p-value, for one term (default: a panel for each)."""
    summary = result.summary()
    if term is not None and term not in summary.index:
        raise InputError(f"There is no term {term!r}. Choose from {listed(summary.index)}.")
    terms = list(summary.index) if term is None else [term]
    columns = min(len(terms), 3)
    rows = -(-len(terms) // columns)
    figure, axes = panels(rows, columns, 5 * columns, 4.2 * rows)
    for axis, name in zip(axes, terms, strict=False):
        direction, up, down = summary.loc[name]
        _volcano(axis, result.table.loc[name], result.size)
        axis.set_title(f"{text(direction, 56)}\n{up} up and {down} down at FDR {result.fdr:g}", fontsize=10)
    for axis in axes[len(terms) :]:
        axis.set_visible(False)
    return figure


def overview(result: Differential, term: str) -> Figure:
    """Draw one term's histogram of p-values, volcano plot and MA plot."""
    table = result.table.loc[term]
    figure, (histogram, middle, ma) = panels(1, 3, 12, 3.9, width_ratios=[2, 3, 3])
    tested = table.loc[~table["at_background"], "p_value"]
    histogram.hist(tested, np.linspace(0, 1, 21), color=BLUE)
    histogram.axhline(len(tested) / 20, color=GREY, lw=0.8, ls="--")
    histogram.set(title="p-values", xlabel="p-value", ylabel="genes")
    _volcano(middle, table, result.size)
    middle.set_title("Volcano plot")
    count = table["mean_count"].clip(lower=0.5)
    _scatter(ma, table, count, table["log2_fold_change"], np.log(count))
    log_axis(ma.xaxis)
    ma.axhline(0, color=GREY, lw=0.5)
    ma.set(title="MA plot", xlabel="mean count", ylabel="log2 fold change")
    return figure
