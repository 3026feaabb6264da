"""Read the R package's four tables, from a mapping or an ``.RData`` file, and other tables from R."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.grid import Grid, frame_grid
from rcrnorm_pymc.io.probes import Sheet
from rcrnorm_pymc.io.sources import File

TABLES = {"pos_dat": "Positive", "neg_dat": "Negative", "hk_dat": "Housekeeping", "reg_dat": "Endogenous"}


def is_rdata(file: File) -> bool:
    """Return whether a file, once decompressed, is R's."""
    return file.content.startswith((b"RDX2\n", b"RDX3\n", b"X\n\x00\x00\x00"))


def read_rdata(file: File) -> Sheet | dict[str, Grid]:
    """Return the counts of a file that holds the four tables, or else the cells of each of its tables."""
    import rdata

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unknown encoding|Missing constructor for R class")
            extension = ".rda" if file.content.startswith(b"RDX") else ".rds"
            objects = rdata.conversion.convert(rdata.parser.parse_data(file.content, extension=extension))
    except Exception as error:  # The parser raises every kind of error on a damaged file.
        raise InputError(f"{file.place}: R's data cannot be read ({error}). Save the list again.") from error
    candidates = [objects, *objects.values()] if isinstance(objects, Mapping) else []
    lists = [found for found in candidates if isinstance(found, Mapping) and "reg_dat" in found]
    if len(lists) == 1:
        return read_four_tables(lists[0], file.place)
    named = objects if isinstance(objects, Mapping) else {"": objects}
    tables = {
        file.place + f", object {name}" * bool(name): frame_grid(_as_frame(table))
        for name, table in named.items()
        if hasattr(table, "shape") and len(table.shape) == 2
    }
    if lists or not tables:
        raise InputError(
            f"{file.place}: expected a data frame in this R file, or one list of {listed(TABLES)}. Save one."
        )
    return tables


def _as_frame(table: Any) -> pd.DataFrame:
    frame = pd.DataFrame(table.to_pandas() if hasattr(table, "to_pandas") else table)
    return frame.rename(columns=str).rename_axis(index=None, columns=None)


def read_four_tables(tables: Mapping[str, Any], place: str) -> Sheet:
    """Return the counts of ``pos_dat``, ``neg_dat``, ``hk_dat`` and ``reg_dat``, each probes x lanes."""
    if not {"pos_dat", "reg_dat"} <= set(tables):
        raise InputError(f"{place}: expected the tables {listed(TABLES)}, and found {listed(tables)}. Rename them.")
    frames = {}
    for name in TABLES:
        if (table := tables.get(name)) is not None:
            frames[name] = _as_frame(table)
    lanes, probes, blocks = list(frames["reg_dat"].columns), [], []
    for name, frame in frames.items():
        if sorted(frame.columns) != sorted(lanes):
            raise InputError(f"{place}: the lanes of {name} differ from those of reg_dat. Give both the same columns.")
        labels = [str(label) for label in frame.index]
        if all(label.isdigit() for label in labels):  # No row names. R takes the positives from 128 fM down.
            labels = [f"POS_{chr(65 + k)}" if name == "pos_dat" else f"{name[:-4]}_{k + 1}" for k in range(len(frame))]
        probes += [(TABLES[name], label, "") for label in labels]
        try:
            blocks.append((frame if list(frame.columns) == lanes else frame[lanes]).to_numpy(float, na_value=np.nan))
        except (TypeError, ValueError) as error:
            raise InputError(f"{place}: {name} holds text ({error}). Put names in the row names.") from error
    return Sheet(place, probes, lanes, np.vstack(blocks))
