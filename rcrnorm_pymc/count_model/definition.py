"""The count model as one object."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rcrnorm_pymc.count_model.background import lot_backgrounds, probe_background
from rcrnorm_pymc.count_model.expression import CountKappa
from rcrnorm_pymc.count_model.housekeepers import check_relative_to
from rcrnorm_pymc.count_model.lots import correct, lanes_of, loading_of_lots
from rcrnorm_pymc.count_model.new_lanes import normalize_lanes
from rcrnorm_pymc.count_model.precision import assess
from rcrnorm_pymc.count_model.priors import CountPriors
from rcrnorm_pymc.count_model.sampler import SHORT_TUNE, TUNE, needed_thin, sample_counts
from rcrnorm_pymc.count_model.shared_level import Pattern
from rcrnorm_pymc.count_model.shared_stage import restore_shared
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.least_squares import DEFAULT_TRANSFORM, Transform, usable
from rcrnorm_pymc.data.ligation import ligation_factors
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.interface import BuiltInModel, Draws, Outcome, Reference, Run
from rcrnorm_pymc.model.study import ASSUMED_SIGMA_E, PriorChoice, Study, make_study, note_missing_negatives

if TYPE_CHECKING:
    from rcrnorm_pymc.model.blocks import Blocks

WITHOUT_TITRATION = (
    "There is no titration of positive controls, so the values are relative: they compare lanes within a gene, and "
    "are not absolute amounts. They are the log10 of the counts that an average lane would give. A failed "
    "hybridization "
    f"cannot be told from a lack of RNA, and the technical error is assumed to be {10**ASSUMED_SIGMA_E - 1:.0%} unless "
    "replicates show it."
)


class CountModel(BuiltInModel):
    """A count's mean is its background plus a signal, and the signal follows the paper's equations."""

    name = "counts"
    description = (
        "This hierarchical Bayesian model takes each count as the probe's own background plus a signal, and gives "
        "each gene its own variance."
    )
    likelihood = "counts"
    priors_type = CountPriors
    models_background = True
    corrects_lots = True
    latent = ("z_pos", "z_gene", "shift_by_gene")
    reference_draws = 400

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each parameter that is not a scalar."""
        by_gene = dict.fromkeys(("sigma_gene", "sigma_technical", "rho", "lam_shift", "lot_effect"), ("lot", "gene"))
        pattern = {f"shared_{name}": ("component", "gene") for name in Pattern._fields}
        others = {"shared_level": "lane", "lane_noise": "lane", "shared_zero": "component", "noise_trend": "trend"}
        return super().dims | by_gene | pattern | {name: (dim,) for name, dim in others.items()}

    def prepare(self, data: Counts, priors: PriorChoice = None, transform: Transform = DEFAULT_TRANSFORM) -> Study:
        """Make the priors from the data, unless they are given."""
        data = usable(data)
        if transform != DEFAULT_TRANSFORM or not isinstance(priors, CountPriors | None):
            raise InputError("The counts model takes no transform or preset. Pass CountPriors to change its priors.")
        notes = note_missing_negatives(data, "the background is assumed typical")
        priors = priors or CountPriors.from_data(data)
        if not data.has_titration:
            notes.append(WITHOUT_TITRATION)
        elif (ligated := ligation_factors(data) > 0).any() and priors.ligation:
            notes.append(
                "The number after the pipe in these probes' names, times each lane's count of POS_A, was added to "
                f"their expected background: {listed(data.genes.index[ligated], 30)}."
            )
        return make_study(data, priors, transform, notes)

    def with_lots(self, study: Study, batch: str | None, replicates: str | None) -> Study:
        """Label the lanes, and estimate the background within each lot."""
        study = super().with_lots(study, batch, replicates)
        if study.lot is None:
            return study
        if study.lot.nunique() == 1:
            return replace(
                study, notes=(*study.notes, f"All lanes have the same {batch}, so it has no effect to remove.")
            )
        if study.lot.is_unique:
            raise InputError(f"{study.data.source}: every lane has its own {batch}. Name a column that groups lanes.")
        priors, own = study.priors, probe_background(study.data, np.zeros_like(study.lot_codes))
        if (priors.log_rho, priors.dispersion) == own:  # They are not the user's choice.
            priors = priors.replace(**probe_background(study.data, study.lot_codes)._asdict())
        return replace(study, priors=priors, background=lot_backgrounds(study.data, study.lot_codes))

    def blocks(self) -> Blocks:
        """Return `COUNT_BLOCKS`."""
        from rcrnorm_pymc.count_model.blocks import COUNT_BLOCKS

        return COUNT_BLOCKS

    def tune_and_thin(self, study: Study, sweep: str, *, until_precise: bool) -> tuple[int, int]:
        """Thin a run of fixed length where the counts say little."""
        return (SHORT_TUNE, 1) if until_precise else (TUNE, needed_thin(study))

    def sample(self, study: Study, schedule: Schedule, rng: np.random.Generator, sweep: str) -> Run:
        """Run the sampler in this folder."""
        return sample_counts(study, schedule, rng)

    def judge_run(self, study: Study, draws: Draws) -> tuple[list[str], list[str]]:
        """Judge a run by what it reports."""
        found = assess(study, draws)
        return found.shortfalls, found.doubts

    def kappa(self, study: Study, draws: Draws) -> CountKappa:
        """Return kappa, which is normal given a draw and the log signal."""
        return CountKappa(study, draws)

    def new_lanes(self, reference: Reference, study: Study, seed: int) -> Outcome:
        """Normalize each lane with the parameters of its lot, and bridge any new lot to the cohort."""
        return normalize_lanes(reference, study, seed)

    def require_relative_to(self, relative_to: str | None) -> None:
        """Accept the housekeepers or the panel."""
        check_relative_to(relative_to)

    def last_stage(self, kappa: CountKappa, relative_to: str | None, rng: np.random.Generator, workers: int) -> Outcome:
        """Draw the lots' effects and technical errors, if there are lots or replicates, and then the shared level."""
        study, lots = kappa.study, Outcome({})
        if study.lot is not None or study.replicate is not None:
            nothing = pd.Series(None, study.data.lanes, object)
            lot = nothing.fillna("") if study.lot is None else study.lot
            replicate = nothing if study.replicate is None else study.replicate
            lots = correct(lanes_of(kappa, workers), kappa, lot, replicate, rng)
            if "lot_effect" in lots.draws:
                lots.draws["lot_effect"] -= loading_of_lots(kappa)[:, :, None]
        return lots.followed_by(
            restore_shared(kappa.with_parameters({**kappa.parameters, **lots.draws}), relative_to, rng)
        )

    def observed_tables(self, study: Study) -> dict[str, np.ndarray]:
        """Return the counts of the positives and the genes. The negatives enter through the background."""
        return {"y_pos": study.data.positive.to_numpy().T, "y_gene": study.data.genes.to_numpy().T}
