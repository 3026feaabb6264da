"""Test gene sets: score each lane without regard to the design, and regress the scores on it.

The lanes are the units, so the test keeps its error rate however the genes of a set are correlated.
"""

import numpy as np
from scipy import special

from rcrnorm_pymc.contrasts.baseline import chance_of_change
from rcrnorm_pymc.contrasts.effects import Changes, Effects, widened
from rcrnorm_pymc.contrasts.linear import LeastSquares
from rcrnorm_pymc.contrasts.regression import Regression
from rcrnorm_pymc.contrasts.variances import Observations, as_t
from rcrnorm_pymc.count_model.integration import integrate

# The SDs that are tried, in units of a score's residual SD. The prior is flat in the log of the lanes' SD, which
# without patients gives Student's t-test.
LANE_SDS = np.geomspace(0.02, 30, 110)
PATIENT_SDS = np.geomspace(0.1, 10, 24)
NO_PRIOR = 1e-10


def _lane_values(r: Regression) -> tuple[np.ndarray, np.ndarray]:
    """Return each gene's log signal in each lane, less the lane's offset, and its variance.

    A faint value is shrunk toward its gene's mean over all lanes. Its group's mean would make groups seem to differ.
    """
    every, by_design = np.arange(len(r.count)), r.coefficients[:, :-1] @ r.x.T
    patients = r.sigma_patient**2 if r.membership.shape[0] else 0
    sd, known = np.sqrt(r.tau**2 + by_design.var(axis=1) + patients), r.offset + r.known
    mean = known + by_design.mean(axis=1, keepdims=True)
    eta = integrate(r.count, r.own_background(every), r.background.dispersion, mean, sd[:, None])
    return eta.mean - known + r.offset.mean(), eta.variance


def _regress(scores: np.ndarray, r: Regression, tested: np.ndarray) -> np.ndarray:
    """Return the tested effects on some scores, their standard errors and their degrees of freedom."""
    least_squares = np.linalg.lstsq(r.x, scores.T)[0].T
    residual = scores - least_squares @ r.x.T
    scale = np.maximum(residual.std(axis=1, keepdims=True), 1e-9)
    y, columns = residual / scale, np.broadcast_to(r.x, (len(scores), *r.x.shape))
    prior = np.full(least_squares.shape, NO_PRIOR)
    sigmas = PATIENT_SDS if r.membership.shape[0] else PATIENT_SDS[:1]
    likelihood, precision = Observations(y, 0 * y, columns, prior, r.membership).on_grid(LANE_SDS, sigmas, tested)
    weights = special.softmax(likelihood, axis=(1, 2))
    error, freedom = as_t(weights, precision)

    # With patients, the least-squares effects are corrected at the typical values of the two SDs.
    tau, sigma = np.exp(weights.sum(axis=2) @ np.log(LANE_SDS)), np.exp(weights.sum(axis=1) @ np.log(sigmas))
    weight = np.broadcast_to(tau[:, None] ** -2, y.shape)
    equations = LeastSquares(columns, weight, prior, r.membership)
    correction = equations.solve((weight * y) @ r.x, (weight * y) @ r.membership.T, sigma).coefficients
    return np.array([(least_squares + scale * correction)[:, tested], scale * error, freedom])


def set_changes(effects: Effects, weights: np.ndarray) -> Changes:
    """Return the effects on each set's score. `weights` is gene x set. Genes at background are left out of it."""
    r, clear = effects.regression, weights * ~effects.genes.at_background[:, None]
    at_background = ~clear.any(axis=0)
    weights = np.where(at_background, weights, clear)
    weights = (weights / abs(weights).sum(axis=0)).T
    values, variance = _lane_values(r)
    scores = weights @ values
    parts = [_regress(scores[part], r, effects.columns) for part in r.parts(np.arange(len(scores)))]
    estimate, error, freedom = np.concatenate(parts, axis=1)
    # The zero's error is the same for all genes, so it does not average out.
    added = np.outer(weights.sum(axis=1) ** 2, effects.zero_variance) + weights**2 @ effects.calibration_variance
    error, freedom = widened(error, freedom, added)
    none_is_steady = np.zeros(len(scores), bool)
    changed = np.column_stack([chance_of_change(*of, none_is_steady) for of in zip(estimate.T, error.T, strict=True)])
    estimate, error = estimate / effects.unit, error / effects.unit
    return Changes(estimate, error, freedom, error, changed, at_background, scores, np.sqrt(weights**2 @ variance))
