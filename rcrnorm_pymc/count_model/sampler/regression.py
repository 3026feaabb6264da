"""Many small Bayesian regressions side by side. The last axis of each array runs over them.

Each regression is written for the *step* from the present values. Its log posterior is then
gradient' step - step' precision step / 2, so the step is normal with mean precision^-1 gradient. Where that is exact,
drawing the step is a Gibbs update. Where it is only an approximation, it is a Newton proposal for Metropolis-Hastings
(Gamerman 1997).
"""

import math
from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.jit.by_reference import by_reference
from rcrnorm_pymc.jit.compiling import jitable
from rcrnorm_pymc.jit.loops import add_multiple, fill
from rcrnorm_pymc.jit.vector_math import log


class Equations(NamedTuple):
    """The normal equations, with the data's part and the prior's apart. Only lower triangles are used.

    Attributes
    ----------
    root, whitened
        The Cholesky factor of the whole precision, and the whole gradient divided by it.
    share
        How far each proposal goes toward a fresh draw, between 0 and 1.
    noise_back
        The normal deviate, times its SD, with which the proposal would return to the present values.
    log_odds
        All of the log acceptance ratio but the likelihood.
    """

    precision: np.ndarray
    gradient: np.ndarray
    prior_precision: np.ndarray
    prior_gradient: np.ndarray
    root: np.ndarray
    whitened: np.ndarray
    step: np.ndarray
    share: np.ndarray
    noise_back: np.ndarray
    log_odds: np.ndarray


def make_equations(unknowns: int, regressions: int) -> Equations:
    """Return the arrays of so many regressions."""
    axes = {"precision": 2, "root": 2, "share": 0, "noise_back": 0, "log_odds": 0}
    shapes = ((*[unknowns] * axes.get(name, 1), regressions) for name in Equations._fields)
    return by_reference(Equations(*map(np.zeros, shapes)))


@jitable
def _add_product(target: np.ndarray, first: np.ndarray, second: np.ndarray, sign: float, n: int) -> None:
    for k in range(n):
        target[k] += sign * first[k] * second[k]


@jitable
def _divide(target: np.ndarray, by: np.ndarray, n: int) -> None:
    for k in range(n):
        target[k] /= by[k]


@jitable
def clear(e: Equations, unknowns: range, n: int) -> None:
    """Forget the observations of the first n regressions."""
    for p in unknowns:
        fill(e.gradient[p][:n], 0.0)
        for q in range(unknowns.start, p + 1):
            fill(e.precision[p, q][:n], 0.0)


@jitable
def observe(e: Equations, unknowns: range, row: np.ndarray, weight: np.ndarray, score: np.ndarray, n: int) -> None:
    """Add one observation, whose `row` of the design is the same in all regressions.

    `weight` is its precision in each, and `score` that times its residual.
    """
    for p in unknowns:
        add_multiple(e.gradient[p][:n], score, row[p])
        for q in range(unknowns.start, p + 1):
            add_multiple(e.precision[p, q][:n], weight, row[p] * row[q])


@jitable
def _factorize(e: Equations, unknowns: range, n: int) -> None:
    """Fill in `root` and `whitened`, by Cholesky's method and forward substitution."""
    first = unknowns.start
    for p in unknowns:
        for q in range(first, p + 1):
            entry, of_data, of_prior = e.root[p, q], e.precision[p, q], e.prior_precision[p]
            for k in range(n):
                entry[k] = of_data[k] + (p == q) * of_prior[k]
            for j in range(first, q):
                _add_product(entry, e.root[p, j], e.root[q, j], -1.0, n)
            if q < p:
                _divide(entry, e.root[q, q], n)
        diagonal, whitened, of_data, of_prior = e.root[p, p], e.whitened[p], e.gradient[p], e.prior_gradient[p]
        for k in range(n):
            diagonal[k] = math.sqrt(diagonal[k])
            whitened[k] = of_data[k] + of_prior[k]
        for j in range(first, p):
            _add_product(whitened, e.root[p, j], e.whitened[j], -1.0, n)
        _divide(whitened, diagonal, n)


@jitable
def draw_step(rng: np.random.Generator, e: Equations, unknowns: range, n: int) -> None:
    """Draw `step`, and start `log_odds`. A `share` of 1 gives a fresh draw, and a smaller one keeps the same normal."""
    _factorize(e, unknowns, n)
    share, log_odds = e.share, e.log_odds
    fill(log_odds[:n], 0.0)
    for p in range(unknowns.stop - 1, unknowns.start - 1, -1):
        step, whitened, diagonal = e.step[p], e.whitened[p], e.root[p, p]
        for k in range(n):
            step[k] = rng.standard_normal()
        for k in range(n):
            log_odds[k] += step[k] ** 2 / 2 - log(diagonal[k])
            step[k] = share[k] * whitened[k] + math.sqrt(share[k] * (2 - share[k])) * step[k]
        for q in range(p + 1, unknowns.stop):
            _add_product(step, e.root[q, p], e.step[q], -1.0, n)
        _divide(step, diagonal, n)
        gradient, precision = e.prior_gradient[p], e.prior_precision[p]
        for k in range(n):
            log_odds[k] += step[k] * (gradient[k] - precision[k] * step[k] / 2)


@jitable
def add_way_back(e: Equations, unknowns: range, n: int) -> None:
    """Add to `log_odds` the density of the step back. The observations must now be those at the proposal."""
    for p in unknowns:
        _add_product(e.prior_gradient[p], e.prior_precision[p], e.step[p], -1.0, n)
    _factorize(e, unknowns, n)
    share, log_odds, needed = e.share, e.log_odds, e.noise_back
    for p in unknowns:
        fill(needed[:n], 0.0)
        _add_product(needed, share, e.whitened[p], 1.0, n)
        for q in range(p, unknowns.stop):
            _add_product(needed, e.root[q, p], e.step[q], 1.0, n)
        diagonal = e.root[p, p]
        for k in range(n):
            log_odds[k] += log(diagonal[k]) - needed[k] ** 2 / (2 * share[k] * (2 - share[k]))
