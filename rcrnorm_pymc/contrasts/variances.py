"""Each gene's SD between lanes and between patients, by restricted maximum likelihood, shrunk toward the panel's."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rcrnorm_pymc.contrasts.linear import LeastSquares
from rcrnorm_pymc.contrasts.regression import Regression, linearize
from rcrnorm_pymc.model.priors import Normal
from rcrnorm_pymc.model.shrinkage import Axis, shrink

TAU = Axis(np.log(np.geomspace(0.005, 2.5, 44)), Normal(np.log(0.15), 1.0))
SIGMA_PATIENT = Axis(np.log(np.geomspace(0.005, 2.0, 30)), Normal(np.log(0.15), 1.0))


class Variances(NamedTuple):
    """Each gene's two SDs, and what their uncertainty means for each tested effect, as gene x effect.

    `error` is the effect's standard error, with `freedom` degrees of freedom. `error_if_known` is what it would be if
    the two SDs were known. `noise` is the variance from counting in each gene's weakest lane.
    """

    tau: np.ndarray
    sigma_patient: np.ndarray
    error: np.ndarray
    freedom: np.ndarray
    error_if_known: np.ndarray
    noise: np.ndarray


class Observations(NamedTuple):
    """Normal observations `y`, as gene x lane, with their `noise`, and the rest that `LeastSquares` takes."""

    y: np.ndarray
    noise: np.ndarray
    columns: np.ndarray
    prior_precision: np.ndarray
    membership: sparse.csr_array

    def at(self, tau: np.ndarray | float, sigmas: np.ndarray, tested: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the restricted log likelihood and the effects' precisions, at one tau and each patients' SD."""
        y, weight = self.y, 1 / (self.noise + tau**2)
        equations = LeastSquares(self.columns, weight, self.prior_precision, self.membership)
        linear, patient_linear = np.einsum("gik,gi->gk", self.columns, weight * y), (weight * y) @ self.membership.T
        constant = (np.log(weight) - weight * y**2).sum(axis=1) / 2
        solutions = (equations.solve(linear, patient_linear, sigma) for sigma in sigmas)
        evidence, variance = zip(*((s.log_evidence, s.covariance[:, tested, tested]) for s in solutions), strict=True)
        return constant[:, None] + np.stack(evidence, axis=1), 1 / np.stack(variance, axis=1)

    def on_grid(self, taus: np.ndarray, sigmas: np.ndarray, tested: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the same at each tau, as gene x tau x sigma."""
        likelihood, precision = zip(*(self.at(tau, sigmas, tested) for tau in taus), strict=True)
        return np.stack(likelihood, axis=1), np.stack(precision, axis=1)


def as_t(weights: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each effect's standard error and degrees of freedom, given its precision at each node of the grid."""
    # A normal whose precision has a gamma distribution is a t. The gamma is matched to the precision's two moments.
    mean, square = (np.einsum("gts,gtsk->gk", weights, precision**power) for power in (1, 2))
    return mean**-0.5, np.maximum(2 * mean**2 / np.maximum(square - mean**2, mean**2 / 1000), 1)


def _on_grid(
    r: Regression, genes: np.ndarray, sigmas: np.ndarray, tested: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the restricted log likelihood and the effects' precisions at each node, and two parts of `Variances`."""
    score, noise, columns = linearize(r, genes)
    fitted = np.einsum("gik,gk->gi", columns, r.coefficients[genes]) + r.patients[genes] @ r.membership
    y = fitted + score * (noise + r.tau[genes, None] ** 2)
    observed = Observations(y, noise, columns, r.prior(genes)[2], r.membership)
    if_known = observed.at(r.tau[genes, None], r.sigma_patient[None, genes], tested)[1][:, 0] ** -0.5
    return *observed.on_grid(np.exp(TAU.nodes), sigmas, tested), if_known, noise.max(axis=1)


def estimate_variances(r: Regression, tested: np.ndarray) -> Variances:
    """Return the posterior of the SDs, with the counts taken as normal observations at the current values."""
    patient_axis = SIGMA_PATIENT if r.membership.shape[0] else SIGMA_PATIENT._replace(nodes=SIGMA_PATIENT.nodes[:1])
    parts = (_on_grid(r, genes, np.exp(patient_axis.nodes), tested) for genes in r.parts())
    likelihood, precision, if_known, noise = map(np.concatenate, zip(*parts, strict=True))
    weights = shrink(likelihood, TAU, patient_axis).weights
    tau, sigma_patient = np.exp(weights.sum(axis=2) @ TAU.nodes), np.exp(weights.sum(axis=1) @ patient_axis.nodes)
    return Variances(tau, sigma_patient, *as_t(weights, precision), if_known, noise)
