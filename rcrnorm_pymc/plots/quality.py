"""Figures of the lane checks with their limits, of the controls, and of a PlexSet run's plate."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from rcrnorm_pymc.controls.ligation import has_mrna_housekeepers
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.plots.names import name_points
from rcrnorm_pymc.plots.style import BLUE, RED, log_axis, opacity, panels, plain_grid, text
from rcrnorm_pymc.quality.checks import Quality, densest_allowed, geometric_mean

MOST_NAMED = 8
MOST_NAMED_COUNTS = 2000  # Beyond this, a lane is named once, at the median of its probes.


def _by_cartridge(data: Counts) -> tuple[pd.Index, pd.Series | None]:
    """Return the lanes in the order of their cartridges, and each one's cartridge if there are several."""
    if "CartridgeID" not in data.attributes or data.column("CartridgeID").nunique() < 2:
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
        axis.set_xticks(
            (edges[1:] + edges[:-1]) / 2, [text(name, 12) for name in names], fontsize=6, rotation=20 * (len(names) > 4)
        )
    axis.set_xlabel(f"lanes, by cartridge ({len(names)})", fontsize=8)


def lane_checks(data: Counts, quality: Quality, loading: pd.Series | None = None) -> Figure:
    """Draw each check's figure for each lane, with its limits. `loading` is in log10."""
    lanes, cartridge = _by_cartridge(data)
    f, t = quality.lanes.reindex(lanes), quality.thresholds
    missed = (f["failed"] + " " + f["flagged"]).fillna("").str.split()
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
            [] if has_mrna_housekeepers(data) else [t.housekeeping_factor_min, t.housekeeping_factor_max],
            "housekeeping_factor",
            True,
        ),
    ]
    if "well_signal" in f:
        checks.append(("Signal against the typical well", f["well_signal"], [t.well_signal], "well_signal", False))
    if "ligation_order" in f:
        checks.append(
            ("Least ratio of one ligation control to the next", f["ligation_order"], [1], "ligation_order", True)
        )
    if "ligation_linearity" in f:
        title = "Linearity of the ligation controls: R²"
        checks.append((title, f["ligation_linearity"], [t.linearity], "ligation_linearity", False))
    ligation = {
        "ligation_positive": ("Weakest LIG_POS", 1),
        "ligation_negative": ("Largest LIG_NEG", t.ligation_negative),
    }
    for name, (title, limit) in ligation.items():
        if name in f:
            checks.append((f"{title} over the limit of detection", f[name] / f["detection_limit"], [limit], name, True))
    shown = [check for check in checks if np.isfinite(check[1]).any()]
    figure, axes = plain_grid(len(shown), 3, 12, 2.5)
    for axis, (title, values, limits, name, is_log) in zip(axes, shown, strict=False):
        colors = [RED if name in names else BLUE for names in missed]
        axis.scatter(range(len(lanes)), values, 20 if len(lanes) < 200 else 4, colors, linewidths=0, clip_on=False)
        name_points(axis, range(len(lanes)), values, lanes)
        for limit in limits:
            axis.axhline(limit, color=RED, lw=0.8, ls="--")
        if is_log:
            log_axis(axis.yaxis)
        axis.set_title(title, fontsize=10)
        _mark_cartridges(axis, lanes, cartridge)
    return figure


def control_counts(data: Counts, quality: Quality) -> Figure:
    """Draw the counts of the controls and housekeepers in each lane, and the lanes' summaries against each other."""
    lanes, cartridge = _by_cartridge(data)
    tables = {
        "Positives": data.positive,
        "Negatives": data.negative,
        "Housekeepers": data.genes[data.housekeeping],
        "Ligation controls": data.ligation,
    }
    f, mean = quality.lanes.reindex(data.lanes), data.genes.mean()
    pairs = [
        (geometric_mean(data.positive), f["background"], "positives (geometric mean)", "negatives (mean)"),
        (f["binding_density"], mean, "binding density", "mean count of the genes"),
        (data.genes.median(), mean, "median count of the genes", "mean count of the genes"),
    ]
    tables = {title: table[lanes].clip(lower=1) for title, table in tables.items() if len(table)}
    pairs = [pair for pair in pairs if np.isfinite(pair[0] + pair[1]).any()]
    figure, axes = plain_grid(len(tables) + len(pairs), 3, 12, 2.7)
    for axis, (title, table) in zip(axes, tables.items(), strict=False):
        axis.plot(table.to_numpy().T, lw=0.8 if len(lanes) < 200 else 0.3, alpha=0.8)
        named = table if table.size <= MOST_NAMED_COUNTS else table.median().to_frame("median").T
        counts = named.T.stack()
        name_points(axis, np.repeat(range(len(lanes)), len(named)), counts, (f"{a} ({b})" for a, b in counts.index))
        axis.set_title(f"{title}: counts of each probe", fontsize=10)
        log_axis(axis.yaxis)
        _mark_cartridges(axis, lanes, cartridge)
    colors = np.where(f["passed"].eq(False), RED, BLUE)
    for axis, (x, y, x_label, y_label) in zip(axes[len(tables) :], pairs, strict=False):
        axis.scatter(x, y, 16, colors, alpha=max(opacity(len(x)), 0.4), linewidths=0)
        name_points(axis, x, y, data.lanes)
        axis.set(xlabel=x_label, ylabel=y_label)
    return figure


SHADES = (0.1, 0.3, 1, 3, 10)  # The multiples of the typical signal that the colours span.


def plate(data: Counts, quality: Quality) -> Figure:
    """Draw each well's signal at its place on the plate, with a ring around those that fail a check."""
    row, sets = pd.factorize(data.column("ProbeSet").fillna("?"), sort=True)
    has_files = "RCC" in data.attributes or "RCC" in data.samples
    column, files = pd.factorize(
        data.column("RCC").fillna("?") if has_files else pd.Series(row).groupby(row).cumcount() + 1
    )
    checks = quality.lanes.reindex(data.lanes)
    figure, (axis,) = panels(1, 1, min(3.5 + 0.5 * len(files), 12), 2 + 0.42 * len(sets))
    size = min(330, (550 / len(files)) ** 2)
    shade = {"cmap": "PuOr_r", "norm": LogNorm(SHADES[0], SHADES[-1])}
    rings = np.where(checks["passed"].eq(False), RED, "0.6")
    signal = checks["well_signal"].clip(lower=SHADES[0])
    wells = axis.scatter(column, row, size, signal, edgecolors=rings, linewidths=1 + 1.5 * (rings == RED), **shade)
    name_points(axis, column, row, data.lanes)
    axis.set_yticks(range(len(sets)), [text(name, 8) for name in sets])
    axis.set_xticks(range(len(files)), [text(name, 20) for name in files], rotation=90, fontsize=7)
    axis.set(xlim=(-0.6, len(files) - 0.4), ylim=(len(sets) - 0.4, -0.6), xlabel="cartridge lane", ylabel="probe set")
    figure.colorbar(wells, ax=axis, label="signal against the typical well", ticks=SHADES, format="{x:g}")
    return figure
