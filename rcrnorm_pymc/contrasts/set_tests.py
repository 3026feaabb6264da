"""Test gene sets. A set's effect is the weighted mean of its genes', and its error comes from the lanes' residuals.

For well-measured genes this is the regression of the set's score on the design. The lanes are the units, so the test
keeps its error rate however the genes of a set are correlated.
"""

import numpy as np

from rcrnorm_pymc.contrasts.fitting import Fitted
from rcrnorm_pymc.contrasts.gene_tests import Errors, Estimates
from rcrnorm_pymc.contrasts.linear import LeastSquares, LinearModel, without_absorbed
from rcrnorm_pymc.contrasts.regression import LANES, PATIENTS, Regression
from rcrnorm_pymc.contrasts.variances import error_components, satterthwaite, unmoderated

NO_PRIOR = 1e-10
# A gene loses weight once counting and background multiply its error by more than this, or it would drown the others.
NOISIEST = 2.0


def _without_counting(r: Regression, y: np.ndarray) -> LinearModel:
    """Return the design as a plain linear mixed model of these rows."""
    x = without_absorbed(r.x, r.absorbed)
    columns, prior = np.broadcast_to(x, (len(y), *x.shape)), NO_PRIOR * np.eye(len(x.T))
    return LinearModel(y, columns, prior, np.zeros_like(y), r.membership, r.absorbed)


def _components(model: LinearModel, variances: np.ndarray, rows: np.ndarray) -> np.ndarray:
    equations = LeastSquares(model, variances[:, LANES, None] + model.noise, variances[:, PATIENTS])
    return error_components(equations.solve(rows.T).influence, model, variances)


def summing_to_one(weights: np.ndarray) -> np.ndarray:
    """Return set x gene weights whose sizes sum to 1 in each set."""
    return weights / abs(weights).sum(axis=1, keepdims=True)


def estimate_sets(fit: Fitted, errors: Errors, genes: Estimates, weights: np.ndarray) -> tuple[Estimates, np.ndarray]:
    """Return the sets' estimates, given their `weights` as set x gene, and the weights that were used in the end."""
    r, rows, residuals, plain = fit.regression, errors.rows[:, :-1], [], []
    for part in r.parts():
        model, residual = r.linearized(part)
        # Each gene's residuals are scaled as if it were counted without noise, and then up to its actual error.
        residual = residual / np.sqrt(1 + model.noise / r.variances[part, LANES, None])
        residuals.append(residual + r.patients[part] @ r.membership)
        plain.append(_components(_without_counting(r, residual), r.variances[part], rows).sum(axis=1))
    ratios = np.linalg.solve(np.concatenate(plain), genes.covariance - errors.added)
    inflation = np.sqrt(np.trace(ratios, axis1=1, axis2=2) / len(rows))
    used = summing_to_one(weights * np.minimum(NOISIEST / inflation, 1))
    of_sets, parts = (used * inflation) @ np.concatenate(residuals), []
    for part in r.parts(np.arange(len(used))):
        model = _without_counting(r, of_sets[part])
        variances, log_covariance = unmoderated(model)
        components = _components(model, variances, rows)
        parts.append((components.sum(axis=1), satterthwaite(components, log_covariance)))
    covariance, freedom = map(np.concatenate, zip(*parts, strict=True))
    # A wrong zero or background misleads all genes the same way, so those errors do not average out.
    systematic = used @ genes.systematic
    covariance += systematic[:, :, None] * systematic[:, None]
    covariance += used.sum(axis=1)[:, None, None] ** 2 * errors.zero + np.tensordot(used**2, errors.calibration, 1)
    return Estimates(used @ genes.value, covariance, freedom, systematic), used
