"""Figures of differential expression."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rcrnorm_pymc.contrasts.table import AT_LEAST, AT_MOST, MEASURED, UNKNOWN, stated_changes
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.plots.names import name_points
from rcrnorm_pymc.plots.style import BLUE, GREY, RED, log_axis, plain_grid, text

if TYPE_CHECKING:  # A normalization's report would wait half a second for formulaic.
    from rcrnorm_pymc.contrasts.result import Differential

NAMED_GENES = 12
LABEL_ROOM = np.array([0.13, 0.04])  # The share of a panel's width and height that a gene's name needs.
# For each kind of statement: the markers of a rise and of a fall in a volcano plot and in an MA plot, and their key.
MARKS = {
    MEASURED: ("oo", "oo", ""),
    AT_LEAST: ("><", "^v", "a bound, which points to the true change"),
    AT_MOST: ("<>", "v^", "a bound, which points to the true change"),
    UNKNOWN: ("XX", "XX", "size unknown, because of background"),
}


class Directions(NamedTuple):
    """What a positive and a negative fold change mean, such as "higher in CJD" and "lower in CJD"."""

    up: str
    down: str


def directions(result: Differential, term: str) -> Directions:
    """Say in words which way a term's changes go."""
    about = result.terms.loc[term] if term in result.terms.index else {}
    group, slope = about.get("group"), about.get("slope")
    where = f" in {group}" if group else f" per unit of {slope}" if slope else ""
    return Directions(f"higher{where}", f"lower{where}")


def top_genes(table: pd.DataFrame, number: int) -> pd.Index:
    """Return the genes of one term's table that have the smallest p-values, without those at background."""
    return table.loc[~table["at_background"], "p_value"].nsmallest(number).index


def _shown_change(table: pd.DataFrame) -> pd.Series:
    """Return each log2 fold change or the bound on it. One of unknown size is drawn at its estimate."""
    return stated_changes(table)["log2_size"].fillna(table["log2_fold_change"])


def _scatter(axis: Axes, table: pd.DataFrame, x: pd.Series, y: pd.Series, words: Directions, *, upright: bool) -> None:
    """Draw the genes, coloured by their calls. The change is on the y axis if the plot is `upright`."""
    is_called, is_up, is_faint = table["called"], table["log2_fold_change"] > 0, table["at_background"]
    kinds = stated_changes(table)["kind"]
    markers = pd.Series([MARKS[kind][upright][not up] for kind, up in zip(kinds, is_up, strict=True)], table.index)
    for rows, color, label in (
        (is_called & is_up, RED, words.up),
        (is_called & ~is_up, BLUE, words.down),
        (~is_called & ~is_faint, "0.6", "not called"),
        (is_faint, "0.85", "at background"),
    ):
        for marker in markers[rows].unique():
            these = rows & (markers == marker)
            axis.plot(x[these], y[these], marker, color=color, alpha=0.75, ms=3.6 if marker == "o" else 5, mew=0)
        if rows.any():  # An empty line, for the legend.
            axis.plot([], [], "o", color=color, ms=5, mew=0, label=f"{text(label, 44)} ({rows.sum()})")
    keys = {MARKS[kind][-1]: MARKS[kind][upright][0] for kind in reversed(MARKS) if (kinds == kind).any()}
    for label in filter(None, keys):
        axis.plot([], [], keys[label], color=GREY, ms=5, mew=0, label=label)
    name_points(axis, x, y, table.index)


def _name_top_genes(axis: Axes, table: pd.DataFrame, x: pd.Series, y: pd.Series) -> None:
    """Name the called genes with the smallest p-values, where there is room."""
    placed: list[np.ndarray] = []
    size = np.ptp([axis.get_xlim(), axis.get_ylim()], axis=1) * LABEL_ROOM
    for gene in top_genes(table[table["called"]], NAMED_GENES):
        spot = np.array([x[gene], y[gene]])
        if all((abs(spot - other) > size).any() for other in placed):
            placed.append(spot)
            axis.annotate(text(gene, 16), tuple(spot), (0, 3), textcoords="offset points", ha="center", fontsize=7)


def volcano(result: Differential, term: str | None = None) -> Figure:
    """Draw each gene's fold change against its p-value, for one term (default: a panel for each)."""
    summary = result.summary()
    if term is not None and term not in summary.index:
        raise InputError(f"There is no term {term!r}. Choose from {listed(summary.index)}.")
    terms = list(summary.index) if term is None else [term]
    columns = min(len(terms), 3)
    figure, axes = plain_grid(len(terms), columns, 6.4 * columns, 5.55, bottom=1.45)
    for axis, name in zip(axes, terms, strict=True):
        table = result.table.loc[name]
        change, height = _shown_change(table), -np.log10(table["p_value"].clip(lower=1e-300))
        _scatter(axis, table, change, height, directions(result, name), upright=False)
        axis.margins(0.08, 0.06)
        axis.set_xlim(axis.get_xlim())  # A slope's changes may be tiny, so the lines must not widen the axis.
        for edge in (-result.size, result.size):
            axis.axvline(edge, color=GREY, lw=0.5, ls=":")
        _name_top_genes(axis, table, change, height)
        axis.set(xlabel="log2 fold change", ylabel="-log10 p-value")
        axis.set_title(text(summary.loc[name, "direction"], 70), fontsize=11)
        calls = f"genes, at a false discovery rate of {100 * result.fdr:g}%"
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.115), "ncols": 2, "frameon": False}
        axis.legend(title=calls, fontsize=8, title_fontsize=8, **place)
    return figure


def p_values_and_ma(result: Differential, term: str) -> Figure:
    """Draw one term's histogram of p-values and its MA plot."""
    table, title = result.table.loc[term], text(result.summary().loc[term, "direction"], 100)
    figure, (histogram, ma) = plain_grid(2, 2, 10, 3.5, title=title)
    tested = table.loc[~table["at_background"], "p_value"]
    histogram.stairs(*np.histogram(tested, np.linspace(0, 1, 21)), color=BLUE, fill=True)
    histogram.axhline(len(tested) / 20, color="black", lw=0.8, ls="--")
    histogram.set(xlabel="p-value", ylabel="genes")
    histogram.set_title("Histogram of p-values", fontsize=10)
    _scatter(
        ma, table, table["mean_count"].clip(lower=0.5), _shown_change(table), directions(result, term), upright=True
    )
    log_axis(ma.xaxis)
    ma.axhline(0, color=GREY, lw=0.5)
    ma.set(xlabel="mean raw count", ylabel="log2 fold change")
    ma.set_title("MA plot", fontsize=10)
    return figure
