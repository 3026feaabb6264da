"""The saved format: ArviZ's groups, and one more, ``rcrnorm``, for the rest. docs/files.md describes it."""

import hashlib
import io
import json
from dataclasses import fields
from pathlib import Path
from typing import Any, get_args

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from rcrnorm_pymc.controls.negatives import Background
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, WarningMessage, as_message
from rcrnorm_pymc.inference.registry import BUILT_IN, model_of
from rcrnorm_pymc.inference.results.migration import migrate_description, migrate_record
from rcrnorm_pymc.inference.results.record import Record
from rcrnorm_pymc.priors.families import ScalarPrior
from rcrnorm_pymc.study import Study

# A change that an earlier release's files would not survive needs a new number here and a step in `migration`.
FORMAT_VERSION = 5
# A file ends in this mark and the SHA-256 of all before it. Readers of netCDF ignore what follows the data.
CHECKSUM_MARK, FORMATS_WITHOUT_CHECKSUM = b"\nrcrnorm sha256 ", (1, 2, 3, 4)


def _prior_types() -> dict[str, type]:
    kinds: tuple[type, ...] = (*get_args(ScalarPrior), *(model.priors_type for model in BUILT_IN.values()))
    return {kind.__name__: kind for kind in kinds}


def _encode(value: Any) -> Any:
    """Return the JSON form of what `json` does not know."""
    if type(value) in _prior_types().values():
        return {"__type__": type(value).__name__} | {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, pd.DataFrame):
        return {"__type__": "DataFrame", "index": list(value.index), "columns": list(value.items())}
    if isinstance(value, pd.Series):
        levels = [list(value.cat.categories), value.cat.ordered] if value.dtype == "category" else None
        cells = value.astype(object).where(value.notna(), None).tolist()
        return {
            "__type__": "Series",
            "index": list(value.index),
            "dtype": str(value.dtype),
            "levels": levels,
            "cells": cells,
        }
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _with_kind(message: WarningMessage) -> dict[str, str]:
    """Return the JSON form of a message, which `json` would take for a plain string."""
    return {"__type__": "Warning", "text": str(message), **vars(message)}


def _decode(item: dict[str, Any]) -> Any:
    kind = item.pop("__type__", None)
    if kind == "Warning":
        return WarningMessage(**item)
    if kind == "DataFrame":
        return pd.DataFrame(dict(item["columns"]), item["index"])
    if kind == "Series":
        dtype = pd.CategoricalDtype(*item["levels"]) if item["levels"] else item["dtype"]
        return pd.Series(item["cells"], item["index"], dtype=object).astype(dtype, errors="ignore")
    return _prior_types()[kind](**item) if kind else item


def _checksum(content: memoryview) -> bytes:
    return CHECKSUM_MARK + hashlib.sha256(content).hexdigest().encode()


def save_record(record: Record, path: Path) -> None:
    """Write a fit to a netCDF file."""
    data, study = record.data, record.study
    tables = {"positive": data.positive, "negative": data.negative, "genes": data.genes}
    warnings = [_with_kind(as_message(text)) for text in record.warnings]
    notes = [_with_kind(text) if isinstance(text, WarningMessage) else text for text in record.notes]
    about = {
        **{"settings": record.settings, "warnings": warnings, "notes": notes, "held": record.held},
        **{"lanes": list(data.lanes), "probes": {name: list(table.index) for name, table in tables.items()}},
        "data": {field.name: getattr(data, field.name) for field in fields(data) if field.name not in tables},
        **{"fitted_lanes": list(study.data.lanes), "priors": study.priors, "background": study.background},
        **{"lot": study.lot, "replicate": study.replicate, "kept": study.kept, "removed": study.removed},
        "is_migrated": record.is_migrated,
    }
    arrays = {f"count_{name}": table.to_numpy() for name, table in tables.items()}
    arrays |= {"y_pos": study.y_pos, "y_neg": study.y_neg, "y_gene": study.y_gene}
    arrays |= {f"expression_{name}": values for name, values in record.tables.items()}
    arrays |= {} if record.kappa is None else {"kappa": record.kappa}
    arrays |= {f"derived_{name}": values for name, values in record.derived.items()}
    arrays |= {f"cohort_{name}": values for name, values in record.cohort.items()}
    arrays["about"] = np.frombuffer(json.dumps(about, default=_encode).encode(), np.uint8)
    tree = record.idata.copy()
    tree["rcrnorm"] = xr.Dataset({name: ([f"{name}_{k}" for k in range(a.ndim)], a) for name, a in arrays.items()})
    tree.attrs |= {"rcrnorm_format": FORMAT_VERSION, "rcrnorm_version": record.settings["versions"]["rcrnorm_pymc"]}
    # The HDF5 library can crash when the disk fills, so it writes to memory, and Python writes the file.
    tree.to_netcdf(content := io.BytesIO(), engine="h5netcdf")
    with path.open("wb") as stream:
        stream.writelines([content.getbuffer(), _checksum(content.getbuffer())])


def _checked_version(path: Path) -> int:
    """Return the format of a file that is whole. This comes first, as the HDF5 library can hang on damaged data."""
    with h5py.File(path) as file:
        if (version := int(np.squeeze(file.attrs["rcrnorm_format"]))) > FORMAT_VERSION:
            writer = file.attrs["rcrnorm_version"]
            raise InputError(
                f"{path}: saved by rcrnorm_pymc {writer} in the newer format {version}. Upgrade the package."
            )
    content, length = memoryview(path.read_bytes()), len(_checksum(memoryview(b"")))
    ending = content[-length:].tobytes()
    is_old = version in FORMATS_WITHOUT_CHECKSUM and not ending.startswith(CHECKSUM_MARK)
    if not is_old and ending != _checksum(content[:-length]):
        raise InputError(
            f"{path}: the file is damaged, or another program has changed it, because its checksum is wrong or "
            "missing. Copy it again from where it was first saved, or fit the study again."
        )
    return version


def load_record(path: Path) -> Record:
    """Read a fit from a netCDF file."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. Give the posterior.nc of an earlier run.")
    try:
        version = _checked_version(path)
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
        del tree.attrs["rcrnorm_format"], tree.attrs["rcrnorm_version"]
        return _record(tree, version)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path}: this is not a saved fit, or it is damaged ({error}). Give a file from Fit.save."
        ) from error


def _named(arrays: dict[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}


def _record(tree: xr.DataTree, version: int) -> Record:
    arrays = {str(name): values.to_numpy() for name, values in tree["rcrnorm"].to_dataset().items()}
    about = json.loads(arrays["about"].tobytes(), object_hook=_decode)
    about = migrate_description(about, version)
    columns = {"lot": about["settings"].get("batch"), "replicate": about["settings"].get("replicates")}
    labels = {name: about[name].rename(column) for name, column in columns.items() if about[name] is not None}
    tables = {
        name: pd.DataFrame(arrays[f"count_{name}"], rows, about["lanes"]) for name, rows in about["probes"].items()
    }
    data = Counts(**(tables | about["data"] | {"notes": tuple(about["data"]["notes"])}))
    background = Background(np.array(about["background"][0]), about["background"][1])
    y_pos, y_neg, y_gene = (arrays[name] for name in ("y_pos", "y_neg", "y_gene"))
    labels |= {name: about[name] for name in ("kept", "removed")}
    labels["relative_to"] = about["settings"].get("relative_to", "panel")
    labels["factors"] = about["settings"].get("factors")
    record = Record(
        model_of(about["settings"], is_extension="kappa" in arrays),
        data,
        Study(data.select(about["fitted_lanes"]), y_pos, y_neg, y_gene, about["priors"], background, **labels),
        tree.drop_nodes("rcrnorm"),
        about["settings"],
        _named(arrays, "expression_"),
        {name: np.array(value) for name, value in about["held"].items()},
        arrays.get("kappa"),
        tuple(about["warnings"]),
        tuple(about["notes"]),
        _named(arrays, "derived_"),
        _named(arrays, "cohort_"),
        about["is_migrated"],
    )
    return migrate_record(record, version)
