"""Which lanes are compared, and why the others are not."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.contrasts.probe_sets import SetEffects, set_effects
from rcrnorm_pymc.controls.detection import unusable_lanes
from rcrnorm_pymc.controls.plate import Calibration, calibration_wells
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.formulas.matrix import incomplete_lanes
from rcrnorm_pymc.inference.registry import COUNTS
from rcrnorm_pymc.study import Study


class Lanes(NamedTuple):
    """The `study` of the lanes to compare, and why each other lane is `left_out`.

    `probe_sets` is what any PlexSet calibration wells show.
    """

    study: Study
    probe_sets: SetEffects | None
    left_out: dict[str, str]
    notes: list[str]


def choose_lanes(data: Counts, formula: str, calibration: Calibration, drop_missing: bool) -> Lanes:
    """Leave out the lanes that are unusable, those that calibrate, and, if asked, those that lack a value."""
    study, probe_sets, notes = COUNTS.prepare(data), None, []
    left_out = unusable_lanes(data)
    wells = pd.Series(index=study.data.lanes) if calibration is None else calibration_wells(study.data, calibration)
    if drop_missing and len(gaps := incomplete_lanes(study.data.select(wells.index[wells.isna()]), formula)):
        if len(gaps) == wells.isna().sum():
            raise InputError(f"{data.source}: every lane lacks {listed(gaps.unique())}. Fill in the sample sheet.")
        for column, lanes in gaps.groupby(gaps):
            notes.append(f"These lanes have no {column}, and were left out: {listed(lanes.index, len(lanes))}.")
        left_out |= {lane: f"the sample sheet gave no {column}" for lane, column in gaps.items()}
        study = COUNTS.prepare(study.data.select(wells.index.drop(gaps.index)))
    if calibration is not None:
        wells = wells[study.data.lanes]
        probe_sets, study = set_effects(study, wells), study.reordered(np.flatnonzero(wells.isna()))
        notes.append(f"The wells of {listed(wells.dropna().unique())} calibrate the probe sets, and are not compared.")
        left_out |= dict.fromkeys(wells.dropna().index, "they calibrated the probe sets")
    return Lanes(study, probe_sets, left_out, notes)
