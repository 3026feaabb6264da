"""Unwanted factors: variation between lanes that many genes share, and that the sample sheet does not name."""

import numpy as np

from rcrnorm_pymc.contrasts.design import Design
from rcrnorm_pymc.contrasts.reference import changes_of, regress_unchanged
from rcrnorm_pymc.contrasts.regression import Regression
from rcrnorm_pymc.errors import InputError

GENES_PER_FACTOR = 10  # With fewer, a factor is largely the noise of single genes.


def add_factors(r: Regression, number: int, clear: np.ndarray) -> None:
    """Add to the design the leading principal components of the `clear` genes' standardized residuals."""
    lanes, size = r.x.shape
    if number > (most := max(min(lanes - size - 2, len(clear) // GENES_PER_FACTOR), 0)):
        raise InputError(
            f"{lanes} lanes, {size} coefficients and {len(clear)} genes above background allow at most {most} unwanted "
            f"factors, not {number}. Ask for fewer."
        )
    residuals, variance = r.residuals()
    standardized = (residuals / np.sqrt(variance))[clear]
    standardized -= standardized @ r.x @ r.x.T / lanes
    factors = np.sqrt(lanes) * np.linalg.svd(standardized, full_matrices=False)[2][:number].T
    r.x = np.column_stack([r.x, factors * np.where((factors**3).sum(axis=0) < 0, -1, 1)])
    r.coefficients = np.insert(r.coefficients, [size] * number, 0.0, axis=1)


def tilt_factors(r: Regression, design: Design, clear: np.ndarray, regular: np.ndarray) -> None:
    """Give the factors their part along the design, which residuals cannot show.

    If a factor differs between the groups, the unchanged genes seem to change in proportion to their loadings on it.
    So a robust regression of the changes on the loadings gives that difference, as in RUV-4 and CATE.
    """
    size = 1 + len(design.basis.T)
    loadings = r.coefficients[:, size:-1]
    covariates, slopes = np.column_stack([np.ones(len(clear)), loadings[clear]]), np.zeros((size - 1, len(loadings.T)))
    for block in design.blocks:
        changes = changes_of(r, design.to_coded[block.positions], clear, regular)
        slopes[block.positions] = (regress_unchanged(changes, covariates)[0][1:] @ changes.axes).T
    along_basis = np.linalg.solve(design.to_coded, slopes)
    r.x[:, size:] += design.basis @ along_basis
    r.coefficients[:, 1:size] -= loadings @ along_basis.T
