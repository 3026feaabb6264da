"""The figure that checks a model: its residuals, each time beside what a right model would give."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import special

from rcrnorm_pymc.inference.results.fit import Fit
from rcrnorm_pymc.plots.names import name_points
from rcrnorm_pymc.plots.style import BLUE, GREY, RED, group_codes, group_colors, log_axis, plain_grid, text
from rcrnorm_pymc.quality.structure import is_scale

ENDS = np.array([0.025, 0.975])
BAND: dict[str, Any] = {"color": GREY, "alpha": 0.25, "lw": 0}
MOST_BINS, MOST_COMPONENTS, MOST_POINTS = 15, 10, 300
SIMULATIONS, SEED = 20, 0  # Of pure noise, for the components. The seed is fixed, so one fit gives one figure.
MOST_LANES = 400  # Of a larger study, only the first so many are correlated in pairs.


def _range_of_spread(size: np.ndarray | int) -> np.ndarray:
    """Return the ends between which the root mean square of so many standard normals lies 95% of the time."""
    return np.sqrt([special.chdtri(size, 1 - end) / size for end in ENDS])


def _spread(residuals: np.ndarray, axis: int | None = None) -> np.ndarray:
    return np.sqrt((residuals**2).mean(axis=axis))


def _distribution(ax: Axes, residuals: np.ndarray) -> None:
    """Draw a normal quantile plot. It has all of the tails, and few of the ranks between them."""
    size = residuals.size
    ranks = np.unique((special.ndtr(np.linspace(-5, 5, MOST_POINTS)) * size).astype(int).clip(0, size - 1))
    expected = special.ndtri((ranks + 0.5) / size)
    ax.fill_between(expected, *special.ndtri(special.betaincinv(ranks + 1, size - ranks, ENDS[:, None])), **BAND)
    ax.plot(expected, expected, color=GREY, lw=0.7)
    ax.plot(expected, np.sort(residuals, axis=None)[ranks], ".", color=BLUE, ms=3)
    ax.set(title="Distribution", xlabel="quantile of a standard normal", ylabel="residual")


def _by_count(ax: Axes, residuals: np.ndarray, counts: np.ndarray) -> None:
    """Draw the mean and the spread in bins of the count that a gene's and a lane's levels lead one to expect."""
    logs = np.log10(counts + 1)
    # A count's own part in those levels is taken out. Otherwise high residuals would gather in the high bins.
    of_gene, of_lane = ((logs.sum(k, keepdims=True) - logs) / max(logs.shape[k] - 1, 1) for k in (0, 1))
    usual = (of_gene + of_lane - logs.mean() if min(logs.shape) > 1 else logs).ravel()
    bins = np.array_split(np.argsort(usual), int(np.clip(usual.size // 100, 1, MOST_BINS)))
    x, sizes = [10 ** np.median(usual[own]) for own in bins], np.array([len(own) for own in bins])
    ax.fill_between(x, *_range_of_spread(sizes), **BAND)
    ax.fill_between(x, *special.ndtri(ENDS)[:, None] / np.sqrt(sizes), **BAND)
    for summary, color, label in ((_spread, BLUE, "spread"), (np.mean, RED, "mean")):
        ax.plot(x, [summary(residuals.ravel()[own]) for own in bins], ".-", color=color, lw=0.8, label=label)
    log_axis(ax.xaxis)
    ax.legend(fontsize=8, frameon=False, loc="center right")
    ax.set(title="By count", xlabel="usual count of the gene and lane", ylabel="mean and spread")


def _by_gene(ax: Axes, residuals: pd.DataFrame, counts: pd.DataFrame) -> None:
    x, spread = counts.median(axis=1) + 1, _spread(residuals.to_numpy(), 1)
    ax.axhspan(*_range_of_spread(residuals.shape[1]), **BAND)
    ax.scatter(x, spread, 12 if len(x) < 200 else 4, BLUE, linewidths=0)
    name_points(ax, x, spread, residuals.index)
    log_axis(ax.xaxis)
    ax.set(title="By gene", xlabel="the gene's median count + 1", ylabel="spread")


def _by_lane(ax: Axes, residuals: pd.DataFrame, by: pd.Series | None) -> None:
    spread, colors = _spread(residuals.to_numpy(), 0), np.full(residuals.shape[1], BLUE)
    x, order = np.arange(len(spread)), "in the order of the input"
    if by is not None:
        key = by.to_numpy(float) if is_scale(by) else group_codes(by.to_frame())[0]
        x, order = np.argsort(np.argsort(key, kind="stable")), f"by {text(by.name, 20)}"
        colors, legend = group_colors(by)
        marks = [Line2D([], [], ls="", marker="o", ms=4, color=color) for color in legend.values()]
        ax.legend(marks, [text(name, 12) for name in legend], fontsize=7, frameon=False, ncols=3, loc="upper center")
    ax.axhspan(*_range_of_spread(len(residuals)), **BAND)
    ax.scatter(x, spread, 18 if len(x) < 200 else 4, colors, linewidths=0, zorder=3)
    name_points(ax, x, spread, residuals.columns)
    low, high = ax.get_ylim()
    ax.set(ylim=(low, high + 0.25 * (high - low)), xticks=[])  # Room for the legend.
    ax.set(title="By lane", xlabel=f"{len(x)} lanes, {order}", ylabel="spread")


def _shares(tables: np.ndarray) -> np.ndarray:
    """Return the percentage of each table's sum of squares that lies along each of its first principal components."""
    wide = tables if tables.shape[-2] < tables.shape[-1] else tables.swapaxes(-1, -2)
    variances = np.linalg.eigvalsh(wide @ wide.swapaxes(-1, -2))[..., ::-1]
    return 100 * variances[..., :MOST_COMPONENTS] / variances.sum(axis=-1, keepdims=True)


def _components(ax: Axes, residuals: np.ndarray) -> None:
    """Draw a scree plot beside those of pure noise, which is Horn's parallel analysis."""
    own, noise = _shares(residuals), _shares(np.random.default_rng(SEED).normal(size=(SIMULATIONS, *residuals.shape)))
    x = np.arange(1, len(own) + 1)
    ax.fill_between(x, noise.min(axis=0), noise.max(axis=0), **BAND)
    ax.plot(x, own, ".-", color=BLUE, lw=0.8)
    ax.set(xticks=x, ylim=(0, None), xlabel="principal component of the residuals", ylabel="% of variance")


def _pairs(ax: Axes, residuals: np.ndarray, by: pd.Series | None) -> None:
    """Draw the correlations between lanes, with those of the same group apart."""
    scaled = (residuals / np.linalg.norm(residuals, axis=0))[:, :MOST_LANES]
    first, second = np.triu_indices(scaled.shape[1], 1)
    correlation, is_same = (scaled.T @ scaled)[first, second], np.zeros(len(first), bool)
    if by is not None and not is_scale(by):
        group = pd.factorize(by)[0]
        is_same = (group[first] == group[second]) & (group[first] >= 0)
    ax.axvspan(*np.tanh(special.ndtri(ENDS) / np.sqrt(len(residuals))), **BAND)
    same = "" if by is None else f"same {text(by.name, 14)}"
    for pairs, color, label in ((~is_same, BLUE, "other pairs"), (is_same, RED, same)):
        if pairs.any():
            edges = np.histogram_bin_edges(correlation, 24)
            ax.stairs(np.histogram(correlation[pairs], edges)[0] / pairs.sum(), edges, color=color, label=label)
    if is_same.any():
        ax.set_ylim(0, 1.2 * ax.get_ylim()[1])  # Room for the legend.
        ax.legend(fontsize=8, frameon=False, ncols=2, loc="upper center")
    ax.set(xlabel="correlation between two lanes", ylabel="share of pairs")


def check(fit: Fit, by: str | None = None) -> Figure:
    """Draw `Fit.residuals` in six ways. If the model is right, about 95% of each lies in the grey band.

    The panels show their distribution; their spread, as a root mean square, by count, by gene and by lane; and the
    structure that is left in them, as principal components and as correlations between lanes.

    Parameters
    ----------
    fit : Fit
        Of any model.
    by : str, optional
        A column of the sample sheet. It orders and colours the lanes, and sets apart the pairs that agree in it.
    """
    study = fit._record.study
    residuals, counts = fit.residuals()[study.data.lanes], study.data.genes
    column = None if by is None else fit.data.column(by)[study.data.lanes]
    figure, axes = plain_grid(6, 3, 11.5, 3.3, title="Residuals. The grey bands show what a right model would give.")
    _distribution(axes[0], residuals.to_numpy())
    _by_count(axes[1], residuals.to_numpy(), counts.to_numpy())
    _by_gene(axes[2], residuals, counts)
    _by_lane(axes[3], residuals, column)

    own = np.unique(study.sample_codes, return_index=True)[1]  # Replicates are alike even if the model is right.
    if min(len(own), len(residuals)) > 2:
        _components(axes[4], residuals.to_numpy()[:, own])
        _pairs(axes[5], residuals.to_numpy()[:, own], None if column is None else column.iloc[own])
    else:
        for ax in axes[4:]:
            ax.set(frame_on=False, xticks=[], yticks=[], xlabel="This needs at least 3 samples and genes.")
    axes[4].set_title("Structure that is left")
    axes[5].set_title("Pairs of lanes")
    return figure
