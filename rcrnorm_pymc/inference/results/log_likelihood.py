"""Collect the pointwise log likelihood, one draw at a time."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.jit.progress import progress_bar
from rcrnorm_pymc.model.expression import evenly

FEWEST_DRAWS = 100  # LOO fits a tail to the largest weights, and needs about so many to find one.


def collect(
    at: Callable[[int], list[np.ndarray]],
    dims: Mapping[str, tuple[str | None, ...]],
    known: xr.Dataset,
    draws: int | None,
    progressbar: bool,
) -> xr.Dataset:
    """Return the tables that `at` gives for so many draws in all, evenly from each chain.

    The tables have the names and the `dims` that are given, and the labels that are `known`, as of the chains.
    """
    chains, length = known.sizes["chain"], known.sizes["draw"]
    if draws is not None and not (isinstance(draws, int | np.integer) and draws >= FEWEST_DRAWS):
        raise InputError(
            f"draws is {draws!r}. Give a whole number of at least {FEWEST_DRAWS}, or leave it out for all."
        )
    chosen = evenly(length, length if draws is None else -(-draws // chains))
    tables = [np.empty((chains, len(chosen), *np.shape(first))) for first in at(0)]
    with progress_bar(progressbar) as bar:
        for chain, k in bar.track(list(np.ndindex(chains, len(chosen))), description="Computing the log likelihood"):
            for table, values in zip(tables, at(chain * length + chosen[k]), strict=True):
                table[chain, k] = values
    found = xr.Dataset()
    for (name, own), table in zip(dims.items(), tables, strict=True):
        named = dict(enumerate(own))  # A multivariate density has one value for each vector.
        found[name] = ("chain", "draw", *(named.get(k) or f"{name}_dim_{k}" for k in range(table.ndim - 2))), table
    return found.assign_coords(
        {dim: known[dim][chosen if dim == "draw" else ...] for dim in found.dims if dim in known.coords}
    )
