"""Generalized least squares for all genes at once, with a random effect for each patient."""

from typing import NamedTuple

import numpy as np
from scipy import sparse


class LinearModel(NamedTuple):
    """Normal observations of each gene.

    Attributes
    ----------
    y
        The observations, as gene x lane.
    columns
        The design, as gene x lane x coefficient.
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


def by_patient(membership: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Sum gene x lane x column over each patient's lanes. With the transposed membership, hand sums back to lanes."""
    genes, lanes, size = values.shape
    sums = membership @ values.transpose(1, 0, 2).reshape(lanes, genes * size)
    return sums.reshape(len(sums), genes, size).transpose(1, 0, 2)


class LeastSquares:
    """Each gene's normal equations, given the variance of each observation and that between patients.

    The observations have the covariance V = diag(lane_variance) + patient_variance Z Z', where Z' is the membership.
    """

    def __init__(self, model: LinearModel, lane_variance: np.ndarray, patient_variance: np.ndarray) -> None:
        self.model, self.weight = model, 1 / lane_variance
        self.patient_precision = self.weight @ model.membership.T + 1 / patient_variance[:, None]
        self.weighted_columns = self.weighted(model.columns)
        self.precision = self.weighted_columns.mT @ model.columns + model.prior_precision
        of_patients = np.log(self.patient_precision * patient_variance[:, None]).sum(axis=1)
        self._log_determinant = np.log(lane_variance).sum(axis=1) + of_patients

    def patient_effects(self, residuals: np.ndarray) -> np.ndarray:
        """Return the best linear predictions of the patients' effects, from gene x lane x column."""
        totals = by_patient(self.model.membership, self.weight[:, :, None] * residuals)
        return totals / self.patient_precision[:, :, None]

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """Return V^-1 times gene x lane x column, by Woodbury's identity."""
        if self.model.membership.shape[0]:
            values = values - by_patient(self.model.membership.T, self.patient_effects(values))
        return self.weight[:, :, None] * values

    def restricted_deviance(self) -> np.ndarray:
        """Return the two parts of -2 times the restricted log likelihood: log determinants, and the sum of squares."""
        y = self.model.y[:, :, None]
        linear = self.weighted_columns.mT @ y
        squares = y.mT @ self.weighted(y) - linear.mT @ np.linalg.solve(self.precision, linear)
        return np.array([self._log_determinant + np.linalg.slogdet(self.precision)[1], squares[:, 0, 0]])
