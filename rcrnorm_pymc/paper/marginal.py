"""The two formulas that take kappa out of equations (4)-(5) and put it back.

They are plain arithmetic, so numba, NumPy and PyTensor all use these very lines.
"""

from typing import Any

from rcrnorm_pymc.jit.compiling import jitable


@jitable
def marginal_variance(b: Any, sigma_kappa: Any, sigma_e: Any) -> Any:
    """Return the variance of Y_ig with kappa integrated out: b^2 sigma_kappa^2 + sigma_e^2."""
    return b * b * sigma_kappa * sigma_kappa + sigma_e * sigma_e


@jitable
def kappa_given_rest(residual: Any, b: Any, lam: Any, sigma_kappa: Any, sigma_e: Any) -> tuple[Any, Any]:
    """Return the mean and variance of kappa_ig given all else, which is normal.

    `residual` is Y_ig less its mean at kappa = lambda, a + b (phi + lambda) + d. Kappa takes the share of it
    that its variance has in the whole.
    """
    share = sigma_kappa * sigma_kappa / marginal_variance(b, sigma_kappa, sigma_e)
    return lam + share * b * residual, share * sigma_e * sigma_e
