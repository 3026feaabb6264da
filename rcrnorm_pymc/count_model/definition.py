"""The count model as one object."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rcrnorm_pymc.count_model.expression import CountKappa
from rcrnorm_pymc.count_model.new_lane import draw_lane
from rcrnorm_pymc.count_model.priors import CountPriors
from rcrnorm_pymc.count_model.sampler import needed_thin, sample_counts
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.least_squares import DEFAULT_TRANSFORM, Transform, usable
from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.interface import BuiltInModel, Draws, LaneSampler
from rcrnorm_pymc.model.study import PriorChoice, Study, make_study, note_missing_negatives

if TYPE_CHECKING:
    from rcrnorm_pymc.model.blocks import Blocks


class CountModel(BuiltInModel):
    """A count's mean is its background plus a signal, and the signal follows the paper's equations."""

    name = "counts"
    likelihood = "counts"
    priors_type = CountPriors
    models_background = True
    latent = ("z_pos", "z_gene")
    reference_draws = 400

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each parameter that is not a scalar."""
        return super().dims | {"sigma_gene": ("gene",)}

    def prepare(self, data: Counts, priors: PriorChoice = None, transform: Transform = DEFAULT_TRANSFORM) -> Study:
        """Make the priors from the data, unless they are given."""
        data = usable(data)
        if transform != DEFAULT_TRANSFORM or not isinstance(priors, CountPriors | None):
            raise InputError("The counts model takes no transform or preset. Pass CountPriors to change its priors.")
        notes = note_missing_negatives(data, "the background is assumed typical")
        return make_study(data, priors or CountPriors.from_data(data), transform, notes)

    def blocks(self) -> Blocks:
        """Return `COUNT_BLOCKS`."""
        from rcrnorm_pymc.count_model.blocks import COUNT_BLOCKS

        return COUNT_BLOCKS

    def tune_and_thin(self, study: Study, sweep: str) -> tuple[int, int]:
        """Thin where the counts say little."""
        return 400, needed_thin(study)

    def sample(self, study: Study, schedule: Schedule, rng: np.random.Generator, sweep: str) -> tuple[Draws, float]:
        """Run the sampler in this folder."""
        return sample_counts(study, schedule, rng)

    def kappa(self, study: Study, draws: Draws) -> CountKappa:
        """Return kappa, which is normal given a draw and the log signal."""
        return CountKappa(study, draws)

    def new_lane_sampler(self, cohort: Study, transform: str) -> LaneSampler:
        """Return the sampler of a new lane, which needs nothing but the cohort's draws."""
        return draw_lane

    def observed_tables(self, study: Study) -> dict[str, np.ndarray]:
        """Return the counts of the positives and the genes. The negatives enter through the background."""
        return {"y_pos": study.data.positive.to_numpy().T, "y_gene": study.data.genes.to_numpy().T}
