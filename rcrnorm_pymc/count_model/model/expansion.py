"""Parameter expansion (Liu and Wu 1999), with which NUTS can move the latent factors as a whole.

The counts cannot tell one rotation of the factors from another, nor a shift of all scores from one of the genes' means.
Along these ridges thousands of variables must move in step, which takes NUTS hundreds of draws. So each ridge gets one
more variable, which moves them all at once. These have priors of their own and their Jacobian is 1, so the posterior of
the model's variables stays as it is.
"""

from collections.abc import Callable, Collection

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

# The prior SD of an added variable, in widths of its ridge if all priors were normal. Heavy tails about double those of
# the shears. Much more than twice the width would make a new ridge, where a factor is weak and moves easily by itself.
SHIFT_SD, SHEAR_SD = 2, 4
# The rotations add a quarter to the compiling. With fewer genes than this, that is more time than they save.
MANY_GENES = 200


def no_expansion(factors: int) -> dict[str, np.ndarray]:
    """Return the values of the added variables at which they move nothing."""
    # The shears' diagonal is not used. At zero it would have no gradient, and nutpie refuses to start at such a point.
    return {"factor_shift": np.zeros(factors), "factor_shear": np.eye(factors)}


def _mixing(scale: TensorVariable, factors: int, samples: int, genes: int) -> TensorVariable:
    """Return a matrix that adds to each factor's loadings a multiple of each other's. Its determinant is 1."""
    width = (samples + genes * (scale / scale[:, None]) ** 2) ** -0.5
    shear, below = width * pm.Normal("factor_shear", 0, SHEAR_SD, shape=(factors, factors)), np.tri(factors, k=-1)
    return (np.eye(factors) + below * shear) @ (np.eye(factors) + below.T * shear)


def expand_factors(model: pm.Model, names: Collection[str]) -> Callable[[str, TensorVariable], TensorVariable]:
    """Add the variables to a model, and return a function that moves any of the named variables along the ridges."""
    scale = model.named_vars.get("sigma_factor")
    if not {"factor_score", "factor_loading"} <= set(names) or scale not in model.free_RVs or scale.ndim != 1:
        return lambda name, value: value
    samples, factors, genes = (len(model.coords[dim]) for dim in ("lane", "component", "gene"))
    shift = pm.Normal("factor_shift", 0, SHIFT_SD, shape=factors) / np.sqrt(samples)
    mixing = _mixing(scale, factors, samples, genes) if genes >= MANY_GENES and factors > 1 else None
    unmixing = None if mixing is None else pt.linalg.inv(mixing)

    def moved(name: str, value: TensorVariable) -> TensorVariable:
        if mixing is not None and name in ("factor_loading", "mu_factor"):
            value = mixing @ value
        elif unmixing is not None and name.startswith(("factor_score", "score_slope_")):
            value = value @ unmixing
        return value + shift if name == "factor_score" else value

    return moved
