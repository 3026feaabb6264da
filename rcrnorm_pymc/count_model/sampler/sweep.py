"""One sweep of each of the count model's two stages, and the compiled loops over them."""

from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.count_model.sampler import columns, errors, genes, samples
from rcrnorm_pymc.count_model.sampler.loading import follow_calibration
from rcrnorm_pymc.count_model.sampler.regression import Equations
from rcrnorm_pymc.count_model.sampler.ridges import move_along_ridges
from rcrnorm_pymc.count_model.sampler.signals import Cells, redraw
from rcrnorm_pymc.count_model.sampler.state import FIRST_FACTOR, Data, State, Work, add_multiple, fill, kappa_of
from rcrnorm_pymc.count_model.sampler.weak_genes import move_genes
from rcrnorm_pymc.gibbs.sampler import Stage, copy_into
from rcrnorm_pymc.gibbs.state import Fixed, Free
from rcrnorm_pymc.gibbs.state import State as Lines
from rcrnorm_pymc.gibbs.sweeps import collapsed_sweep
from rcrnorm_pymc.jit.by_reference import by_reference
from rcrnorm_pymc.jit.compiling import jitable, jitable_with_arrays, kernel

# A strong gene's signals are pinned down by its counts, so only this share of the sweeps makes its costly updates.
STRONG_RATE = 0.25


class Chain(NamedTuple):
    """One chain of stage 2."""

    data: Data
    state: State
    work: Work


class Positives(NamedTuple):
    """Stage 1: the paper's equation (2) as a `stage`, for the log signals of the positives.

    Tables are positive x lane. `offset` is what each lane's lot adds, and the `cells` hold the lanes' backgrounds.
    """

    stage: Stage
    counts: np.ndarray
    dispersion: float
    offset: np.ndarray
    eta: np.ndarray
    cells: Cells


class Sums(NamedTuple):
    """Sums over sweeps, as sample x gene, of kappa, of its square, and of the square of its relative value.

    The relative value is kappa less the gene's `mean` over lanes. `kappa` and `mean` are those of the last sweep.
    """

    kappa: np.ndarray
    mean: np.ndarray
    total: np.ndarray
    squares: np.ndarray
    relative_squares: np.ndarray


@jitable_with_arrays
def calibration_sweep(
    rng: np.random.Generator, positives: Positives, x: Cells, controls: Fixed, s: Lines, free: Free
) -> None:
    """Update the positives' log signals, and then the paper's equation (2) with those in place of Y."""
    for p in range(len(s.d_pos)):
        for i in range(len(s.a)):
            x.mean[i] = s.a[i] + s.b[i] * controls.x_pos[p] + s.d_pos[p] + positives.offset[p, i]
            x.variance[i] = s.p.sigma_e**2
        redraw(rng, x, positives.counts[p], positives.dispersion, positives.eta[p], len(s.a))
        for i in range(len(s.a)):
            controls.y_pos[p, i] = positives.eta[p, i] - positives.offset[p, i]
    collapsed_sweep(rng, controls, s, free)


@jitable
def draw_spreads(rng: np.random.Generator, w: Work, x: Cells, e: Equations, data: Data, s: State) -> None:
    """Update the errors, the backgrounds and the genes' SDs: the first half of a sweep of stage 2."""
    if data.draws_error:
        errors.draw_technical_errors(rng, w, x, data, s)
    if data.draws_error and data.is_cohort:
        errors.draw_lane_noise(rng, w, x, data, s)
        errors.draw_noise_slope(rng, w, x, data, s)
    if data.is_cohort:
        move_genes(rng, w, x, e, data, s, len(s.sigma_gene) if rng.random() < STRONG_RATE else data.weak)
        genes.draw_gene_sds(rng, w, x, data, s)
        genes.draw_typical_sds(rng, w, data, s)


@jitable
def draw_means(
    rng: np.random.Generator, w: Work, x: Cells, by_gene: Equations, by_sample: Equations, data: Data, s: State
) -> None:
    """Update the regressions by gene and by sample, and so kappa: the second half of a sweep of stage 2."""
    panel, free = len(s.sigma_gene), range(max(data.first_free, FIRST_FACTOR), len(s.coefficient))
    if not data.has_error:
        fill(s.sigma_technical, s.p.sigma_e, panel)
    if data.first_free < len(s.coefficient):
        genes.draw_coefficients(rng, w, x, by_gene, data, s)
    for p in free:
        columns.stretch_column(rng, by_gene, data, s, p)
    move_along_ridges(rng, w, data, s)
    for p in free:
        columns.draw_column_prior(rng, data, s, p)
    samples.fill_loadings(w, data, s)
    for sample in range(len(s.sample_level)):
        n = panel if rng.random() < STRONG_RATE else data.weak
        samples.update_sample(rng, w, x, by_sample, data, s, sample, n)
    if data.is_cohort and len(data.reference):
        samples.draw_level_sd(rng, w, data, s)


@jitable
def _add_kappa(sums: Sums, data: Data, s: State) -> None:
    mean, panel = sums.mean, len(s.sigma_gene)
    fill(mean, 0.0, panel)
    for sample in range(len(s.sample_level)):
        kappa_of(data, s, sample, sums.kappa[sample])
        add_multiple(mean, sums.kappa[sample], (data.edges[sample + 1] - data.edges[sample]) / len(s.phi), panel)
    for sample in range(len(s.sample_level)):
        kappa, squares, relative = sums.kappa[sample], sums.squares[sample], sums.relative_squares[sample]
        add_multiple(sums.total[sample], kappa, 1.0, panel)
        for g in range(panel):
            squares[g] += kappa[g] ** 2
            relative[g] += (kappa[g] - mean[g]) ** 2


@kernel
def run(rng: np.random.Generator, positives: Positives, chain: Chain, sums: Sums, thin: int, out: np.ndarray) -> None:
    """Fill each row of `out` with the next draw: stage 1's parameters, stage 2's, and each gene's mean kappa."""
    stage, first, of_positives = positives.stage, by_reference(positives), by_reference(positives.cells)
    controls, lines = by_reference(stage.data), by_reference(stage.state)
    data, s, w = by_reference(chain.data), by_reference(chain.state), by_reference(chain.work)
    x, by_gene, by_sample = by_reference(w.cells), by_reference(w.by_gene), by_reference(w.by_sample)
    for row in range(len(out)):
        for _ in range(thin):
            draw_spreads(rng, w, x, by_gene, data, s)
            for _ in range(stage.sweeps):
                calibration_sweep(rng, first, of_positives, controls, lines, stage.free)
            if stage.sweeps:  # Stage 2 takes stage 1's draw, and nothing flows back. This is a cut posterior.
                follow_calibration(data, s, lines.a, lines.b, w.direction)
                s.p.sigma_e, s.p.sigma_d = lines.p.sigma_e, lines.p.sigma_d
            draw_means(rng, w, x, by_gene, by_sample, data, s)
            _add_kappa(sums, data, s)
        start = 0
        for part in (lines.theta, s.of_genes, s.of_lanes, sums.mean):
            copy_into(out[row, start:], part)
            start += len(part)


@kernel
def run_positives(rng: np.random.Generator, positives: Positives, out: np.ndarray) -> None:
    """Fill each row of `out` with the next draw of stage 1 alone."""
    stage, first, x = positives.stage, by_reference(positives), by_reference(positives.cells)
    controls, lines = by_reference(stage.data), by_reference(stage.state)
    for row in range(len(out)):
        for _ in range(stage.sweeps):
            calibration_sweep(rng, first, x, controls, lines, stage.free)
        copy_into(out[row], lines.theta)


@jitable
def _exchange(values: np.ndarray, draw: np.ndarray, is_given: np.ndarray, loads: bool) -> None:
    """Load the values that are given from a draw, or store the others in it."""
    for k in range(len(values)):
        if is_given[k] and loads:
            values[k] = draw[k]
        elif not (is_given[k] or loads):
            draw[k] = values[k]


@kernel
def run_given(
    rng: np.random.Generator,
    chain: Chain,
    draws: tuple[np.ndarray, np.ndarray],
    is_given: tuple[np.ndarray, np.ndarray],
    sweeps: np.ndarray,
    kappa: np.ndarray,
) -> None:
    """Complete some `draws` of `State.of_genes` and `State.of_lanes`, with so many `sweeps` each, and write `kappa`."""
    data, s, w = by_reference(chain.data), by_reference(chain.state), by_reference(chain.work)
    x, by_gene, by_sample = by_reference(w.cells), by_reference(w.by_gene), by_reference(w.by_sample)
    for k in range(len(sweeps)):
        _exchange(s.of_genes, draws[0][k], is_given[0], True)
        _exchange(s.of_lanes, draws[1][k], is_given[1], True)
        for _ in range(sweeps[k]):
            draw_means(rng, w, x, by_gene, by_sample, data, s)
            draw_spreads(rng, w, x, by_gene, data, s)
        _exchange(s.of_genes, draws[0][k], is_given[0], False)
        _exchange(s.of_lanes, draws[1][k], is_given[1], False)
        for sample in range(len(s.sample_level)):
            kappa_of(data, s, sample, w.total)
            copy_into(kappa[k, sample], w.total)
