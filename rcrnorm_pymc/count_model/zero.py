"""Where "no change" lies, for one comparison of lanes. The normalized values and the fold changes both ask here.

The panel proposes a zero: the change that most of its genes have. That is right if genes move independently, and
wrong if many move together, so it gets only part of the prior. The housekeepers then vote. Each is expected near the
true zero, with heavy tails, so that one that has really moved counts for little. However many genes move together,
they cannot outvote housekeepers that agree. `shared_blocks.zero` is the same in PyMC.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from rcrnorm_pymc.model.priors import Normal

FREEDOM = 2  # Of each Student t here. The tails must be heavy enough for two housekeepers to outvote a third.
# These two are in units of the spread of the regular genes' changes.
REACH = 2.0  # How far off the panel is likely to be, if it is wrong.
LOG_DRIFT = Normal(np.log(0.07), 0.7)  # How much steady housekeepers really change.
DRIFT_LIMIT, DRIFT_NODES = 2.0, 12  # That prior is cut off at so many SDs. Beyond, they would be like any other gene.


class Votes(NamedTuple):
    """All that bears on one zero.

    Attributes
    ----------
    change, error
        Each housekeeper's change, and its standard error.
    panel, credit
        The zero that the panel proposes, and the prior probability that it is right.
    spread
        The SD of the regular genes' changes.
    """

    change: np.ndarray
    error: np.ndarray
    panel: Normal
    credit: float
    spread: float


class Zero(NamedTuple):
    """The posterior of the zero, as `weights` on `nodes`, and the `trust` in each housekeeper, between 0 and 1."""

    nodes: np.ndarray
    weights: np.ndarray
    trust: np.ndarray

    @property
    def mean(self) -> float:
        """The posterior mean."""
        return float(self.weights @ self.nodes)

    @property
    def variance(self) -> float:
        """The posterior variance."""
        return float(self.weights @ (self.nodes - self.mean) ** 2)


def _log_t(deviation: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    constant = special.gammaln((FREEDOM + 1) / 2) - special.gammaln(FREEDOM / 2) - np.log(FREEDOM * np.pi) / 2
    return constant - np.log(scale) - (FREEDOM + 1) / 2 * np.log1p((deviation / scale) ** 2 / FREEDOM)


def _nodes(votes: Votes) -> np.ndarray:
    """Return a grid that is fine around each vote, and covers the ground between and beyond them."""
    centres, widths = np.append(votes.change, votes.panel.mu), np.append(votes.error, votes.panel.sigma)
    around = centres[:, None] + widths[:, None] * np.linspace(-4, 4, 33)
    margin = 4 * REACH * votes.spread
    return np.unique(np.append(around, np.linspace(around.min() - margin, around.max() + margin, 300)))


def find_zero(votes: Votes) -> Zero:
    """Return the posterior of the change that a gene shows when it has not changed."""
    nodes, panel = _nodes(votes), votes.panel
    if_right = -(((nodes - panel.mu) / panel.sigma) ** 2 + np.log(2 * np.pi * panel.sigma**2)) / 2
    if_wrong = _log_t(nodes - panel.mu, REACH * votes.spread)
    log_prior = np.logaddexp(np.log(votes.credit) + if_right, np.log1p(-votes.credit) + if_wrong)

    z = np.linspace(-1, 1, 2 * DRIFT_NODES + 1)[1::2] * DRIFT_LIMIT
    drift = votes.spread * np.exp(LOG_DRIFT.mu + LOG_DRIFT.sigma * z)
    scale, deviation = np.hypot(votes.error, drift[:, None, None]), votes.change - nodes[:, None]
    log_likelihood = _log_t(deviation, scale).sum(axis=2)  # Drift x node.
    joint = special.softmax(log_likelihood - z[:, None] ** 2 / 2 + log_prior + np.log(np.gradient(nodes)))

    # A t is a normal whose precision is lowered for a far value. This is the share of it that is left.
    trust = FREEDOM / (FREEDOM + (deviation / scale) ** 2)
    return Zero(nodes, joint.sum(axis=0), np.einsum("dn,dnh->h", joint, trust))
