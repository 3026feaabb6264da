"""Stage 1: the paper's equation (2) for the log signals of the positives, and how stage 2 takes on its draws."""

from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.count_model.model.background import positive_offsets
from rcrnorm_pymc.count_model.model.likelihood import crude_log_signal
from rcrnorm_pymc.count_model.sampler.loading import move_loading
from rcrnorm_pymc.count_model.sampler.signals import Cells, make_cells, redraw
from rcrnorm_pymc.count_model.sampler.state import LAM, Chain
from rcrnorm_pymc.gibbs.any_prior import has_other
from rcrnorm_pymc.gibbs.sampler import calibration_stage
from rcrnorm_pymc.gibbs.state import Fixed, Free, State
from rcrnorm_pymc.gibbs.sweeps import collapsed_sweep, positives_sweep
from rcrnorm_pymc.jit.by_reference import by_reference
from rcrnorm_pymc.jit.compiling import kernel
from rcrnorm_pymc.jit.loops import total_of
from rcrnorm_pymc.jit.sequences import Call
from rcrnorm_pymc.study import Study

SWEEPS = 4  # For each sweep of stage 2. They are cheap, and make the calibration's draws nearly independent.


class Positives(NamedTuple):
    """One chain of stage 1. The paper's sampler has the `controls`, the `lines` and the flags of what is `free`.

    Tables are positive x lane. `offset` is what each lane's lot adds, and the `cells` hold the lanes' backgrounds.
    """

    rng: np.random.Generator
    controls: Fixed
    lines: State
    free: Free
    is_conjugate: bool
    counts: np.ndarray
    dispersion: float
    offset: np.ndarray
    eta: np.ndarray
    cells: Cells


def start_positives(study: Study, rng: np.random.Generator) -> Positives:
    """Return stage 1 at a scattered start."""
    count, (level, dispersion) = np.array(study.data.positive, float, order="C"), study.background
    cells, (controls, lines, free, _) = make_cells(len(level)), calibration_stage(study, rng, 0)
    cells.background[:] = level
    is_conjugate, offset = not any(map(has_other, controls.other)), np.array(positive_offsets(study).T, order="C")
    paper = (by_reference(controls), by_reference(lines), free, is_conjugate)
    return by_reference(Positives(rng, *paper, count, float(dispersion), offset, crude_log_signal(count, level), cells))


@kernel
def redraw_positives(positives: Positives) -> None:
    """Update the positives' log signals, and put those in the place of the paper's Y."""
    controls, s, x = positives.controls, positives.lines, positives.cells
    for p in range(len(s.d_pos)):
        for i in range(len(s.a)):
            x.mean[i] = s.a[i] + s.b[i] * controls.x_pos[p] + s.d_pos[p] + positives.offset[p, i]
            x.variance[i] = s.p.sigma_e**2
        redraw(positives.rng, x, positives.counts[p], positives.dispersion, positives.eta[p], len(s.a))
        for i in range(len(s.a)):
            controls.y_pos[p, i] = positives.eta[p, i] - positives.offset[p, i]


@kernel
def draw_lines(positives: Positives) -> None:
    """Draw the parameters of equation (2), given the log signals."""
    for _ in range(SWEEPS):
        positives_sweep(positives.rng, positives.controls, positives.lines)


@kernel
def draw_lines_under_any_prior(positives: Positives) -> None:
    """Do the same by the paper's whole sweep, which has the steps that a user's own priors need."""
    for _ in range(SWEEPS):
        collapsed_sweep(positives.rng, positives.controls, positives.lines, positives.free)


def calibration_sweep(positives: Positives) -> list[Call]:
    """Return the steps that make the next draw of stage 1."""
    steps = (redraw_positives, draw_lines if positives.is_conjugate else draw_lines_under_any_prior)
    return [(step, positives) for step in steps]


class Stages(NamedTuple):
    """Both stages of one chain."""

    first: Positives
    second: Chain


@kernel
def follow_calibration(stages: Stages) -> None:
    """Take on new lines, and move phi so that a typical gene's signal stays as it is in each lane.

    Nothing flows back to stage 1. That makes this a cut posterior.
    """
    lines, s = stages.first.lines, stages.second.state
    typical, step = total_of(s.coefficient[LAM]) / len(s.sigma_gene), np.empty(len(s.phi))
    for i in range(len(step)):
        step[i] = (s.a[i] - lines.a[i] + (s.b[i] - lines.b[i]) * (s.phi[i] + typical)) / lines.b[i]
        s.a[i], s.b[i] = lines.a[i], lines.b[i]
    move_loading(stages.second.data, s, step, 1.0)
    s.p.sigma_e, s.p.sigma_d = lines.p.sigma_e, lines.p.sigma_d
