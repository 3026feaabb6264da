"""Test gene sets. A set's effect is the weighted mean of its genes', and its error comes from the lanes' residuals.

For well-measured genes this is the regression of the set's score on the design. The lanes are the units, so the test
keeps its error rate however the genes of a set are correlated.
"""

import numpy as np
from scipy import special

from rcrnorm_pymc.contrasts.baseline import chance_of_change
from rcrnorm_pymc.contrasts.effects import Changes, Effects
from rcrnorm_pymc.contrasts.linear import LeastSquares
from rcrnorm_pymc.contrasts.regression import Regression, linearize
from rcrnorm_pymc.contrasts.variances import Observations, as_t

# The SDs that are tried, in units of a score's residual SD. The prior is flat in their logs, which without patients
# gives Student's t-test.
LANE_SDS = np.geomspace(0.03, 30, 90)
PATIENT_SDS = np.geomspace(0.1, 10, 16)
NO_PRIOR = 1e-10
# A gene loses weight once counting and background multiply its error by more than this, or it would drown the others.
NOISIEST = 2.0


def _without_counting(r: Regression, tested: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each gene's residuals, and its tested effects' errors, as if it were counted without noise."""
    residuals, variances = [], []
    for genes in r.parts():
        score, noise, columns = linearize(r, genes)
        tau, no_prior = r.tau[genes, None], np.full((len(genes), len(r.x.T)), NO_PRIOR)
        residuals.append(r.patients[genes] @ r.membership + tau * score * np.sqrt(noise + tau**2))
        equations = LeastSquares(columns[:, :, :-1], np.broadcast_to(tau**-2, noise.shape), no_prior, r.membership)
        covariance = equations.solve(no_prior, r.patients[genes], r.sigma_patient[genes]).covariance
        variances.append(covariance[:, tested, tested])
    return np.concatenate(residuals), np.sqrt(np.concatenate(variances))


def _t_of(residuals: np.ndarray, r: Regression, column: int) -> np.ndarray:
    """Return the standard error of one effect, and its degrees of freedom, for each row of residuals."""
    scale = np.maximum(residuals.std(axis=1), 1e-9)
    y, columns = residuals / scale[:, None], np.broadcast_to(r.x, (len(scale), *r.x.shape))
    observed = Observations(y, 0 * y, columns, np.full((len(y), len(r.x.T)), NO_PRIOR), r.membership)
    sigmas = PATIENT_SDS if r.membership.shape[0] else PATIENT_SDS[:1]
    likelihood, precision = observed.on_grid(LANE_SDS, sigmas, np.array([column]))
    error, freedom = as_t(special.softmax(likelihood, axis=(1, 2)), precision)
    return np.array([scale * error[:, 0], freedom[:, 0]])


def _summing_to_one(weights: np.ndarray) -> np.ndarray:
    return weights / abs(weights).sum(axis=1, keepdims=True)


def set_changes(effects: Effects, weights: np.ndarray) -> Changes:
    """Return the effects on each set's score. `weights` is set x gene. Genes at background are left out of it."""
    r, genes, errors = effects.regression, effects.genes, effects.errors
    at_background = ~(weights * ~genes.at_background).any(axis=1)
    weights = _summing_to_one(weights * (~genes.at_background | at_background[:, None]))
    residuals, least_errors = _without_counting(r, effects.columns)
    found = []
    for k, column in enumerate(effects.columns):
        inflation = errors.own[:, k] / least_errors[:, k]
        used = _summing_to_one(weights * np.minimum(NOISIEST / inflation, 1))
        of_sets = (used * inflation) @ residuals
        error, freedom = np.hstack([_t_of(of_sets[part], r, column) for part in r.parts(np.arange(len(used)))])
        # A wrong zero or background misleads all genes the same way, so those errors do not average out.
        shared = used.sum(axis=1) ** 2 * errors.zero_variance[k] + (abs(used) @ errors.of_background[:, k]) ** 2
        error = np.sqrt(error**2 + shared + used**2 @ errors.calibration_variance[:, k])
        estimate = used @ r.coefficients[:, column]
        changed = chance_of_change(estimate, error, np.zeros(len(used), bool))
        found.append((estimate / effects.unit[k], error / effects.unit[k], freedom, changed))
    estimate, error, freedom, changed = np.stack(found, axis=2)
    scores, sd = weights @ genes.log_signal, np.sqrt(weights**2 @ genes.log_signal_sd**2)
    return Changes(estimate, error, freedom, error, changed, at_background, scores, sd)
