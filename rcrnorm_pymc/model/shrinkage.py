"""Let genes borrow strength from each other for two SDs that each gene has, by empirical Bayes on a grid."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from rcrnorm_pymc.model.priors import Normal

LOG_SPREAD = Normal(-0.7, 0.5)  # The prior of the log of how much the genes' log SDs differ.


class Axis(NamedTuple):
    """The evenly spaced natural logs of one SD that are tried, and the prior of its typical log over all genes.

    Over genes the log SD is a t with so many degrees of `freedom`. The default makes it normal.
    """

    nodes: np.ndarray
    typical: Normal
    freedom: float = 1e6

    def masses(self, prior: Normal) -> np.ndarray:
        """Return each node's probability, given the centre and scale of the t."""
        z = (self.nodes - prior.mu) / prior.sigma
        return special.softmax(-(self.freedom + 1) / 2 * np.log1p(z**2 / self.freedom)) + 1e-100


class Shrunk(NamedTuple):
    """Each gene's posterior `weights`, as gene x first x second, and the fitted `priors` of the two log SDs."""

    weights: np.ndarray
    priors: tuple[Normal, ...]


def shrink(log_likelihood: np.ndarray, first: Axis, second: Axis) -> Shrunk:
    """Return the posterior of each gene's two SDs, given its log likelihood at each pair of nodes.

    The centre and scale of each log SD over genes are set to their posterior mode.
    """
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=(1, 2), keepdims=True))
    axes = (first, second)

    def priors(values: np.ndarray) -> tuple[Normal, ...]:
        return tuple(Normal(float(mu), float(np.exp(log_sd))) for mu, log_sd in values.reshape(2, 2))

    def masses(values: np.ndarray) -> list[np.ndarray]:
        return [axis.masses(prior) for axis, prior in zip(axes, priors(values), strict=True)]

    hyper = [first.typical, LOG_SPREAD, second.typical, LOG_SPREAD]
    centre, width = np.array([p.mu for p in hyper]), np.array([p.sigma for p in hyper])

    def cost(values: np.ndarray) -> float:
        along_first, along_second = masses(values)
        evidence = likelihood @ along_second @ along_first
        return (((values - centre) / width) ** 2).sum() / 2 - np.log(evidence).sum()

    bounds = [limits for axis in axes for limits in ((axis.nodes[0], axis.nodes[-1]), (-2.0, 0.7))]
    best = optimize.minimize(cost, np.clip(centre, *np.transpose(bounds)), method="L-BFGS-B", bounds=bounds).x
    weights = likelihood * np.outer(*masses(best))
    return Shrunk(weights / weights.sum(axis=(1, 2), keepdims=True), priors(best))
