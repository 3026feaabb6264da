"""Figures. Each function returns a matplotlib Figure, and stays readable from a few lanes to thousands."""

from rcrnorm_pymc.plots.changes import volcano
from rcrnorm_pymc.plots.check import check
from rcrnorm_pymc.plots.controls import calibration, explore
from rcrnorm_pymc.plots.densities import posterior, samplers
from rcrnorm_pymc.plots.signatures import heatmap, score
from rcrnorm_pymc.plots.simulations import study
from rcrnorm_pymc.plots.values import before_after, gene, housekeepers

__all__ = [
    "before_after",
    "calibration",
    "check",
    "explore",
    "gene",
    "heatmap",
    "housekeepers",
    "posterior",
    "samplers",
    "score",
    "study",
    "volcano",
]
