"""The plate of a PlexSet run: its rows are the probe sets, and its columns the cartridge lanes."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.shell import pastable
from rcrnorm_pymc.errors import InputError, WarningMessage, listed, nearest

SETS = "ABCDEFGH"
NEARLY_EMPTY = 0.1  # Of the typical well's signal.
FEWEST_WELLS = 3  # A cartridge lane with fewer cannot show that its wells are alike.
UNCALIBRATED = "Nothing calibrates the PlexSet probe sets"

type Calibration = Iterable[str] | str | None


def is_plexset(data: Counts) -> bool:
    """Return whether the lanes are wells of a PlexSet run."""
    return not data.has_titration and ("ProbeSet" in data.attributes or "ProbeSet" in data.samples)


def _has(data: Counts, name: str) -> bool:
    return (name in data.attributes or name in data.samples) and bool(data.column(name).notna().all())


def signal_share(data: Counts) -> pd.Series:
    """Return each well's counts above background, as a multiple of the typical well's."""
    signal = (data.genes - data.negative.mean().fillna(0)).sum().clip(lower=0)
    return signal / max(signal.median(), 1)


def calibration_wells(data: Counts, calibration: Calibration) -> pd.Series:
    """Return, for each well of a calibration lane, the name of that lane. It is missing for the other wells."""
    if not (is_plexset(data) and _has(data, "ProbeSet") and _has(data, "RCC")):
        raise InputError(
            f"{data.source}: a calibration lane needs a PlexSet run in which every well has its ProbeSet and its RCC. "
            "For CodeSet lots, use --batch and --replicates."
        )
    files, chosen = data.column("RCC").astype(str), []
    for name in [calibration] if isinstance(calibration, str | int) else calibration or ():
        name = str(name).strip().removesuffix(".RCC").removesuffix(".rcc")
        if name not in set(files):
            raise InputError(
                f"{data.source}: there is no cartridge lane {name!r} to calibrate with.{nearest(name, files)} "
                f"The lanes are {listed(files.unique(), 12)}."
            )
        chosen.append(name)
    if not chosen:
        raise InputError("The list of calibration lanes is empty. Name the lane that ran one RNA on all probe sets.")
    return files.where(files.isin(chosen)).astype(object)


def likely_calibration(data: Counts) -> str | None:
    """Return the cartridge lane whose wells are most alike, in their total counts and from gene to gene."""
    if not _has(data, "RCC"):
        return None
    logs = np.log10(data.genes[data.genes.median(axis=1) >= data.genes.median(axis=1).median()] + 1).T
    lanes = logs.groupby(data.column("RCC").astype(str))
    scatter = lanes.std().median(axis=1)[lanes.size() >= FEWEST_WELLS]
    return str(scatter.idxmin()) if len(scatter) > 1 else None


def plate_warnings(data: Counts, *, sets_are_corrected: bool) -> list[str]:
    """Return warnings of nearly empty wells, and of probe sets that nothing calibrates."""
    if not is_plexset(data):
        return []
    found: list[str] = []
    if (empty := signal_share(data) < NEARLY_EMPTY).any():
        wells = data.column("Well") if _has(data, "Well") else None
        names = (lane if wells is None else f"{lane} ({wells[lane]})" for lane in data.lanes[empty])
        text = (
            f"These wells are nearly empty, with under {NEARLY_EMPTY:.0%} of the typical well's signal, so their "
            f"values say little: {listed(names, 96)}. You can leave them out with --exclude."
        )
        found.append(WarningMessage(text, "empty_wells", option=pastable("--exclude", ",".join(data.lanes[empty]))))
    if not sets_are_corrected and data.column("ProbeSet").nunique() != 1:
        lane = likely_calibration(data)
        hint = f" The wells of {lane} are the most alike, so it may be that lane." if lane else ""
        text = (
            f"{UNCALIBRATED}, so wells of different sets cannot be compared: each set has "
            f"its own probe for every gene. Name the lane that ran one RNA on all sets (--calibration).{hint}"
        )
        found.append(WarningMessage(text, "uncalibrated", "serious", "--calibration LANE"))
    return found
