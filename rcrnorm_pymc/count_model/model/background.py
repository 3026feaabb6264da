"""What the controls say about each probe's own background, and about the positives of each lot."""

from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.controls.least_squares import two_way
from rcrnorm_pymc.controls.negatives import Background, estimate_background, has_negatives
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.priors.families import Normal
from rcrnorm_pymc.study import Study

# Eight negatives can look alike by chance, so their spread is pooled with that of a typical panel.
TYPICAL_SD = 0.5  # Of the natural log: most probes' backgrounds lie within a factor of e of the usual one.
TYPICAL_WEIGHT = 2  # In probes. That steadies the estimate from eight, and leaves them most of the say.
LEAST_DISPERSION = 0.02  # Low counts cannot show a scatter of under 14%, and none at all would be too certain.
MOST_DISPERSION = 1.0  # The likelihood's formula loses its accuracy beyond this.
USUAL_DISPERSION = 0.05  # It only weighs the negatives in the estimate, for which a rough value is enough.
LARGEST_Z = 2.5  # The prior of rho ends so many SDs above its mean, which cuts off under 1% of it.


class ProbeBackground(NamedTuple):
    """The prior of the natural log of a probe's own background rho, and the dispersion that rho leaves."""

    log_rho: Normal
    dispersion: float


WITHOUT_NEGATIVES = ProbeBackground(Normal(0.0, 1.0), 0.1)  # Twice the usual, since the level is only a guess.


def largest_rho(log_rho: Normal) -> float:
    """Return the upper end of rho's prior.

    Without one, a strong gene that happens not to follow the lanes' loading would be taken for a huge background.
    """
    return float(np.exp(log_rho.mu + LARGEST_Z * log_rho.sigma))


def lot_backgrounds(data: Counts, lot: np.ndarray) -> Background:
    """Estimate each lane's background from the lanes of its own lot, whose negatives are the same probes."""
    level, dispersion = np.empty(len(lot)), 0.0
    for k in np.unique(lot):
        own = estimate_background(data.select(data.lanes[lot == k]))
        level[lot == k], dispersion = own.level, dispersion + own.dispersion * (lot == k).mean()
    return Background(level, dispersion)


def probe_background(data: Counts, lot: np.ndarray) -> ProbeBackground:
    """Estimate how probes differ in background, by treating the negatives as probes with no signal."""
    if not has_negatives(data):
        return WITHOUT_NEGATIVES
    negative, probes = data.negative.to_numpy(), len(data.negative)
    level = lot_backgrounds(data, lot).level
    log_rho, excess, scale = [], 0.0, 1e-9
    for k in np.unique(lot):
        count, own_level = negative[:, lot == k], level[lot == k]
        rho = (count.sum(axis=1) + 0.5) / own_level.sum()
        log_rho.append(np.log(rho))
        # This is the moment estimate of d in variance = mean + d mean^2, with weights that tame large means.
        expected, freedom = np.outer(rho, own_level), 1 - 1 / count.shape[1]
        weight = 1 / (1 + USUAL_DISPERSION * expected) ** 2
        excess += (weight * ((count - expected) ** 2 - freedom * expected)).sum()
        scale += (weight * freedom * expected**2).sum()
    own = np.var(log_rho, axis=1, ddof=1).mean() * (1 + 1 / probes)  # A gene also differs by their mean's error.
    pooled = ((probes - 1) * own + TYPICAL_WEIGHT * TYPICAL_SD**2) / (probes - 1 + TYPICAL_WEIGHT)
    dispersion = float(np.clip(excess / scale, LEAST_DISPERSION, MOST_DISPERSION))
    return ProbeBackground(Normal(float(np.mean(log_rho)), float(np.sqrt(pooled))), dispersion)


def positive_offsets(study: Study) -> np.ndarray:
    """Return what each lane's lot adds to the log signal of each positive, as lane x positive.

    Each lot has its own batch of positives. Left in, their differences would pass for error in every lane.
    """
    residual, lot = two_way(study.y_pos.T)[1].T, study.lot_codes
    offsets = np.zeros_like(residual)
    for k in np.unique(lot) if lot.any() else ():
        offsets[lot == k] = residual[lot == k].sum(axis=0) / ((lot == k).sum() + 1)  # The 1 shrinks a small lot.
    return offsets
