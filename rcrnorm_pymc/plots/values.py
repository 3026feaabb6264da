"""Figures of the normalized values."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.inference.results.fit import Fit
from rcrnorm_pymc.plots.names import name_points
from rcrnorm_pymc.plots.style import BLUE, GREY, MOST_LABELS, RED, SKY, label_lanes, panels, scatter_by, text
from rcrnorm_pymc.quality.checks import detected
from rcrnorm_pymc.quality.structure import principal_components


def log2_counts(counts: pd.DataFrame) -> pd.DataFrame:
    """Return log2(count + 1). Without the 1, the chance differences among counts near zero would look largest."""
    return np.log2(counts + 1)


def _column(fit: Fit, name: str | None, lanes: pd.Index) -> pd.Series | None:
    return None if name is None else fit.data.column(name)[lanes]


def before_after(fit: Fit, color: str | None = None) -> Figure:
    """Draw relative log expression and principal components, before and after, coloured by a column of the lanes."""
    after = log2_counts(fit.normalized_counts().dropna(axis=1, how="all"))
    lanes, by = after.columns, _column(fit, color, after.columns)
    if len(lanes) < 3:
        raise InputError("Lanes can be compared only where there are at least 3. Normalize more lanes together.")
    tables = {"Raw": log2_counts(fit.data.genes[lanes]).to_numpy(), "Normalized": after.to_numpy()}
    order, x = np.argsort(tables["Raw"].mean(axis=0)), np.arange(len(lanes))
    figure, axes = panels(2, 2, 11, 8 if len(lanes) <= MOST_LABELS else 7)
    axes[1].sharey(axes[0])
    for k, (name, values) in enumerate(tables.items()):
        q = np.quantile(values - np.median(values, axis=1, keepdims=True), [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)[
            :, order
        ]
        top, bottom = axes[k], axes[k + 2]
        top.use_sticky_edges = False
        for low, high, alpha in ((q[0], q[4], 0.2), (q[1], q[3], 0.6)):
            if len(lanes) <= MOST_LABELS:
                top.bar(x, high - low, 0.7, low, color=BLUE, alpha=alpha)
            else:
                top.fill_between(x, low, high, color=BLUE, alpha=alpha, lw=0, step="mid")
        top.plot(
            x, q[2], "_" if len(lanes) <= MOST_LABELS else ".", color="black", ms=5 if len(lanes) <= MOST_LABELS else 1
        )
        name_points(top, x, q[2], lanes[order])
        top.axhline(0, color=GREY, lw=0.5)
        top.set(title=f"{name}: median, middle half and 90% of genes", ylabel="log2 ratio to the gene's median")
        label_lanes(top, list(lanes[order]), "by mean raw count")

        scores, share = principal_components(values)
        scatter_by(bottom, scores[:, 0], scores[:, 1], by, legend=k == 1)
        name_points(bottom, scores[:, 0], scores[:, 1], lanes)
        bottom.set(
            title=f"{name}: principal components", xlabel=f"PC1 ({share[0]:.0%})", ylabel=f"PC2 ({share[1]:.0%})"
        )
    return figure


def _posterior_of(fit: Fit, name: str, *, relative: bool) -> tuple[pd.Series, pd.Series, pd.Series]:
    """Return a gene's posterior means and the ends of their intervals."""
    lower, upper = (end.iloc[0] for end in fit.expression_interval(name, relative=relative))
    values, posterior, offset = fit.expression().loc[name], fit.idata["posterior"], 0.0
    if relative:  # Drawn around the gene's mean, so that the axis keeps its unit.
        offset = float(posterior["cohort_mean"].sel(gene=name).mean()) if "cohort_mean" in posterior else values.mean()
    return values, lower + offset, upper + offset


def _measurements_of(fit: Fit, name: str) -> tuple[pd.Series, pd.Series, pd.Series]:
    """Return log10 of a gene's normalized counts and the ends of their intervals."""
    values = np.log10(fit.normalized_counts().loc[name])
    reach = 1.96 * np.log10(2) * fit.normalized_counts_sd().loc[name]
    return values, values - reach, values + reach


def gene(fit: Fit, name: str, color: str | None = None, *, relative: bool = True) -> Figure:
    """Draw one gene across lanes with 95% intervals: the relative ones, for comparing lanes, or the absolute.

    The counts model's posterior borrows from other genes. So its relative plot shows the normalized counts, which are
    each lane's own measurement.
    """
    if not (relative or fit.data.has_titration):
        raise InputError("These data have no titration, so their values are only relative. Leave out relative=False.")
    (name,), is_measured = fit.data.find_genes(name), relative and fit._record.model.models_background
    values, lower, upper = _measurements_of(fit, name) if is_measured else _posterior_of(fit, name, relative=relative)
    values = values.dropna().sort_values()
    x = np.arange(len(values))
    figure, (axis,) = panels(1, 1, 9, 4)
    axis.vlines(x, lower[values.index], upper[values.index], color=GREY, lw=1.2 if len(x) < 200 else 0.3)
    scatter_by(axis, x, values.to_numpy(), _column(fit, color, values.index))
    name_points(axis, x, values, values.index)
    shown = "normalized counts" if is_measured else "posterior means"
    axis.set(
        title=f"{text(name)}: {shown}, with {'relative' if relative else 'absolute'} 95% intervals",
        ylabel="log10 normalized count" if is_measured else fit._record.study.unit,
    )
    label_lanes(axis, list(values.index), "by expression")
    return figure


def housekeepers(fit: Fit) -> Figure:
    """Draw the housekeepers against the rest of the panel, lane by lane, and each housekeeper's SD or weight."""
    values, table = log2_counts(fit.normalized_counts().dropna(axis=1, how="all")), fit.housekeepers()
    if table.empty or values.shape[1] < 3:
        raise InputError("This plot needs housekeepers and at least 3 lanes. Name some, or normalize more lanes.")
    change = values.sub(values.mean(axis=1), axis=0)
    is_clear = ~fit.data.housekeeping & (detected(fit.data)[values.columns].mean(axis=1) >= 0.75)
    panel = change[is_clear if is_clear.any() else ~fit.data.housekeeping].mean().sort_values()
    own, x = change.loc[table.index, panel.index], np.arange(len(panel))
    trusted, weight = table.get("trusted", ~table["at_background"]), table.get("vote", ~table["at_background"] + 1e-9)

    height = 5.2 if len(x) <= MOST_LABELS else 4
    figure, (left, right) = panels(1, 2, 12, max(height, 0.16 * len(table)), width_ratios=[3, 1])
    for rows, color, label in ((trusted, SKY, "one housekeeper"), (~trusted, RED, "one that is not trusted")):
        if rows.any():
            left.plot(
                np.tile(x, rows.sum()), own[rows].to_numpy().ravel(), ".", color=color, ms=3, alpha=0.6, label=label
            )
    left.plot(x, np.average(own, axis=0, weights=weight), color=BLUE, lw=1.2, label="the housekeepers together")
    left.scatter(x, panel, 18 if len(x) < 200 else 3, "black", zorder=3, label="the other genes together")
    name_points(left, x, panel, panel.index)
    left.axhline(0, color=GREY, lw=0.5)
    left.set(title="Housekeepers and the rest of the panel", ylabel="log2 ratio to the gene's mean")
    low, high = left.get_ylim()
    left.set_ylim(low, high + 0.12 * (high - low))  # Room for the legend.
    left.legend(fontsize=8, frameon=False, ncols=4, loc="upper center")
    label_lanes(left, list(panel.index), "by the level of the other genes")

    bars = table.get("vote", table["sd"]).sort_values()
    right.barh(range(len(bars)), bars, color=np.where(trusted[bars.index], SKY, RED))
    right.set_yticks(range(len(bars)), [text(name, 18) for name in bars.index], fontsize=8)
    right.set_xlabel(
        "weight in the estimate of RNA input" if "vote" in table else "SD over lanes, in log10", fontsize=9
    )
    return figure
