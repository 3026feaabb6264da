"""The plate of a PlexSet run."""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.quality import Quality
from rcrnorm_pymc.plots.names import name_points
from rcrnorm_pymc.plots.style import RED, panels, text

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
