"""One panel for each gene or set, with its lanes by group."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rcrnorm_pymc.plots.flags import mark_lanes
from rcrnorm_pymc.plots.names import name_points
from rcrnorm_pymc.plots.style import BLUE, COLORS, GREY, LETTER_WIDTH, group_codes, log_axis, plain_grid, text
from rcrnorm_pymc.quality.structure import is_scale

PANELS_IN_A_ROW, PANEL_WIDTH, MOST_NAMED_GROUPS = 4, 2.9, 12
LEAST_COUNT = 0.5  # A logarithmic axis has no zero, so lower counts are drawn here.
COUNT_UNIT = "normalized count"
HOLLOW = "at background"


def is_one_scale(columns: pd.DataFrame) -> bool:
    """Return whether the columns are a single quantity, and not groups."""
    return columns.shape[1] == 1 and is_scale(columns.iloc[:, 0])


def _draw_medians(axis: Axes, y: pd.Series, codes: np.ndarray) -> None:
    medians = y.groupby(codes).median()
    ends = medians.index.to_numpy()[:, None] + [-0.4, 0.4, np.nan]  # The gap lifts the pen between groups.
    axis.plot(ends.ravel(), medians.repeat(3), color="black", lw=1)


def _add_key(figure: Figure, *, has_medians: bool, has_hollow: bool, flags: list[Line2D]) -> None:
    marks = [
        (has_medians, Line2D([], [], color="black", lw=1, label="median")),
        (has_hollow, Line2D([], [], ls="", marker="o", ms=4, color=GREY, mfc="white", label=HOLLOW)),
    ]
    if handles := [handle for is_used, handle in marks if is_used] + flags:
        figure.legend(
            handles=handles,
            loc="lower center",
            ncols=5,
            fontsize=7,
            columnspacing=0.8,
            handletextpad=0.3,
            frameon=False,
            borderaxespad=0.1,
        )


def by_group(
    table: pd.DataFrame,
    columns: pd.DataFrame,
    sd: pd.DataFrame | None = None,
    *,
    title: str = "",
    unit: str = COUNT_UNIT,
    at_background: pd.DataFrame | None = None,
    flagged: Mapping[str, str] | None = None,
) -> Figure:
    """Draw each row against a column of numbers, or in each group of some columns.

    The table holds normalized counts or, if their `sd` is given, scores, which are drawn with 95% intervals. Values
    that are `at_background` are hollow, and the `flagged` lanes have the mark of their reason.
    """
    is_line, (codes, groups) = is_one_scale(columns), group_codes(columns)
    members = pd.Series(codes).groupby(codes)
    spread = (members.cumcount() + 0.5) / members.transform("size") - 0.5
    x = (columns.iloc[:, 0] if is_line else codes + 0.7 * spread).to_numpy(float)
    colors = np.full(len(x), BLUE) if is_line else np.array(COLORS)[codes % len(COLORS)]
    is_faint = np.zeros(table.shape, bool) if at_background is None else at_background.reindex_like(table).to_numpy()

    labels = [text(group, 24) for group in groups] if len(groups) <= MOST_NAMED_GROUPS and not is_line else [""]
    label_width = LETTER_WIDTH * max(map(len, labels))
    is_slanted = label_width * len(labels) > PANEL_WIDTH - 0.8
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_slanted else {}
    across, below = min(len(table), PANELS_IN_A_ROW), 0.3 + 0.6 * label_width * is_slanted
    width = max(PANEL_WIDTH * across, 6)
    figure, axes = plain_grid(len(table), across, width, 2.2 + below, bottom=below, title=title, footer=0.5)
    for axis, (name, values), faint in zip(axes, table.iterrows(), is_faint, strict=True):
        y = values.clip(lower=LEAST_COUNT) if sd is None else values
        fill = np.where(faint, "#ffffff", colors)
        axis.scatter(x, y, 13 if len(x) < 200 else 3, fill, edgecolors=colors, linewidths=0.7, zorder=2, clip_on=False)
        name_points(axis, x, y, table.columns)
        if sd is not None:
            reach = 1.96 * sd.loc[name]
            axis.vlines(x, y - reach, y + reach, colors, lw=0.6, alpha=0.5, zorder=1, clip_on=False)
        if not is_line:
            _draw_medians(axis, y, codes)
            axis.set_xticks(range(len(labels)) if any(labels) else [], labels if any(labels) else [], **slant)
            axis.set_xlim(-0.6, len(groups) - 0.4)
        if sd is None:
            log_axis(axis.yaxis)
        axis.set_title(text(name, 34), fontsize=10)
    figure.supxlabel(text(", ".join(map(str, columns))), y=0.3 / figure.get_figheight(), fontsize=10)
    figure.supylabel(unit, x=0.08 / width, fontsize=9)
    _add_key(figure, has_medians=not is_line, has_hollow=bool(is_faint.any()), flags=mark_lanes(figure, flagged or {}))
    return figure
