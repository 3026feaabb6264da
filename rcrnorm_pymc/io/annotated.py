"""AnnData in and out. It is an optional extra, so it is imported only here and only when needed."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.io.grid import key
from rcrnorm_pymc.io.headers import CLASS
from rcrnorm_pymc.io.probes import Sheet
from rcrnorm_pymc.io.sources import File


def _anndata() -> Any:
    try:
        import anndata
    except ImportError as error:
        raise InputError("AnnData support is an optional extra. Install it with: pip install anndata") from error
    return anndata


def open_h5ad(file: File) -> Any:
    """Return the AnnData object in an ``.h5ad`` file."""
    import h5py

    anndata = _anndata()
    try:
        with h5py.File(io.BytesIO(file.content)) as store:
            return anndata.AnnData(
                **{name: anndata.io.read_elem(store[name]) for name in ("X", "obs", "var", "layers") if name in store}
            )
    except Exception as error:  # HDF5 and AnnData raise every kind of error on a damaged file.
        raise InputError(
            f"{file.place}: this is not an AnnData file, or it is damaged ({error}). Write it again."
        ) from error


def read_anndata(adata: Any, place: str) -> Sheet:
    """Return the counts (the layer "counts", or else X, or else the only layer) and the lanes' annotations."""
    column = next((name for name in adata.var if key(str(name)) in CLASS), None)
    if column is None:
        raise InputError(f"{place}: var has no column CodeClass. Add it, with each probe's class.")
    layers = [name for name in adata.layers if name is not None]
    named = [name for name in layers if key(name) in ("counts", "rawcounts")]
    has_x = "X" in adata.file if adata.isbacked else adata.X is not None
    if not (named or has_x or len(layers) == 1):
        raise InputError(f"{place}: there is no X, and no layer named counts. Put the raw counts in one of the two.")
    layer = None if has_x and not named else (named or layers)[0]
    values = (adata.X if layer is None else adata.layers[layer])[:]  # The slice loads a matrix that is still on disk.
    values = values.toarray() if hasattr(values, "toarray") else values
    notes = [] if layer is None else [f"The counts of {place} are taken from its layer {layer}."]
    probes = [(str(code_class), str(name), "") for name, code_class in adata.var[column].items()]
    lanes = [str(lane) for lane in adata.obs_names]
    return Sheet(place, probes, lanes, np.asarray(values, float).T, notes=notes, samples=adata.obs)


def to_anndata(values: pd.DataFrame, layers: Mapping[str, pd.DataFrame], obs: pd.DataFrame, var: pd.DataFrame) -> Any:
    """Return an AnnData object, lanes x genes, from tables of genes x lanes."""
    arrays = {name: table.to_numpy().T for name, table in layers.items()}
    return _anndata().AnnData(values.to_numpy().T, obs=obs.copy(), var=var.copy(), layers=arrays)
