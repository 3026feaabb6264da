"""Moves of one gene's parameters that carry its log signals along. docs/conditionals.md explains them.

Near background the counts show a gene's signal plus its background, and hardly which is which. So these moves work
in a `Position`: the log of that total, the log of the ratio of its two parts, and log sigma_g. The map from lambda,
log rho and log sigma_g to these has a constant Jacobian, so a symmetric step needs no correction.
"""

import math
from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.count_model.likelihood import LN10
from rcrnorm_pymc.count_model.signals import Signals, carry, heavy_tailed, keep, proposal_odds
from rcrnorm_pymc.count_model.state import (
    STRONG,
    Genes,
    accepted,
    describe_lot,
    lam_log_prior,
    log_normal,
    raise_lot,
)
from rcrnorm_pymc.gibbs.draws import Gaussian
from rcrnorm_pymc.gibbs.state import State, class_sd
from rcrnorm_pymc.jit.compiling import jitable

HISTORY = 40  # The past positions that each gene remembers.
ALL = -1  # In place of the number of one lot.

# How often a sweep tries each step, for a STRONG, a WEAK and a FAINT gene. These set the speed, and not the posterior.
# The exact draws move all of a strong gene but its background. docs/conditionals.md says what each step buys.
FRESH_RATE, LEARNED_RATE, WIDE_RATE = (0.2, 0.25, 0.6), (0.0, 0.5, 0.9), (0.0, 0.06, 0.4)
LEARNED_SHARE = (0.5, 1.3)  # The range of a learned step, as a share of the difference between two past positions.
WIDE_RATIO = (0.3, 3.3)  # The range of a wide step's SD in the log ratio. Short ones are the more frequent.
WIDE_SIGMA_SLOPE, WIDE_SIGMA_SD = 0.5, 0.8  # The most that log sigma_g goes against that step, and its own largest SD.
MANY_LANES = 50  # Beyond so many, the past positions are trusted more and more to show a gene's whole posterior.


class Position(NamedTuple):
    """Where a gene is in one lot."""

    log_total: float
    log_ratio: float
    log_sigma: float


class Step(NamedTuple):
    """A proposed change of `Position`, and the log of how much likelier the step back is than this one."""

    log_total: float
    log_ratio: float
    log_sigma: float
    log_odds: float


class Memory(NamedTuple):
    """What the moves learn while tuning, and what they need to undo a proposal.

    Attributes
    ----------
    log_total, log_ratio, log_sigma
        Some past positions, as gene x lot x HISTORY.
    sweeps_left, sweeps
        The sweeps of tuning that are left, as an array of one, and their number.
    log_gain, slope
        For each lot, the log of a typical lane's signal over its background where lambda, d and log rho are 0, and
        the lanes' mean b.
    old_shift, old_rho
        One gene's values in each lot, before a proposal.
    """

    log_total: np.ndarray
    log_ratio: np.ndarray
    log_sigma: np.ndarray
    sweeps_left: np.ndarray
    sweeps: int
    log_gain: np.ndarray
    slope: np.ndarray
    old_shift: np.ndarray
    old_rho: np.ndarray


@jitable
def _log_skew(sigma: float) -> float:
    """Return about the log of what a gene's spread adds to its mean signal. Any smooth function would be valid."""
    return math.log(1 + (LN10 * sigma) ** 2 / 2)


@jitable
def _softplus(value: float) -> float:
    return max(value, 0.0) + math.log(1 + math.exp(-abs(value)))


@jitable
def _between(ends: tuple[float, float], share: float) -> float:
    return ends[0] + share * (ends[1] - ends[0])


@jitable
def follow_calibration(genes: Genes, s: State, memory: Memory) -> None:
    """Bring `log_gain` and `slope` up to date, so that a new calibration does not shift the genes' positions."""
    for lot in range(len(genes.rho)):
        start, stop = genes.lot_edges[lot], genes.lot_edges[lot + 1]
        gain = slope = 0.0
        for i in range(start, stop):
            gain += math.exp(LN10 * (s.a[i] + s.b[i] * s.phi[i])) / genes.level[i]
            slope += s.b[i]
        memory.log_gain[lot], memory.slope[lot] = math.log(gain / (stop - start)), slope / (stop - start)


@jitable
def position(genes: Genes, s: State, memory: Memory, g: int, lot: int) -> Position:
    """Return where gene g is in a lot."""
    sigma, log_rho = genes.sigma_gene[g], math.log(genes.rho[lot, g])
    mean_eta = memory.slope[lot] * (s.lam[g] + genes.lam_shift[lot, g]) + s.d_gene[g]
    log_signal = memory.log_gain[lot] + LN10 * mean_eta + _log_skew(sigma)
    return Position(log_rho + _softplus(log_signal - log_rho), log_signal - log_rho, math.log(sigma))


@jitable
def _log_prior(genes: Genes, s: State, g: int, first: int, last: int) -> float:
    typical = Gaussian(math.log(class_sd(s, genes.group[g])), genes.sigma_spread[0])
    total = lam_log_prior(genes, s, g) + log_normal(math.log(genes.sigma_gene[g]), typical)
    for lot in range(first, last):
        total += log_normal(math.log(genes.rho[lot, g]), genes.log_rho_prior)
        if genes.rho[lot, g] > genes.largest_rho:
            return -math.inf
    return total


@jitable
def try_step(
    rng: np.random.Generator, x: Signals, genes: Genes, s: State, memory: Memory, g: int, only: int, step: Step
) -> None:
    """Propose a step of gene g in ALL lots, or in `only` one with sigma_g held."""
    lots = len(genes.rho)
    first, last = (0, lots) if only == ALL else (only, only + 1)
    old_lam, old_sigma, old_prior = s.lam[g], genes.sigma_gene[g], _log_prior(genes, s, g, first, last)
    for lot in range(lots):
        memory.old_shift[lot], memory.old_rho[lot] = genes.lam_shift[lot, g], genes.rho[lot, g]

    sigma = old_sigma * math.exp(step.log_sigma) if only == ALL else old_sigma
    for lot in range(first, last):
        log_ratio = position(genes, s, memory, g, lot).log_ratio
        rho_change = step.log_total - _softplus(log_ratio + step.log_ratio) + _softplus(log_ratio)
        signal_change = rho_change + step.log_ratio - _log_skew(sigma) + _log_skew(old_sigma)
        genes.rho[lot, g] *= math.exp(rho_change)
        raise_lot(genes, s, g, lot, signal_change / (LN10 * memory.slope[lot]))
    genes.sigma_gene[g] = sigma

    prior_change = _log_prior(genes, s, g, first, last) - old_prior
    if prior_change > -math.inf:
        start, stop = genes.lot_edges[first], genes.lot_edges[last]
        for lot in range(first, last):
            describe_lot(x, genes, s, g, lot)
        if accepted(rng, prior_change + step.log_odds + carry(x, g, start, stop)):
            keep(x, g, start, stop)
            return
    s.lam[g], genes.sigma_gene[g] = old_lam, old_sigma
    for lot in range(lots):
        genes.lam_shift[lot, g], genes.rho[lot, g] = memory.old_shift[lot], memory.old_rho[lot]


@jitable
def learned_step(rng: np.random.Generator, memory: Memory, g: int, only: int) -> Step:
    """Return a share of the difference between two past positions, which has the size and shape of the posterior."""
    j = int(rng.random() * HISTORY)
    k = (j + 1 + int(rng.random() * (HISTORY - 1))) % HISTORY
    first, last = (0, len(memory.log_gain)) if only == ALL else (only, only + 1)
    share, total, ratio = _between(LEARNED_SHARE, rng.random()), 0.0, 0.0
    for lot in range(first, last):
        total += (memory.log_total[g, lot, j] - memory.log_total[g, lot, k]) / (last - first)
        ratio += (memory.log_ratio[g, lot, j] - memory.log_ratio[g, lot, k]) / (last - first)
    return Step(share * total, share * ratio, share * (memory.log_sigma[g, 0, j] - memory.log_sigma[g, 0, k]), 0.0)


@jitable
def wide_step(rng: np.random.Generator) -> Step:
    """Return a long step that keeps the total. It crosses plateaus that tuning never saw."""
    ratio = rng.standard_normal() * _between(WIDE_RATIO, rng.random() ** 2)
    against = -WIDE_SIGMA_SLOPE * rng.random() * ratio  # Less signal that varies more looks much the same.
    return Step(0.0, ratio, against + WIDE_SIGMA_SD * rng.random() * rng.standard_normal(), 0.0)


@jitable
def fresh_step(rng: np.random.Generator, genes: Genes, s: State, memory: Memory, g: int, lot: int) -> Step:
    """Return a step to a ratio that is drawn afresh around its past values, with sigma_g following as it did then."""
    ratios, sigmas = memory.log_ratio[g, lot], memory.log_sigma[g, lot]
    centre = squares = products = 0.0
    for ratio in ratios:
        centre += ratio / HISTORY
    for j in range(HISTORY):
        squares, products = squares + (ratios[j] - centre) ** 2, products + (ratios[j] - centre) * sigmas[j]
    # The past may have been too narrow, though less so where many lanes have shaped the posterior.
    caution = min(MANY_LANES / (genes.lot_edges[lot + 1] - genes.lot_edges[lot]), 1.0)
    width = math.sqrt(squares / HISTORY + caution * (genes.log_rho_prior.sd / 2) ** 2)
    z, new_z = (position(genes, s, memory, g, lot).log_ratio - centre) / width, heavy_tailed(rng.random())
    change = width * (new_z - z)
    return Step(0.0, change, change * products / (squares + caution), math.log(proposal_odds(z, new_z)))


@jitable
def move_gene(rng: np.random.Generator, x: Signals, genes: Genes, s: State, memory: Memory, g: int) -> None:
    """Move gene g, whose signals must have been redrawn since it last changed."""
    lots, strength = len(genes.rho), genes.strength[g]
    for lot in range(lots):
        if strength == STRONG or rng.random() < FRESH_RATE[strength]:
            only = lot if lots > 1 or strength == STRONG else ALL
            try_step(rng, x, genes, s, memory, g, only, fresh_step(rng, genes, s, memory, g, lot))
    for only in range(ALL, lots if lots > 1 else 0):
        if rng.random() < LEARNED_RATE[strength]:
            try_step(rng, x, genes, s, memory, g, only, learned_step(rng, memory, g, only))
        if rng.random() < WIDE_RATE[strength]:
            try_step(rng, x, genes, s, memory, g, only, wide_step(rng))


@jitable
def remember(genes: Genes, s: State, memory: Memory) -> None:
    """While tuning, overwrite each gene's oldest position: often at first, and then over the last two thirds."""
    left, done = memory.sweeps_left[0], memory.sweeps - memory.sweeps_left[0]
    stride = 1 if done < HISTORY else max(2 * memory.sweeps // (3 * HISTORY), 1)
    if left > 0 and left % stride == 0:
        slot = left // stride % HISTORY
        for g in range(len(s.lam)):
            for lot in range(len(genes.rho)):
                now = position(genes, s, memory, g, lot)
                # The first position fills the whole memory, where there is as yet only a scatter around zero.
                for k in range(HISTORY if done == 0 else 0):
                    memory.log_total[g, lot, k] += now.log_total
                    memory.log_ratio[g, lot, k] += now.log_ratio
                    memory.log_sigma[g, lot, k] += now.log_sigma
                memory.log_total[g, lot, slot], memory.log_ratio[g, lot, slot], memory.log_sigma[g, lot, slot] = now
    memory.sweeps_left[0] = max(left - 1, 0)
