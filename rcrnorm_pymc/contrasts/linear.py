"""Weighted least squares for all genes at once, with a random effect for each patient integrated out."""

from typing import NamedTuple

import numpy as np
from scipy import sparse


class Solution(NamedTuple):
    """For each gene: the `coefficients`, their `covariance`, the `patients`' effects, and the log marginal likelihood.

    The last leaves out the terms that hold no coefficient and no patient's effect.
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    patients: np.ndarray
    log_evidence: np.ndarray


class LeastSquares:
    """The normal equations of each gene.

    Parameters
    ----------
    columns
        The design, as gene x lane x coefficient.
    weight
        Gene x lane.
    prior_precision
        Gene x coefficient.
    membership
        Patient x lane: 1 where the lane is the patient's. It has no rows if the lanes are independent.
    """

    def __init__(
        self, columns: np.ndarray, weight: np.ndarray, prior_precision: np.ndarray, membership: sparse.csr_array
    ) -> None:
        genes, lanes, size = columns.shape
        weighted = columns * weight[:, :, None]
        self.precision = weighted.transpose(0, 2, 1) @ columns + prior_precision[:, :, None] * np.eye(size)
        self.patient_weight = weight @ membership.T
        by_patient = membership @ weighted.transpose(1, 0, 2).reshape(lanes, -1)
        self.patient_columns = by_patient.reshape(-1, genes, size).transpose(1, 2, 0)

    def solve(self, linear: np.ndarray, patient_linear: np.ndarray, sigma_patient: np.ndarray | float) -> Solution:
        """Solve the equations for the given right-hand sides of the coefficients and of the patients."""
        patient_variance = np.reshape(sigma_patient, (-1, 1)) ** 2
        patient_precision = self.patient_weight + 1 / patient_variance
        shared = self.patient_columns / patient_precision[:, None]
        precision = self.precision - shared @ self.patient_columns.transpose(0, 2, 1)
        linear = linear - np.einsum("gkp,gp->gk", shared, patient_linear)

        covariance = np.linalg.inv(precision)
        coefficients = np.einsum("gjk,gk->gj", covariance, linear)
        patients = patient_linear / patient_precision - np.einsum("gkp,gk->gp", shared, coefficients)
        of_patients = patient_linear**2 / patient_precision - np.log(patient_precision * patient_variance)
        evidence = (linear * coefficients).sum(axis=1) - np.linalg.slogdet(precision)[1] + of_patients.sum(axis=1)
        return Solution(coefficients, covariance, patients, evidence / 2)
