"""Figures of the lane checks, with their limits, and of the controls."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.quality import Quality, densest_allowed, geometric_mean
from rcrnorm_pymc.plots.style import BLUE, RED, log_axis, opacity, panels, text

MOST_NAMED = 8


def _by_cartridge(data: Counts) -> tuple[pd.Index, pd.Series | None]:
    """Return the lanes in the order of their cartridges, and each one's cartridge if the files give it."""
    if "CartridgeID" not in data.attributes or data.column("CartridgeID").isna().all():
        return data.lanes, None
    cartridge = data.column("CartridgeID").fillna("unknown").astype(str)
    lanes = data.lanes[np.argsort(pd.factorize(cartridge)[0], kind="stable")]
    return lanes, cartridge[lanes]


def _mark_cartridges(axis: Axes, lanes: pd.Index, cartridge: pd.Series | None) -> None:
    axis.set(xlim=(-0.7, len(lanes) - 0.3), xticks=[])
    if cartridge is None:
        axis.set_xlabel("lanes, in the order of the input", fontsize=8)
        return
    edges = np.flatnonzero(np.r_[True, cartridge.to_numpy()[1:] != cartridge.to_numpy()[:-1], True]) - 0.5
    shaded = [(edges[k], edges[k + 1] - edges[k]) for k in range(1, len(edges) - 1, 2)]
    axis.broken_barh(shaded, (0, 1), transform=axis.get_xaxis_transform(), color="0.93", lw=0, zorder=0)
    names = cartridge.unique()
    if len(names) <= MOST_NAMED and np.diff(edges).min() > len(lanes) / 16:
        axis.set_xticks((edges[1:] + edges[:-1]) / 2, [text(name, 12) for name in names], fontsize=6, rotation=25)
    axis.set_xlabel(f"lanes, by cartridge ({len(names)})", fontsize=8)


def lane_checks(data: Counts, quality: Quality, loading: pd.Series | None = None) -> Figure:
    """Draw each check's figure for each lane, with its limits. `loading` is in log10."""
    lanes, cartridge = _by_cartridge(data)
    f, t = quality.lanes.reindex(lanes), quality.thresholds
    failed = f["failed"].fillna("").str.split()
    rna = 10 ** (f["imaging"] * np.nan if loading is None else loading.reindex(lanes))
    density_limits = [t.binding_density_min, *np.unique(densest_allowed(data, t))]
    # The title, the figure, its limits, the name of its check, and whether its axis is logarithmic.
    checks: list[tuple[str, pd.Series, list[float], str, bool]] = [
        ("Imaging: share of fields counted", f["imaging"], [t.imaging], "imaging", False),
        ("Binding density: spots per µm²", f["binding_density"], density_limits, "binding_density", False),
        ("Linearity of the positives: R²", f["linearity"], [t.linearity], "linearity", False),
        (
            "0.5 fM positive over the limit of detection",
            f["pos_e"] / f["detection_limit"],
            [1],
            "detection_limit",
            True,
        ),
        ("Background: mean of the negatives", f["background"], [], "", False),
        ("Share of genes detected", f["detected"], [], "signal", False),
        ("Loading: RNA against the average lane", rna, [], "", True),
        (
            "Scaling factor of the positives",
            f["positive_factor"],
            [t.positive_factor_min, t.positive_factor_max],
            "positive_factor",
            True,
        ),
        (
            "Scaling factor of the housekeepers",
            f["housekeeping_factor"],
            [t.housekeeping_factor_min, t.housekeeping_factor_max],
            "housekeeping_factor",
            True,
        ),
    ]
    shown = [check for check in checks if np.isfinite(check[1]).any()]
    rows = -(-len(shown) // 3)
    figure, axes = panels(rows, 3, 12, 2.5 * rows)
    for axis, (title, values, limits, name, is_log) in zip(axes, shown, strict=False):
        colors = [RED if name in names else BLUE for names in failed]
        axis.scatter(range(len(lanes)), values, 20 if len(lanes) < 200 else 4, colors, linewidths=0)
        for limit in limits:
            axis.axhline(limit, color=RED, lw=0.8, ls="--")
        if is_log:
            log_axis(axis.yaxis)
        axis.set_title(title, fontsize=10)
        _mark_cartridges(axis, lanes, cartridge)
    for axis in axes[len(shown) :]:
        axis.set_visible(False)
    return figure


def control_counts(data: Counts, quality: Quality) -> Figure:
    """Draw the counts of the controls and housekeepers in each lane, and the lanes' summaries against each other."""
    lanes, cartridge = _by_cartridge(data)
    tables = {"Positives": data.positive, "Negatives": data.negative, "Housekeepers": data.genes[data.housekeeping]}
    figure, axes = panels(2, 3, 12, 5.4)
    for axis, (title, table) in zip(axes, tables.items(), strict=False):
        axis.plot(table[lanes].clip(lower=1).to_numpy().T, lw=0.8 if len(lanes) < 200 else 0.3, alpha=0.8)
        axis.set_title(f"{title}: counts of each probe" if len(table) else f"{title}: none", fontsize=10)
        log_axis(axis.yaxis)
        _mark_cartridges(axis, lanes, cartridge)
    f, mean = quality.lanes.reindex(data.lanes), data.genes.mean()
    pairs = [
        (geometric_mean(data.positive), f["background"], "positives (geometric mean)", "negatives (mean)"),
        (f["binding_density"], mean, "binding density", "mean count of the genes"),
        (data.genes.median(), mean, "median count of the genes", "mean count of the genes"),
    ]
    colors = np.where(f["passed"].eq(False), RED, BLUE)
    for axis, (x, y, x_label, y_label) in zip(axes[3:], pairs, strict=True):
        axis.scatter(x, y, 16, colors, alpha=max(opacity(len(x)), 0.4), linewidths=0)
        axis.set(xlabel=x_label, ylabel=y_label, visible=bool(np.isfinite(x + y).any()))
    return figure
