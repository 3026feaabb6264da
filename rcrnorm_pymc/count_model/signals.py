"""Each count's log signal eta, and the two things that the sampler does with it.

Write eta = centre + width z, where centre and width are those of a normal close to eta's posterior. The sampler can
*redraw* z with the parameters held, or *carry* eta along to new parameters with z held. A count that pins its eta
down then keeps it, and one that says little lets it follow its prior. Either way, the acceptance ratio needs only
the log density of the count and z together.
"""

import math
from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.count_model.likelihood import likely_eta, log_likelihood, normal_likeness, scoring_step, signal_of
from rcrnorm_pymc.jit.compiling import inlined, jitable
from rcrnorm_pymc.jit.vector_math import VECTOR, exp, log

PROPOSAL_SCALE = 0.9  # A t with 2 degrees of freedom at this scale is accepted most often for a normal.


class Signals(NamedTuple):
    """The `observed` counts and their log signals, as probes x lanes, and room for one probe's lanes.

    `fit` is each count's log likelihood, and `density` the log density of the count and z. The fields that start with
    ``new_`` hold a proposal. Before a probe is updated, its `mean`, `variance` and `background` must be filled in:
    the first two are those of eta's prior.
    Each row ends in a few spare lanes, which are computed along with the others and never used.
    """

    lanes: int
    observed: np.ndarray
    dispersion: float
    eta: np.ndarray
    fit: np.ndarray
    z: np.ndarray
    density: np.ndarray
    new_eta: np.ndarray
    new_fit: np.ndarray
    new_density: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    background: np.ndarray
    centre: np.ndarray
    width: np.ndarray
    likeness: np.ndarray
    precision: np.ndarray
    signal: np.ndarray
    new_z: np.ndarray
    odds: np.ndarray


def make_signals(count: np.ndarray, background: np.ndarray, dispersion: float, eta: np.ndarray) -> Signals:
    """Return the signals of some probes, starting from `eta`."""

    def padded(table: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.pad(table.astype(float), ((0, 0), (0, VECTOR - 1))))

    probes, lanes = count.shape
    fit, width = log_likelihood(count, background, dispersion, signal_of(eta)), lanes + VECTOR - 1
    tables = {name: np.zeros((probes, width)) for name in ("z", "density", "new_eta", "new_fit", "new_density")}
    rows = {name: np.ones(width) for name in Signals._fields[Signals._fields.index("mean") :]}
    return Signals(lanes, padded(count), float(dispersion), padded(eta), padded(fit), **tables, **rows)


@inlined
def _whole_vectors(start: int, stop: int) -> slice:
    """Return these lanes and enough further ones to fill the processor's last vector. Leftover lanes are slow."""
    return slice(start, stop + (start - stop) % VECTOR)


@inlined
def _log_density(fit: float, eta: float, mean: float, variance: float, width: float) -> float:
    """Return the log density of a count and its z: likelihood, eta's prior, and the Jacobian `width`."""
    precision = 1 / variance
    return fit + (log(width * width * precision) - (eta - mean) ** 2 * precision) / 2


@jitable
def _approximate(x: Signals, g: int, start: int, stop: int) -> None:
    """Fill in the `centre` and `width` of probe g's lanes from `start` to `stop`."""
    lanes = _whole_vectors(start, stop)
    count, background, dispersion = x.observed[g, lanes], x.background[lanes], x.dispersion
    mean, variance, centre, width = x.mean[lanes], x.variance[lanes], x.centre[lanes], x.width[lanes]
    likeness, precision, signal = x.likeness[lanes], x.precision[lanes], x.signal[lanes]
    # In short loops the processor works on several lanes at once, which it cannot do in one long loop.
    for i in range(len(count)):
        likeness[i], precision[i] = normal_likeness(count[i], background[i], dispersion)
    for i in range(len(count)):
        centre[i] = likely_eta(count[i], background[i], dispersion, (mean[i], variance[i]), (likeness[i], precision[i]))
    for i in range(len(count)):
        signal[i] = signal_of(centre[i])
    for i in range(len(count)):
        mode, width[i] = scoring_step(count[i], background[i], dispersion, (mean[i], variance[i]), centre[i], signal[i])
        centre[i] = min(mode, max(likeness[i], mean[i]))


@jitable
def _propose(x: Signals, g: int, z: np.ndarray, start: int, stop: int) -> None:
    """Fill in the proposal of those lanes: the eta at `z`, its fit and its density."""
    lanes = _whole_vectors(start, stop)
    count, background, dispersion = x.observed[g, lanes], x.background[lanes], x.dispersion
    mean, variance, centre, width = x.mean[lanes], x.variance[lanes], x.centre[lanes], x.width[lanes]
    eta, fit, density, z = x.new_eta[g, lanes], x.new_fit[g, lanes], x.new_density[g, lanes], z[lanes]
    signal = x.signal[lanes]
    for i in range(len(count)):
        eta[i] = centre[i] + width[i] * z[i]
    for i in range(len(count)):
        signal[i] = signal_of(eta[i])
    for i in range(len(count)):
        fit[i] = log_likelihood(count[i], background[i], dispersion, signal[i])
    for i in range(len(count)):
        density[i] = _log_density(fit[i], eta[i], mean[i], variance[i], width[i])


@inlined
def heavy_tailed(uniform: float) -> float:
    """Return a quantile of the t with 2 degrees of freedom that proposals are drawn from."""
    return PROPOSAL_SCALE * (2 * uniform - 1) / math.sqrt(2 * uniform * (1 - uniform) + 1e-300)


@inlined
def proposal_odds(z: float, new_z: float) -> float:
    """Return q(z) / q(new_z), where q is the density of `heavy_tailed`."""
    ratio = (2 * PROPOSAL_SCALE**2 + new_z * new_z) / (2 * PROPOSAL_SCALE**2 + z * z)
    return ratio * math.sqrt(ratio)


@jitable
def redraw(rng: np.random.Generator, x: Signals, g: int) -> None:
    """Update each eta of probe g by a Metropolis-Hastings step, and bring its z and density up to date.

    The proposal for z is a t with 2 degrees of freedom. Its tails are heavier than any posterior's, so no eta sticks.
    """
    eta, fit, z, density, new_z, odds = x.eta[g], x.fit[g], x.z[g], x.density[g], x.new_z, x.odds
    mean, variance, centre, width, lanes = x.mean, x.variance, x.centre, x.width, x.lanes
    filled = _whole_vectors(0, lanes).stop
    _approximate(x, g, 0, lanes)
    for i in range(filled):
        new_z[i] = rng.random()
    for i in range(filled):
        z[i] = (eta[i] - centre[i]) / width[i]
        new_z[i] = heavy_tailed(new_z[i])
    for i in range(filled):
        density[i] = _log_density(fit[i], eta[i], mean[i], variance[i], width[i])
    _propose(x, g, new_z, 0, lanes)
    new_eta, new_fit, new_density = x.new_eta[g], x.new_fit[g], x.new_density[g]
    for i in range(filled):
        odds[i] = exp(new_density[i] - density[i]) * proposal_odds(z[i], new_z[i])
    for i in range(lanes):
        if rng.random() < odds[i]:
            eta[i], fit[i], z[i], density[i] = new_eta[i], new_fit[i], new_z[i], new_density[i]


@jitable
def carry(x: Signals, g: int, start: int, stop: int) -> float:
    """Propose the etas that keep their z under new parameters, and return the change in log density."""
    _approximate(x, g, start, stop)
    _propose(x, g, x.z[g], start, stop)
    density, new_density, change = x.density[g, start:stop], x.new_density[g, start:stop], 0.0
    for i in range(len(density)):
        change += new_density[i] - density[i]
    return change


@jitable
def keep(x: Signals, g: int, start: int, stop: int) -> None:
    """Accept what `carry` proposed."""
    for old, new in ((x.eta, x.new_eta), (x.fit, x.new_fit), (x.density, x.new_density)):
        target, source = old[g, start:stop], new[g, start:stop]
        for i in range(len(target)):
            target[i] = source[i]
