"""What a PlexSet run's calibration lanes say of its probe sets, for the regression to take out."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.count_model.model.likelihood import normal_approximation
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.study import ASSUMED_SIGMA_E, Study

EM_STEPS = 10
VAGUE_VARIANCE = 100.0  # Of a gene's level in a calibration lane, in log10.


class SetEffects(NamedTuple):
    """The `mean` of each gene's effect in each probe set, their `covariance`, and which set each tested well is in."""

    mean: np.ndarray
    covariance: np.ndarray
    wells: np.ndarray


def set_effects(study: Study, calibration: pd.Series) -> SetEffects:
    """Return the sets' effects. `calibration` names the cartridge lane of the wells that hold the same RNA.

    A gene's log signal in such a well is its level in that RNA plus the effect of the well's set. The effects are
    normal, with a variance that is the gene's own, shrunk toward the panel's.
    """
    codes, names = pd.factorize(study.column("ProbeSet"))
    chosen, in_set = calibration.notna().to_numpy(), np.eye(len(names))[codes]
    if unlinked := sorted(set(codes) - set(codes[chosen])):
        raise InputError(
            f"The calibration has no usable well in probe set {listed(names[unlinked])}. Leave that set's wells out "
            "(--exclude), or put ProbeSet in the formula in place of a calibration."
        )
    count, level = study.data.genes.to_numpy()[:, chosen], study.background.level[chosen]
    value, precision = normal_approximation(count, level, study.background.dispersion)
    weight, in_lane = 1 / (1 / precision + ASSUMED_SIGMA_E**2), pd.get_dummies(calibration[chosen]).to_numpy(float)
    deviation = value - (value @ in_lane / in_lane.sum(axis=0)) @ in_lane.T
    value = value - np.average(deviation, axis=0, weights=weight)  # The wells differ in how much RNA they got.

    x, sets = np.column_stack([in_set[chosen], in_lane]), slice(len(names))
    variance = np.ones((len(count), len(x.T))) * VAGUE_VARIANCE
    for _ in range(EM_STEPS):
        covariance = np.linalg.inv((x.T * weight[:, None]) @ x + np.eye(len(x.T)) / variance[:, None])
        effects = np.matvec(covariance, (weight * value) @ x)[:, sets]
        squares = (effects**2 + np.diagonal(covariance, axis1=1, axis2=2)[:, sets]).mean(axis=1, keepdims=True)
        variance[:, sets] = (squares + np.median(squares)) / 2
    return SetEffects(effects, covariance[:, sets, sets], in_set[~chosen])
