"""Posterior densities of the scalar parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rcrnorm_pymc.inference.diagnostics import scalar_names
from rcrnorm_pymc.inference.results.fit import Fit
from rcrnorm_pymc.plots.parameters import MEANINGS
from rcrnorm_pymc.plots.style import COLORS, density, panels, plain_grid, text

FIGURE_7 = {
    "Mean intercept of the calibration lines": ("mu_a",),
    "Mean slope of the calibration lines": ("mu_b",),
    "Background, as a log10 amount": ("c",),
    "Variation between samples": ("sigma_kappa", "sigma_kappa_hk"),
    "Variation between probes": ("sigma_d", "sigma_d_neg"),
    "Technical error": ("sigma_e", "sigma_e_neg"),
}


def _body(fit: Fit, name: str) -> np.ndarray:
    """Return a parameter's draws less the last thousandth, which for a sigma can lie far out."""
    draws = fit.idata["posterior"][name].to_numpy().ravel()
    return draws[draws <= np.quantile(draws, 0.999)]


def posterior(fit: Fit) -> Figure:
    """Draw the posterior densities of the paper's Figure 7, for the parameters that the model has."""
    present = {title: [name for name in names if name in fit.idata["posterior"]] for title, names in FIGURE_7.items()}
    groups = {title: names for title, names in present.items() if names}
    figure, axes = plain_grid(len(groups), 3, 11, 2.5)
    for axis, (title, names) in zip(axes, groups.items(), strict=True):
        for name, color in zip(names, COLORS, strict=False):
            density(axis, _body(fit, name), color=color, label=MEANINGS[name])
        axis.set_title(title, fontsize=10)
        axis.set_xlabel(" and ".join(names), fontsize=8)
        if len(names) > 1:
            axis.set_ylim(0, 1.35 * axis.get_ylim()[1])  # Room for the legend.
            axis.legend(frameon=False, fontsize=8, loc="upper right")
    return figure


def samplers(fits: Mapping[str, Fit]) -> Figure:
    """Overlay several fits' posterior densities, one panel for each scalar parameter that they share."""
    each = [scalar_names(fit.idata["posterior"].to_dataset()) for fit in fits.values()]
    names = [name for name in each[0] if all(name in others for others in each)]
    rows = max(-(-len(names) // 4), 1)
    figure, axes = panels(rows, 4, 11, 2.2 * rows)
    for axis in axes[len(names) :]:
        axis.set_visible(False)
    styles: list[dict[str, Any]] = [
        {"color": COLORS[k % len(COLORS)], "ls": ("-", "--", ":")[k % 3]} for k in range(len(fits))
    ]
    for axis, name in zip(axes, names, strict=False):
        for fit, style in zip(fits.values(), styles, strict=True):
            density(axis, _body(fit, name), **style)
        axis.set_title(text(name), fontsize=10)
        axis.locator_params("x", nbins=4)
    handles = [Line2D([], [], **style) for style in styles]
    figure.legend(handles, [text(name) for name in fits], loc="outside upper center", ncols=len(fits), frameon=False)
    return figure
