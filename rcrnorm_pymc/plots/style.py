"""What all figures share."""

import re
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from rcrnorm_pymc.quality.structure import is_scale

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLORS = BLUE, RED, GREEN, ORANGE, PINK, SKY, GREY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#777777",
)
MOST_LABELS = 32  # The names of more lanes would be too small to read.
LEFT, RIGHT, TOP, TITLE = 0.72, 0.16, 0.36, 0.35  # The margins of a plain grid's panels and its title, in inches.
LETTER_WIDTH = 0.072  # Of a label of 8 points, in inches.


def panels(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Figure, np.ndarray]:
    """Return a figure and its axes as a flat array."""
    figure, axes = plt.subplots(rows, columns, figsize=(width, height), layout="constrained", squeeze=False, **options)
    figure.get_layout_engine().set(h_pad=0.08, w_pad=0.06)
    return figure, _styled(axes)


def plain_grid(
    count: int,
    columns: int,
    width: float,
    row_height: float,
    *,
    bottom: float = 0.62,
    title: str = "",
    footer: float = 0,
) -> tuple[Figure, np.ndarray]:
    """Return `count` panels with fixed margins, for short labels. That is much quicker than fitting the margins.

    `bottom` is the room under each panel and `footer` that under them all, in inches.
    """
    rows, header = max(-(-count // columns), 1), TITLE * bool(title)
    height = header + rows * row_height + footer
    figure = plt.figure(figsize=(width, height), layout="none")
    grid = figure.add_gridspec(
        rows,
        columns,
        left=LEFT / width,
        right=1 - RIGHT / width,
        top=1 - (header + TOP) / height,
        bottom=(bottom + footer) / height,
        wspace=(LEFT + RIGHT) / (width / columns - LEFT - RIGHT),
        hspace=(TOP + bottom) / (row_height - TOP - bottom),
    )
    if title:
        add_title(figure, title)
    return figure, _styled(np.array([figure.add_subplot(grid[k]) for k in range(count)]))


def add_title(figure: Figure, title: str) -> None:
    """Write a title over a figure with fixed margins, small enough to fit."""
    width, height = figure.get_size_inches()
    figure.suptitle(title, y=1 - 0.12 / height, fontsize=min(12, 8 * width / (LETTER_WIDTH * len(title))))


def _styled(axes: np.ndarray) -> np.ndarray:
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
        ax.locator_params(nbins=5)
    return axes.ravel()


def text(name: object, most: int = 40) -> str:
    """Return a user's name as a label: shortened in the middle, and never read as mathematics."""
    label = "".join(filter(str.isprintable, " ".join(str(name).split())))  # An SVG file cannot hold the others.
    if len(label) > most:
        label = label[: most // 2] + "…" + label[-(most // 2 - 1) :]
    return label.replace("$", r"\$")


def opacity(marks: int) -> float:
    """Return an alpha at which so many overlaid marks still show their density."""
    return float(np.clip(3 / np.sqrt(marks), 0.05, 0.9))


def density(ax: Axes, values: np.ndarray, **style: Any) -> None:
    """Draw ArviZ's density estimate, or a line where the values are too few or all alike."""
    values = np.ravel(values)
    if len(np.unique(values)) < 3:
        ax.axvline(values.mean(), **style)
    else:
        # The range of a few values is no bound, and a curve cut off there would hang in the air.
        tails = {"bound_correction": False, "extend": True, "extend_fct": 1.5} if len(values) < 100 else {}
        grid, height, _ = array_stats.kde(values, bw="scott", **tails)
        ax.plot(grid, height, **style)
    ax.set_yticks([])


def label_lanes(ax: Axes, lanes: Sequence[str], order: str) -> None:
    """Name the lanes along the x axis if there is room, and otherwise count them."""
    if len(lanes) <= MOST_LABELS:
        size = min(7, 230 / len(lanes))
        ax.set_xticks(range(len(lanes)), [text(lane, 22) for lane in lanes], rotation=90, fontsize=size)
    else:
        ax.set_xticks([])
    ax.set_xlabel(f"{len(lanes)} lanes, {order}")


def log_axis(axis: Axis) -> None:
    """Make an axis logarithmic, with plain numbers, after its data are drawn."""
    if not 0 < axis.get_data_interval()[1] < np.inf:
        return
    (axis.axes.set_xscale if axis is axis.axes.xaxis else axis.axes.set_yscale)("log")
    low, high = axis.get_view_interval()
    if high > 3 * low:
        axis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 3) if high > 20 * low else (1, 2, 5)))
    else:
        axis.set_major_locator(MaxNLocator(4))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def group_codes(columns: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Return the number of each lane's group, and the groups' names. All figures order the groups in this way."""

    def label(value: object) -> str:
        return "missing" if pd.isna(value) else f"{value:.12g}" if isinstance(value, float) else str(value)

    def in_order(name: str) -> list[str | float]:
        """Put day 2 before day 10."""
        return [float(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+(?:\.[0-9]+)?)", name))]

    labels = [", ".join(map(label, row)) for row in columns.astype(object).to_numpy()]
    names = sorted(dict.fromkeys(labels), key=in_order)
    return pd.Index(names).get_indexer(labels), names


def _groups(by: pd.Series) -> dict[str, np.ndarray]:
    """Return the members of the largest groups, as many as there are colours."""
    codes, names = group_codes(by.to_frame())
    largest = np.argsort(-np.bincount(codes), kind="stable")[: len(COLORS) - (len(names) > len(COLORS))]
    groups = {names[code]: codes == code for code in sorted(largest)}
    return groups | ({"all others": ~np.isin(codes, largest)} if len(largest) < len(names) else {})


def group_colors(by: pd.Series, palette: Sequence[str] = COLORS) -> tuple[np.ndarray, dict[str, Any]]:
    """Return each lane's colour as red, green, blue and alpha, and the colours' legend."""
    if is_scale(by):
        shade = plt.get_cmap("viridis").with_extremes(bad=GREY)
        ends = {f"{by.min():g}": shade(0.0), f"{by.max():g}": shade(1.0)}
        return shade(((by - by.min()) / (by.max() - by.min())).to_numpy(float)), ends
    groups = _groups(by)
    return to_rgba_array(palette)[np.argmax(list(groups.values()), axis=0)], dict(zip(groups, palette, strict=False))


def scatter_by(ax: Axes, x: np.ndarray, y: np.ndarray, by: pd.Series | None, *, legend: bool = True) -> None:
    """Draw points coloured by a column of the sample sheet: by group, or along a scale."""
    style: dict[str, Any] = {
        "s": 26 if len(x) < 200 else 7,
        "alpha": 0.9 if len(x) < 200 else 0.6,
        "linewidths": 0,
        "zorder": 3,
    }
    if by is None:
        ax.scatter(x, y, color=BLUE, **style)
    elif is_scale(by):
        points = ax.scatter(
            x, y, c=by, cmap=plt.get_cmap("viridis").with_extremes(bad=GREY), plotnonfinite=True, **style
        )
        if legend:
            ax.figure.colorbar(points, ax=ax, label=text(by.name))
    else:
        groups = _groups(by)
        handles = [
            ax.scatter(x[rows], y[rows], color=color, **style)
            for rows, color in zip(groups.values(), COLORS, strict=False)
        ]
        if legend:
            ax.legend(
                handles,
                [text(name, 20) for name in groups],
                title=text(by.name, 20),
                fontsize=8,
                frameon=False,
                loc="upper left",
                bbox_to_anchor=(1, 1),
            )
