"""One sweep of each of the count model's two stages, and the compiled loop over them."""

from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.count_model import conditionals as given
from rcrnorm_pymc.count_model.gene_moves import FRESH_RATE, Memory, follow_calibration, move_gene, remember
from rcrnorm_pymc.count_model.lane_moves import move_lanes
from rcrnorm_pymc.count_model.signals import Signals, redraw
from rcrnorm_pymc.count_model.state import STRONG, Genes, describe
from rcrnorm_pymc.gibbs.sampler import Stage, copy_into, pass_calibration
from rcrnorm_pymc.gibbs.state import Fixed, Free, State
from rcrnorm_pymc.gibbs.sweeps import collapsed_sweep
from rcrnorm_pymc.jit.by_reference import by_reference
from rcrnorm_pymc.jit.compiling import jitable_with_arrays, kernel

STRONG_REDRAW_RATE, LANES_RATE = 0.25, 0.25  # The shares of sweeps that make these costly updates.


class Chain(NamedTuple):
    """All that one chain holds.

    Attributes
    ----------
    calibration, positives, lot_offsets
        Stage 1: the paper's equation (2), the positives' log signals, and what their lots add to those.
    signals, genes, state, memory
        Stage 2. `extra` is one vector that holds the parameters in `genes`.
    loading_scale
        The size of a step in each lane's phi. It is empty where phi mixes well without such steps.
    """

    calibration: Stage
    positives: Signals
    lot_offsets: np.ndarray
    signals: Signals
    genes: Genes
    state: State
    memory: Memory
    extra: np.ndarray
    loading_scale: np.ndarray


@jitable_with_arrays
def calibration_sweep(
    rng: np.random.Generator, x: Signals, lot_offsets: np.ndarray, controls: Fixed, s: State, free: Free
) -> None:
    """Update the positives' log signals, and then the paper's equation (2) with those in place of Y."""
    for p in range(len(s.d_pos)):
        for i in range(len(s.a)):
            x.mean[i] = s.a[i] + s.b[i] * controls.x_pos[p] + s.d_pos[p] + lot_offsets[p, i]
            x.variance[i] = s.p.sigma_e**2
        redraw(rng, x, p)
        for i in range(len(s.a)):
            controls.y_pos[p, i] = x.eta[p, i] - lot_offsets[p, i]
    collapsed_sweep(rng, controls, s, free)


@jitable_with_arrays
def gene_sweep(
    rng: np.random.Generator, x: Signals, genes: Genes, s: State, memory: Memory, loading_scale: np.ndarray
) -> None:
    """Update every parameter of stage 2. The exact draws come first, to take up a new calibration."""
    for g in range(len(s.lam)):
        given.draw_gene_mean(rng, x, genes, s, g)
        if len(genes.rho) > 1:
            given.draw_lot_means(rng, x, genes, s, g)
    given.draw_loading(rng, x, genes, s)
    for lot in range(len(genes.rho) if len(genes.rho) > 1 else 0):
        given.draw_lot_loading(rng, genes, s, lot)
    given.draw_typical_sd(rng, genes, s)
    follow_calibration(genes, s, memory)
    moves_lanes = len(loading_scale) > 0 and rng.random() < LANES_RATE
    for g in range(len(s.lam)):
        given.draw_gene_sd(rng, x, genes, s, g)
        # A strong gene's signals are pinned down by its counts, and hardly need redrawing.
        moves = genes.strength[g] != STRONG or rng.random() < FRESH_RATE[STRONG]
        if moves or moves_lanes or rng.random() < STRONG_REDRAW_RATE:
            describe(x, genes, s, g)
            redraw(rng, x, g)  # This also readies the gene for all the moves that follow.
        if moves:
            move_gene(rng, x, genes, s, memory, g)
    if moves_lanes:
        move_lanes(rng, x, genes, s, loading_scale)
    remember(genes, s, memory)


@kernel
def run(rng: np.random.Generator, chain: Chain, thin: int, out: np.ndarray) -> None:
    """Fill each row of `out` with the next draw: the state's parameters, and then the extra ones."""
    stage = chain.calibration
    controls, line, positives = by_reference(stage.data), by_reference(stage.state), by_reference(chain.positives)
    signals, genes = by_reference(chain.signals), by_reference(chain.genes)
    state, memory = by_reference(chain.state), by_reference(chain.memory)
    for row in range(len(out)):
        for _ in range(thin):
            for _ in range(stage.sweeps):
                calibration_sweep(rng, positives, chain.lot_offsets, controls, line, stage.free)
                pass_calibration(line, state)
            gene_sweep(rng, signals, genes, state, memory, chain.loading_scale)
        copy_into(out[row], state.theta)
        copy_into(out[row, len(state.theta) :], chain.extra)
