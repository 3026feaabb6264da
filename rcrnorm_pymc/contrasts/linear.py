"""Generalized least squares for all genes at once, with a random or a fixed effect for each patient."""

from typing import NamedTuple

import numpy as np
from scipy import sparse


class Absorbed(NamedTuple):
    """The fixed effects of a column with many groups, such as the patients of a paired design.

    A dense matrix of them would make the time grow with the cube of the lanes. So they are eliminated from the
    equations as random effects are, with the `variance` of their wide prior. `membership` is group x lane. The design's
    first columns span the groups, and `to_coefficients` turns the groups' effects into the coefficients of those.
    """

    membership: sparse.csr_array
    variance: np.ndarray
    to_coefficients: np.ndarray


def without_absorbed(values: np.ndarray, absorbed: Absorbed | None, axis: int = -1) -> np.ndarray:
    """Return the entries of the intercept and of the columns that are not absorbed."""
    return values if absorbed is None else np.delete(values, slice(1, len(absorbed.variance)), axis)


class LinearModel(NamedTuple):
    """Normal observations of each gene.

    Attributes
    ----------
    y
        The observations, as gene x lane.
    columns
        The design, as gene x lane x coefficient, without any columns that are `absorbed`.
    prior_precision
        Of the coefficients, as gene x coefficient x coefficient.
    noise
        The variance that counting and background give to each observation.
    membership
        Patient x lane: 1 where the lane is the patient's. It has no rows if the lanes are independent.
    """

    y: np.ndarray
    columns: np.ndarray
    prior_precision: np.ndarray
    noise: np.ndarray
    membership: sparse.csr_array
    absorbed: Absorbed | None = None


class Solution(NamedTuple):
    """The `coefficients` and the random effects of the `patients`, each with a last axis for the right-hand sides.

    If a right-hand side is a combination of the coefficients, then `coefficients` is their covariance with its
    estimate, and `influence` is the weight of each observation in that estimate.
    """

    coefficients: np.ndarray
    patients: np.ndarray
    influence: np.ndarray


def by_patient(membership: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Sum gene x lane x column over each patient's lanes. With the transposed membership, hand sums back to lanes."""
    genes, lanes, size = values.shape
    sums = membership @ values.transpose(1, 0, 2).reshape(lanes, genes * size)
    return sums.reshape(len(sums), genes, size).transpose(1, 0, 2)


def _times(matrix: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """Return matrix @ stack as one product, which is much quicker than one for each gene."""
    return np.moveaxis(np.tensordot(matrix, stack, (1, -2)), 0, -2)


class LeastSquares:
    """Each gene's normal equations, given the variance of each observation and that between patients.

    The observations have the covariance V = diag(lane_variance) + patient_variance Z Z', where Z' is the membership.
    """

    def __init__(self, model: LinearModel, lane_variance: np.ndarray, patient_variance: np.ndarray) -> None:
        self.model, self.weight = model, 1 / lane_variance
        self._membership, between = model.membership, patient_variance[:, None]
        if model.absorbed is not None:
            self._membership, between = model.absorbed.membership, model.absorbed.variance
        self.patient_precision = self.weight @ self._membership.T + 1 / between
        self.weighted_columns = self.weighted(model.columns)
        self.precision = self.weighted_columns.mT @ model.columns + model.prior_precision
        self._log_determinant = np.log(lane_variance).sum(axis=1) + np.log(self.patient_precision * between).sum(axis=1)

    def patient_effects(self, residuals: np.ndarray) -> np.ndarray:
        """Return the best linear predictions of the patients' effects, from gene x lane x column."""
        totals = by_patient(self._membership, self.weight[:, :, None] * residuals)
        return totals / self.patient_precision[:, :, None]

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """Return V^-1 times gene x lane x column, by Woodbury's identity."""
        if self._membership.shape[0]:
            values = values - by_patient(self._membership.T, self.patient_effects(values))
        return self.weight[:, :, None] * values

    def solve(self, of_coefficients: np.ndarray, of_patients: np.ndarray | None = None) -> Solution:
        """Solve Henderson's mixed model equations, for right-hand sides that are coefficient x side or gene x that."""
        absorbed, groups = self.model.absorbed, self._membership.shape[0]
        if absorbed is not None:
            of_patients = _times(absorbed.to_coefficients.T, of_coefficients[..., :groups, :])
        elif of_patients is None:
            of_patients = np.zeros((groups, of_coefficients.shape[-1]))
        # The patients' effects are eliminated from the equations, and then follow from the coefficients.
        following = self.patient_effects(self.model.columns)
        reduced = without_absorbed(of_coefficients, absorbed, -2) - following.mT @ of_patients
        coefficients = np.linalg.solve(self.precision, reduced)
        patients = of_patients / self.patient_precision[:, :, None] - following @ coefficients
        fitted = self.model.columns @ coefficients + by_patient(self._membership.T, patients)
        if absorbed is not None:
            first = _times(absorbed.to_coefficients, patients)
            first[:, 0] += coefficients[:, 0]  # The intercept takes the mean of the groups' effects.
            coefficients, patients = np.concatenate([first, coefficients[:, 1:]], axis=1), patients[:, :0]
        return Solution(coefficients, patients, self.weight[:, :, None] * fitted)

    def restricted_deviance(self) -> np.ndarray:
        """Return the two parts of -2 times the restricted log likelihood: log determinants, and the sum of squares."""
        y = self.model.y[:, :, None]
        linear = self.weighted_columns.mT @ y
        squares = y.mT @ self.weighted(y) - linear.mT @ np.linalg.solve(self.precision, linear)
        return np.array([self._log_determinant + np.linalg.slogdet(self.precision)[1], squares[:, 0, 0]])
