"""Figures of the raw counts and the controls."""

from collections.abc import Iterable

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from rcrnorm_pymc.controls.detection import unusable_lanes
from rcrnorm_pymc.controls.least_squares import lane_correlation, lane_lines, transformed
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.inference.results.fit import Fit
from rcrnorm_pymc.model.expression import evenly
from rcrnorm_pymc.plots.names import name_points
from rcrnorm_pymc.plots.style import BLUE, GREY, RED, density, opacity, panels, plain_grid, text

MOST_CURVES, MOST_PANELS = 60, 48
AMOUNT, LOG_COUNT = "log10 concentration (fM)", "log10(count + 1)"


def _require_titration(data: Counts) -> None:
    if not data.has_titration:
        raise InputError(f"{data.source}: this plot shows a titration of positive controls, and these data have none.")


def explore(data: Counts) -> Figure:
    """Draw the exploratory panels of the paper's Figure 1, leaving out lanes that cannot be calibrated."""
    _require_titration(data)
    unusable = unusable_lanes(data)
    data = data.select([lane for lane in data.lanes if lane not in unusable] or None)
    figure, ax = plain_grid(8, 4, 12, 3.1)
    order = np.argsort(data.concentration.to_numpy())
    x, y_pos, y_neg = (
        np.log10(data.concentration.to_numpy())[order],
        transformed(data.positive)[order],
        transformed(data.negative),
    )
    lanes = len(data.lanes)
    shown = np.argsort(data.genes.sum().to_numpy())[evenly(lanes, MOST_CURVES)]
    some = f"{len(shown)} of {lanes} lanes" if len(shown) < lanes else "by lane"
    for axis, rows, title in (
        (ax[0], data.housekeeping, "(a) Housekeepers"),
        (ax[1], ~data.housekeeping, "(b) Regular genes"),
    ):
        for values in transformed(data.genes[rows]).T[shown] if rows.any() else ():
            density(axis, values, color=BLUE, alpha=opacity(len(shown)), lw=0.8)
        axis.set(title=f"{title}, {some}" if rows.any() else f"{title}: none", xlabel=LOG_COUNT)

    ax[2].plot(x, y_pos[:, shown], color=BLUE, alpha=opacity(len(shown)), lw=0.8)
    ax[2].set(title=f"(c) Positives, {some}", xlabel=AMOUNT, ylabel=LOG_COUNT)
    correlations = [lane_correlation(y_pos, x), lane_correlation(10**y_pos, 10**x)]
    for k, values in enumerate(correlations):
        if lanes >= 10 and np.ptp(values) > 0:
            (body,) = ax[3].violinplot([values], [k], showextrema=False)["bodies"]
            body.set(facecolor=BLUE, alpha=0.25)
        ax[3].plot(k + np.linspace(-0.1, 0.1, lanes), values, ".", color=BLUE, alpha=opacity(lanes), ms=4)
        name_points(ax[3], k + np.linspace(-0.1, 0.1, lanes), values, data.lanes)
    ax[3].set(
        title="(d) Count against amount",
        ylabel="correlation in each lane",
        xticks=[0, 1],
        xticklabels=["log-log", "linear"],
    )

    a, b = lane_lines(y_pos, x)
    for axis, values, title in ((ax[4], a, "(e) Intercepts"), (ax[5], b, "(f) Slopes")):
        density(axis, values, color=BLUE)
        axis.plot(values, np.zeros(lanes), "|", color=GREY, alpha=opacity(lanes))
        name_points(axis, values, np.zeros(lanes), data.lanes)
        axis.set(title=title, xlabel="least-squares line of each lane")
    off_line = (y_neg - a) / b
    residuals = (y_neg - a - b * (off_line.mean() if y_neg.size else 0), y_pos - a - np.outer(x, b))
    names = (data.negative.index, data.positive.index[order])
    for axis, residual, probes, title in zip(ax[6:], residuals, names, ("(g) Negatives", "(h) Positives"), strict=True):
        if residual.size:
            axis.boxplot(residual.T, flierprops={"markersize": 2}, medianprops={"color": RED})
            axis.set_xticks(range(1, len(probes) + 1), [text(name.split("(")[0], 7) for name in probes], rotation=90)
        axis.axhline(0, color=GREY, lw=0.5)
        axis.set(title=title if residual.size else f"{title}: none", ylabel="residual from the lane's line")
    for axis in ax:
        axis.title.set_fontsize(10)
    return figure


def calibration(fit: Fit, lanes: Iterable[str] | None = None) -> Figure:
    """Draw each lane's calibration line through its positives.

    By default all lanes are overlaid, with their intercepts and slopes beside them. Up to 48 named `lanes` get a
    panel each.
    """
    _require_titration(fit.data)
    posterior, data = fit.idata["posterior"], fit.data
    x, y = np.log10(data.concentration.to_numpy()), transformed(data.positive)
    means = posterior.to_dataset()[["a", "b"]].mean(("chain", "draw")).to_pandas().reindex(data.lanes)
    a, b, ends = means["a"].to_numpy(), means["b"].to_numpy(), np.array([x.min(), x.max()])
    if lanes is not None:
        chosen = data.lanes.get_indexer(data.select(lanes).lanes)
        if len(chosen) > MOST_PANELS:
            raise InputError(f"{len(chosen)} panels would be unreadable. Name at most {MOST_PANELS} lanes.")
        columns = min(len(chosen), 6)
        rows = -(-len(chosen) // columns)
        figure, axes = panels(rows, columns, 2 * columns + 0.5, 1.8 * rows + 0.5, sharex=True, sharey=True)
        for axis, i in zip(axes, chosen, strict=False):
            axis.plot(x, y[:, i], "o", color=RED if np.isnan(a[i]) else BLUE, ms=4)
            axis.plot(ends, a[i] + b[i] * ends, color=GREY)
            axis.set_title(text(data.lanes[i], 26), fontsize=8)
        for axis in axes[len(chosen) :]:
            axis.set_visible(False)
        figure.supxlabel(AMOUNT, fontsize=10)
        figure.supylabel(LOG_COUNT, fontsize=10)
        return figure

    figure, (left, right) = plain_grid(2, 2, 10, 3.8)
    fitted, alpha, order = ~np.isnan(a), opacity(len(a)), np.argsort(x)
    segments = [np.column_stack([ends, a[i] + b[i] * ends]) for i in np.flatnonzero(fitted)]
    left.add_collection(LineCollection(segments, color=BLUE, alpha=alpha, lw=0.7))
    left.plot(np.repeat(x, fitted.sum()), y[:, fitted].ravel(), ".", color="black", alpha=alpha, ms=4)
    if not fitted.all():
        left.legend(left.plot(x[order], y[order][:, ~fitted], "x:", color=RED, lw=0.8)[:1], ["left out"], frameon=False)
    left.set(title="Each lane's line and its positives", xlabel=AMOUNT, ylabel=LOG_COUNT)
    right.plot(a, b, "o", color=BLUE, alpha=max(alpha, 0.3), ms=4, mew=0)
    name_points(right, a, b, data.lanes)
    odd = np.hypot(*((v - np.nanmedian(v)) / (np.nanstd(v) + 1e-9) for v in (a, b)))
    if odd[i := int(np.nanargmax(odd))] > 3:
        right.annotate(
            text(data.lanes[i], 30),
            (a[i], b[i]),
            xytext=(0, 5),
            textcoords="offset points",
            fontsize=7,
            ha="left" if a[i] < np.nanmean(a) else "right",
        )
    right.set(title="Posterior means, one point per lane", xlabel="intercept a", ylabel="slope b")
    return figure
