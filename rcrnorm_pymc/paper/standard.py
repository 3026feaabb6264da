"""Mark the `genes` blocks whose likelihood and kappa follow from their terms alone.

For those, the package can integrate out what belongs to each single count, correct lots and normalize new lanes,
whatever the other blocks are. The mark is left on the observed variable, so it survives a wrapper around the block.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple

import pymc as pm


class Standard(NamedTuple):
    """The `terms` that a standard block was given, the `names` that it added, and kappa's mean and variance."""

    terms: Any
    names: set[str]
    kappa: tuple[Any, Any]


def standard[F: Callable[..., Any]](block: F) -> F:
    """Mark a `genes` block as standard."""

    @wraps(block)
    def marked(study: Any, terms: Any) -> Any:
        model = pm.modelcontext(None)
        before = set(model.named_vars)
        kappa = block(study, terms)
        model["y_gene"].tag.standard = Standard(terms, set(model.named_vars) - before, kappa)
        return kappa

    return marked  # type: ignore[return-value]


def standard_of(model: pm.Model) -> Standard | None:
    """Return the mark of the model in which the block was called, if a standard block observed its genes."""
    return getattr(model["y_gene"].tag, "standard", None) if "y_gene" in model.named_vars else None
