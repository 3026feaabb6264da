"""Call a block, and say what is wrong with it in the block's own terms."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.model.blocks import Blocks, is_built_in
from rcrnorm_pymc.model.study import Study

TABLES = ("gene_term", "unwanted", "level", "factors", "kept", "lot_shift", "covariation")
# For each block that returns something: how many values, the dimensions that each must fit, and the same in words.
RETURNS = {
    "lines": (2, ("lane", 1), "a and b, each as a column such as a[:, None]"),
    "loading": (1, ("lane",), "phi, with one value for each lane"),
    **dict.fromkeys(TABLES, (1, ("lane", "gene"), "a table of lanes x genes")),
    "housekeepers": (2, (1, "gene"), "the degrees of freedom and the share, each one number or one for each gene"),
    "gene_means": (1, ("lane", "gene"), "one mean for each gene, or a table of lanes x genes"),
    "gene_sds": (1, ("lane", "gene"), "one SD for all genes or for each, or a table of lanes x genes"),
    "genes": (2, ("lane", "gene"), "the mean and the variance of kappa, each as a table of lanes x genes"),
}


def _shape(value: Any) -> tuple[int, ...] | None:
    """Return a value's shape without drawing from it, or None if it is not an array of numbers."""
    if not isinstance(value, pt.TensorVariable):
        is_numeric = (
            not isinstance(value, tuple) and np.asarray(value, object if value is None else None).dtype.kind in "iuf"
        )
        return np.shape(value) if is_numeric else None
    (shape,) = constant_fold([value.shape], raise_not_constant=False)
    return tuple(map(int, shape.eval(mode="FAST_COMPILE") if hasattr(shape, "eval") else shape))


def _described(value: Any) -> str:
    if isinstance(value, tuple):
        return f"{len(value)} values ({', '.join(map(_described, value))})"
    shape = _shape(value)
    return "nothing" if value is None else f"a {type(value).__name__}" if shape is None else f"shape {shape}"


def _fits(value: Any, wanted: tuple[int, ...]) -> bool:
    shape = _shape(value)
    if shape is None or len(shape) > len(wanted) or len(shape) < len(wanted) == 1:
        return False
    return all(size in (1, full) for size, full in zip(shape[::-1], wanted[::-1], strict=False))


def call_block(blocks: Blocks, name: str, study: Study, *arguments: Any) -> Any:
    """Return what a block returns, or refuse if that is not what the model needs."""
    block, model = getattr(blocks, name), pm.modelcontext(None)
    if is_built_in(block):
        return block(study, *arguments)
    title, likelihoods = (
        f"The {name} block ({getattr(block, '__name__', block)})",
        len(model.observed_RVs + model.potentials),
    )
    try:
        returned = block(study, *arguments)
    except InputError:
        raise
    except Exception as error:  # It is the user's own code, which may raise anything.
        raise InputError(
            f"{title} failed with {type(error).__name__}: {error}. See help(Blocks) for its arguments."
        ) from error
    if name == "genes" and len(model.observed_RVs + model.potentials) == likelihoods:
        raise InputError(f"{title} observed nothing. It must add 'y_gene', with observed=study.y_gene.")
    if name not in RETURNS:
        return returned

    number, dims, expected = RETURNS[name]
    wanted = tuple(len(study.coords[dim]) if isinstance(dim, str) else dim for dim in dims)
    values = tuple(returned) if number > 1 and isinstance(returned, tuple | list) else (returned,)
    if len(values) != number or not all(_fits(value, wanted) for value in values):
        found = _described(values if len(values) > 1 else values[0])
        raise InputError(
            f"{title} returned {found}. It must return {expected}, which here must fit the shape {wanted}."
        )
    tensors = tuple(
        pt.as_tensor(value if isinstance(value, pt.TensorVariable) else np.asarray(value)) for value in values
    )
    return tensors if number > 1 else tensors[0]


def require_variables(block: str, names: tuple[str, ...]) -> None:
    """Refuse unless the model has the variables that a block must add."""
    present = pm.modelcontext(None).named_vars
    if absent := [name for name in names if name not in present]:
        raise InputError(
            f"The {block} block added no variable named {listed(map(repr, absent))}. It must add "
            f"{' and '.join(names)}, which the genes need. The model has {listed(present, 20)}."
        )
