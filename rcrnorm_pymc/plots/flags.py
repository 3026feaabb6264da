"""Mark the lanes that a report's verdict distrusts, each with the sign of its own reason."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from rcrnorm_pymc.plots.names import named_places

DOUBTFUL, SWAPPED, UNUSABLE = "doubtful", "may be swapped or mislabelled", "unusable"
MARKERS = {DOUBTFUL: "x", SWAPPED: "s", UNUSABLE: "+"}
KEY = {DOUBTFUL: "doubtful lane", SWAPPED: "lane that may be swapped or mislabelled", UNUSABLE: "unusable lane"}


def mark_lanes(figure: Figure, flagged: Mapping[str, str]) -> list[Line2D]:
    """Mark the `flagged` lanes, given with their reasons, wherever the figure names them. Return the key's entries."""
    entries = {}
    for axis, places, names in named_places(figure):
        reasons = np.array([flagged.get(name, "") for name in names])
        for reason in (reason for reason in MARKERS if reason in reasons):
            x, y = places[reasons == reason].T
            marks = Line2D(x, y, ls="", marker=MARKERS[reason], ms=8, color="black", mfc="none", label=KEY[reason])
            marks.set(
                zorder=4, clip_on=False, in_layout=False, path_effects=[withStroke(linewidth=2.2, foreground="white")]
            )
            axis.add_artist(marks)  # Unlike a plot, this leaves the axis limits as they are.
            entries[reason] = marks
    return list(entries.values())


def with_marked_lanes(figure: Figure, flagged: Mapping[str, str]) -> Figure:
    """Return a figure with its flagged lanes marked, and with a key to the marks below it."""
    if handles := mark_lanes(figure, flagged):
        place = "outside lower right" if figure.get_constrained_layout() else "lower right"
        figure.legend(handles=handles, loc=place, fontsize=8, frameon=False)
    return figure
