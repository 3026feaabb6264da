"""Where "no change" lies. RNA input moves all genes alike, so some genes must be taken as steady.

Each block of the design has one zero, which is a vector if the block has several columns. It is found in coordinates
that do not depend on how the block is coded, so the fold changes between its groups add up.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special, stats

from rcrnorm_pymc.contrasts.regression import Regression
from rcrnorm_pymc.count_model.model.housekeepers import HOUSEKEEPER_FREEDOM, HOUSEKEEPER_SCALE

EM_STEPS = 100
MOST_CHANGED = 0.5  # The share of the panel that may have changed, if the panel is to show the zero.
# A Student t is a normal whose variance is multiplied by an inverse gamma. These are that factor's values and weights.
STRETCHES = np.geomspace(0.05, 1e7, 50)
LOG_WEIGHTS = special.log_softmax(
    stats.invgamma.logpdf(STRETCHES, HOUSEKEEPER_FREEDOM / 2, scale=HOUSEKEEPER_FREEDOM / 2) + np.log(STRETCHES)
)
LEAST_OWN_SHARE = 0.25  # Of a housekeeper's variance, or the luckiest one would take all the weight.


class Changes(NamedTuple):
    """The genes' changes with one block, along the principal axes of the regular genes' changes.

    Attributes
    ----------
    value, variance
        Gene x axis, and each gene's error variance, which is the same along all axes.
    spread
        The variance of the regular genes' changes along each axis.
    axes
        The block's coefficients that make up each axis, as axis x coefficient.
    """

    value: np.ndarray
    variance: np.ndarray
    spread: np.ndarray
    axes: np.ndarray


class Zero(NamedTuple):
    """The change that a steady gene shows, along the axes: its `mean` and its `covariance`."""

    mean: np.ndarray
    covariance: np.ndarray


def _errors(r: Regression, rows: np.ndarray, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the typical covariance of some combinations of the coefficients, and each gene's multiple of it."""
    equations = (r.equations(part, r.linearized(part)[0]) for part in r.parts(genes))
    if r.absorbed is not None and len(rows) == len(r.absorbed.variance) - 1:
        # A matrix for each gene would be too large. The groups' effects are all but independent, as in least squares.
        sizes = r.absorbed.membership.sum(axis=1)
        of_lane = np.concatenate([(sizes / each.patient_precision).mean(axis=1) for each in equations])
        typical_of_lane = stats.hmean(of_lane)
        return typical_of_lane * rows @ rows.T / len(r.x), of_lane / typical_of_lane
    covariance = np.concatenate([rows @ each.solve(rows.T).coefficients for each in equations])
    typical = np.linalg.inv(np.linalg.inv(covariance).mean(axis=0))
    return typical, np.einsum("jk,gjk->g", np.linalg.inv(typical), covariance) / len(typical)


def changes_of(r: Regression, weights: np.ndarray, genes: np.ndarray, regular: np.ndarray) -> Changes:
    """Return some genes' combinations of the effects, on axes along which their errors are independent."""
    rows = r.on_coefficients(weights)
    estimate, (typical, variance) = r.coefficients[genes] @ rows.T, _errors(r, rows, genes)
    # The wild estimates of faint genes are no real spread.
    precision = regular[genes] / (variance + np.median(variance))
    spread, vectors = linalg.eigh(np.atleast_2d(np.cov(estimate.T, aweights=precision)), typical)
    return Changes(estimate @ vectors, variance[:, None], np.maximum(spread, 1.0), np.linalg.inv(vectors))


def _log_normal(deviation: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return -(deviation**2 / variance + np.log(variance)).sum(axis=-1) / 2


def regress_unchanged(changes: Changes, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress the changes on covariates of the genes, without being led by the genes that have really changed.

    The residuals are a mixture of two normals, fitted by the EM algorithm. Those of unchanged genes are errors alone.
    The others have a mean and a spread of their own, since more genes may go up than down. The first covariate must be
    constant. Return the coefficients, as covariate x axis, and their covariance along each axis.
    """
    y, genes = changes.value, len(covariates)
    x = np.block([[covariates, np.zeros((genes, 1))], [covariates, np.ones((genes, 1))]])
    fitted, spread, share = np.median(y, axis=0), changes.spread, MOST_CHANGED
    prior = np.diag([*[1e-9] * len(covariates.T), 1.0]) / changes.spread[:, None, None]
    for _ in range(EM_STEPS):
        residuals = np.broadcast_to(y - fitted, (2, *y.shape))
        variance = changes.variance + np.array([0 * spread, spread])[:, None]
        membership = special.softmax(_log_normal(residuals, variance) + np.log([[1 - share], [share]]), axis=0)
        weights = (membership[:, :, None] / variance).reshape(2 * genes, -1).T
        covariance = np.linalg.inv((x.T * weights[:, None]) @ x + prior)
        coefficients = np.matvec(covariance, (weights * np.vstack([y, y]).T) @ x).T
        fitted = (x @ coefficients).reshape(2, *y.shape)
        share = min((membership[1].sum() + 1) / (genes + 2), MOST_CHANGED)
        spread = changes.spread / (2 * share)
    return coefficients[:-1], covariance[:, :-1, :-1]


def zero_of_housekeepers(value: np.ndarray, variance: np.ndarray, scale: np.ndarray) -> Zero:
    """Return the posterior of the zero, given changes that are each the zero plus an error plus a Student t.

    `value` and the t's `scale` are housekeeper x axis. Housekeepers that disagree give the posterior several modes. So
    the EM algorithm climbs from each housekeeper, and the modes are averaged by Laplace's approximation.
    """
    total = variance[:, :, None] + STRETCHES[:, None] * scale[:, None] ** 2  # Housekeeper x stretch x axis.
    modes, log_constant = value.copy(), LOG_WEIGHTS - np.log(total).sum(axis=2) / 2
    for _ in range(EM_STEPS):
        deviation = value[:, None] - modes  # Housekeeper x mode x axis.
        log_density = log_constant[:, None] - deviation**2 @ (1 / total).mT / 2
        stretch = special.softmax(log_density, axis=2)
        weights = stretch @ (1 / total)
        modes = (weights * value[:, None]).sum(axis=0) / weights.sum(axis=0)
    # Doubt about which housekeepers are steady lowers the curvature (Louis 1982). On a flat top it would reach zero.
    lost = deviation**2 * (stretch @ total**-2 - weights**2)
    curvature = np.maximum((weights - lost).sum(axis=0), weights.sum(axis=0) / 4)
    arrivals = np.exp(-(curvature * (modes[:, None] - modes) ** 2).sum(axis=2) / 2).sum(axis=1)
    log_height = special.logsumexp(log_density, axis=2).sum(axis=0)
    mass = special.softmax(log_height - np.log(curvature).sum(axis=1) / 2 - np.log(arrivals))
    mean = mass @ modes
    return Zero(mean, np.diag(mass @ (1 / curvature)) + (mass * (modes - mean).T) @ (modes - mean))


def housekeeper_weights(residuals: np.ndarray, variance: np.ndarray, freedom: int) -> np.ndarray:
    """Return the weights that predict each lane's level of the housekeepers against the panel, as housekeeper x lane.

    What their residuals have in common is variation of the regular genes, which belongs in those genes' errors. Its
    variance is the housekeepers' mean covariance. A single housekeeper cannot show that, and is given half of its own.
    """
    precision = 1 / variance.mean(axis=1)
    pairs = np.outer(precision, precision) - np.diag(precision**2)
    level = (pairs * (residuals @ residuals.T)).sum() / pairs.sum() / freedom if pairs.any() else variance.mean() / 2
    weights = max(level, 0) / np.maximum(variance - level, LEAST_OWN_SHARE * variance)
    return weights / (1 + weights.sum(axis=0))


def find_zero(changes: Changes, housekeepers: np.ndarray, share: np.ndarray) -> Zero:
    """Return the zero that the `housekeepers` show, or the panel's if there are none.

    The panel counts as one more housekeeper, whose change may be as large as any regular gene's. `share` is each
    gene's mean weight in the lanes' level, from `housekeeper_weights`.
    """
    (panel,), of_panel = regress_unchanged(changes, np.ones((len(changes.value), 1)))
    if not housekeepers.any():
        return Zero(panel, np.diag(of_panel[:, 0, 0]))
    # A housekeeper's residuals lack the part of its error that has gone into the level.
    variance = np.vstack([changes.variance[housekeepers] / (1 - share[housekeepers, None]), [of_panel.mean()]])
    scale = np.outer([*[HOUSEKEEPER_SCALE] * housekeepers.sum(), 1.0], np.sqrt(changes.spread))
    mean, covariance = zero_of_housekeepers(np.vstack([changes.value[housekeepers], panel]), variance, scale)
    # The predicted level varies less than the true one, by this multiple of the housekeepers' own error variance.
    return Zero(mean, covariance * (1 + share.sum()))
