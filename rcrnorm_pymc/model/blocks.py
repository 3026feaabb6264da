"""The parts of a model, each of which a user can replace, and what each must return."""

from collections.abc import Callable
from dataclasses import dataclass
from types import EllipsisType
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.paper.equations import (
    GeneTerms,
    Two,
    gene_means,
    gene_sds,
    lines,
    loading,
    marginal_genes,
    negatives,
    positives,
)
from rcrnorm_pymc.study import Study


def is_built_in(block: object) -> bool:
    """Return whether a block is one of the package's own."""
    return getattr(block, "__module__", "").startswith("rcrnorm_pymc.")


@dataclass(frozen=True, kw_only=True)
class Blocks:
    """The parts of a model. Name those to swap, as in ``Blocks(loading=my_loading)``; the rest are the paper's.

    Each is a function that adds variables to the PyMC model in whose context it is called. None leaves a part out. The
    paper has none of the parts from `gene_term` to `covariation`. To change the count model, start from `COUNT_BLOCKS`.

    Attributes
    ----------
    lines : callable
        ``(study) -> (a, b)``, as columns. It must add variables named "a" and "b".
    positives : callable
        ``(study, a, b)``. It must add "sigma_d" and "sigma_e".
    negatives : callable or None
        ``(study, a, b, sum_to_zero)``.
    loading : callable
        ``(study) -> phi``, one value per lane.
    gene_term : callable or None
        ``(study) ->`` one more term in the mean of the genes, per lane and gene, in log10. It is added to phi, so it
        is taken out of the normalized values. A term that should stay in them belongs in `gene_means`.
    unwanted : callable or None
        ``(study) ->`` the effects of lots and of the columns of `remove`, per lane and gene. They are added to phi, as
        `gene_term` is.
    level : callable or None
        ``(study) ->`` the change that a sample's regular genes share, per lane and gene. This and the next three are
        added to the mean of kappa, so they stay in the normalized values.
    factors : callable or None
        ``(study, housekeepers) ->`` the latent factors' scores times their loadings. ``study.factors`` is their number.
    kept : callable or None
        ``(study, housekeepers) ->`` the columns ``study.kept`` times their effects, which it must add as "keep_effect".
        See `shared_keep_effect`.
    lot_shift : callable or None
        ``(study, housekeepers) ->`` the real differences between the samples of lots that bridges link.
    housekeepers : callable or None
        ``(study) -> (freedom, share)``, which those three blocks receive. A housekeeper's loading or effect has a
        Student t prior around zero with so many degrees of freedom, and this share of the regular genes' scale. Each
        is one number, or one for each gene. With None, the housekeepers have the regular genes' tails and scale.
    covariation : callable or None
        ``(study) ->`` one table in place of both `level` and `factors`. None leaves both out.
    gene_means, gene_sds : callable
        ``(study) ->`` the mean, or the SD, of kappa: per gene, or per lane and gene.
    genes : callable
        ``(study, GeneTerms) ->`` the mean and variance of kappa given all variables. It must observe "y_gene".
        Values that are not independent can be returned as one joint draw, made with ``pm.Normal.dist``, and 0.
    counts : bool
        Whether the blocks model counts, with `CountPriors`, as `COUNT_BLOCKS` does.
    """

    lines: Callable[[Study], Two] = lines
    positives: Callable[[Study, TensorVariable, TensorVariable], None] = positives
    negatives: Callable[[Study, TensorVariable, TensorVariable, bool], None] | None = negatives
    loading: Callable[[Study], TensorVariable] = loading
    gene_term: Callable[[Study], TensorVariable] | None = None
    # Three dots stand for the base model's own block, if it has one.
    unwanted: Callable[[Study], TensorVariable] | EllipsisType | None = ...
    level: Callable[[Study], TensorVariable] | EllipsisType | None = ...
    factors: Callable[[Study, Any], TensorVariable] | EllipsisType | None = ...
    kept: Callable[[Study, Any], TensorVariable] | EllipsisType | None = ...
    lot_shift: Callable[[Study, Any], TensorVariable] | EllipsisType | None = ...
    housekeepers: Callable[[Study], tuple[Any, Any]] | EllipsisType | None = ...
    covariation: Callable[[Study], TensorVariable] | EllipsisType | None = ...
    gene_means: Callable[[Study], TensorVariable] = gene_means
    gene_sds: Callable[[Study], TensorVariable] = gene_sds
    genes: Callable[[Study, GeneTerms], Two] = marginal_genes
    counts: bool = False


def changed_blocks(blocks: Blocks) -> list[str]:
    """Return the names of the blocks that are the user's own."""
    return [name for name, block in vars(blocks).items() if callable(block) and not is_built_in(block)]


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
