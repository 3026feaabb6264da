"""What a PlexSet run's calibration lanes say of its probe sets, for the regression to take out."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.count_model.bridges import draw_effects
from rcrnorm_pymc.count_model.likelihood import normal_likeness
from rcrnorm_pymc.count_model.measured import Measured
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.model.study import ASSUMED_SIGMA_E, Study

DRAWS = 2000


class SetEffects(NamedTuple):
    """The `draws` of the sets' effects, as draw x set x gene, and the set of each `well` that is tested."""

    draws: np.ndarray
    well: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        """The effects, as gene x well."""
        return self.draws.mean(axis=0)[self.well].T

    def variance_of(self, weights: np.ndarray) -> np.ndarray:
        """Return what their uncertainty adds to sums over wells, as gene x sum. `weights` is sum x well."""
        by_set = weights @ np.eye(self.draws.shape[1])[self.well]
        return np.einsum("ks,dsg->dgk", by_set, self.draws).var(axis=0)


def set_effects(study: Study, calibration: pd.Series, rng: np.random.Generator) -> SetEffects:
    """Return the sets' effects. `calibration` names the cartridge lane of the wells that hold the same RNA."""
    codes, names = pd.factorize(study.column("ProbeSet"))
    chosen = calibration.notna().to_numpy()
    if unlinked := sorted(set(codes) - set(codes[chosen])):
        raise InputError(
            f"The calibration has no usable well in probe set {listed(names[unlinked])}. Leave that set's wells out "
            "(--exclude), or put ProbeSet in the formula in place of a calibration."
        )
    count, level = study.data.genes.to_numpy().T[chosen], study.background.level[chosen, None]
    value, precision = normal_likeness(count, level, study.priors.dispersion)
    sample = pd.factorize(calibration[chosen])[0]
    deviation = value - pd.DataFrame(value).groupby(sample).transform("mean").to_numpy()
    loading = np.average(deviation, axis=1, weights=1 / (1 / precision + ASSUMED_SIGMA_E**2), keepdims=True)
    measured = Measured(value - loading, 1 / precision)
    effect = draw_effects(measured, sample, codes[chosen], len(names), DRAWS, rng, replicated=False).effect
    # The calibration wells' own technical errors are in the effects, as they are when one divides by those wells.
    effect += ASSUMED_SIGMA_E / np.sqrt(np.bincount(codes[chosen]))[:, None] * rng.standard_normal(effect.shape)
    return SetEffects(effect, codes[~chosen])
