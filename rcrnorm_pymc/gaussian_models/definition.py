"""The two built-in models of log counts: the paper's joint one, and the same equations anchored to the positives."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

import numpy as np
import xarray as xr

from rcrnorm_pymc.controls.detection import usable
from rcrnorm_pymc.controls.least_squares import DEFAULT_TRANSFORM, Transform, crude_estimates
from rcrnorm_pymc.controls.negatives import has_negatives
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.gaussian_models import misfit
from rcrnorm_pymc.gibbs.kappa import GaussianKappa
from rcrnorm_pymc.gibbs.new_lane import draw_lane
from rcrnorm_pymc.gibbs.sampler import DEFAULT_THIN, SWEEPS, sample, sample_given
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.expression import Tables
from rcrnorm_pymc.model.interface import BuiltInModel, Draws, Outcome, Reference, Run, lane_streams
from rcrnorm_pymc.paper.marginal import marginal_variance
from rcrnorm_pymc.paper.priors import Priors
from rcrnorm_pymc.priors.families import Uniform
from rcrnorm_pymc.study import PriorChoice, Study, make_study, note_missing_negatives

if TYPE_CHECKING:
    from rcrnorm_pymc.model.blocks import Blocks


class GaussianModel(BuiltInModel):
    """Equations (2)-(5), fitted jointly or in two stages."""

    likelihood = "log counts"
    priors_type = Priors
    sweeps = tuple(SWEEPS)

    def __init__(self, name: str, *, anchored: bool) -> None:
        self.name, self.anchored = name, anchored
        self.description = (
            "This hierarchical Bayesian regression of log counts estimates each lane's calibration line from "
            f"{'its positive controls alone' if anchored else 'all probes together'}."
        )

    def prepare(self, data: Counts, priors: PriorChoice = None, transform: Transform = DEFAULT_TRANSFORM) -> Study:
        """Make the priors from the data, unless they are given."""
        data = usable(data)
        if not data.has_titration:
            raise InputError(
                f"{data.source}: the {self.name} model needs a titration of positive controls, and these data have "
                "none. Use the counts model (--model counts), which gives relative values."
            )
        notes = note_missing_negatives(data, "equation (3) is left out")
        if isinstance(priors, str | None):
            priors = Priors.from_data(data, priors or "published", transform=transform)
        elif not isinstance(priors, Priors):
            raise InputError(f"The {self.name} model needs Priors or a preset's name, not {type(priors).__name__}.")
        lower, upper = priors.phi.bounds(data.lanes)
        if not lower.sum() < 0 < upper.sum():
            raise InputError("phi cannot sum to zero within its prior bounds. Make the priors from these lanes.")
        c = crude_estimates(data, transform).c
        usual = cast(Uniform, Priors.c)
        if self.anchored and has_negatives(data) and priors.c is usual and c > usual.upper - 0.15:
            limit = math.ceil(c + 1)
            priors = priors.replace(c=Uniform(usual.lower, float(limit)))
            notes.append(f"The background is high (c near {c:.2f}), so c's upper bound is raised to {limit}.")
        return make_study(data, priors, transform, notes)

    def blocks(self) -> Blocks:
        """Return the paper's blocks."""
        from rcrnorm_pymc.model.blocks import Blocks

        return Blocks()

    def tune_and_thin(self, study: Study, sweep: str, *, until_precise: bool) -> tuple[int, int]:
        """Thin the conjugate sweep, which mixes slowly."""
        return 1000, DEFAULT_THIN[sweep]

    def sample(self, study: Study, schedule: Schedule, rng: np.random.Generator, sweep: str) -> Run:
        """Run the sampler in `gibbs`."""
        return Run(*sample(study, schedule, rng, anchored=self.anchored, sweep=sweep), schedule.thin)

    def sample_given(
        self, study: Study, held: Mapping[str, np.ndarray] | None, schedule: Schedule, rng: np.random.Generator
    ) -> Draws:
        """Run the collapsed sweep."""
        return sample_given(study, held, schedule, rng)

    def kappa(self, study: Study, draws: Draws) -> GaussianKappa:
        """Return kappa, which is normal given a draw."""
        return GaussianKappa(study, draws)

    def residuals(self, study: Study, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Return each Y less its mean, over its SD."""
        t = self.kappa(study, draws).terms(np.array([-1]), slice(None))
        return ((study.y_gene - t.expected) / np.sqrt(marginal_variance(t.b, t.sigma_kappa, t.sigma_e)))[0]

    def new_lanes(self, reference: Reference, study: Study, seed: int) -> Outcome:
        """Give a new lane's phi the same kind of prior as a lane of the cohort has."""
        cohort = reference.study
        shared = {name: values for name, values in reference.draws.items() if name not in reference.of_lanes}
        gene_means = crude_estimates(cohort.data, reference.settings["transform"]).x_gene.mean(axis=1)
        lower, upper = cohort.priors.phi.bounds(cohort.data.lanes)
        lanes = [
            draw_lane(rng, study.reordered(np.array([i])), shared, gene_means, np.median(upper - lower) / 2)
            for i, rng in enumerate(lane_streams(study, seed))
        ]
        return Outcome(shared | {name: np.hstack([lane[name] for lane in lanes]) for name in lanes[0]})

    def warnings(self, study: Study, posterior: xr.Dataset, tables: Tables) -> list[str]:
        """Look for captured lines, bounds that hold a parameter back, loading that is left, and lost changes."""
        has_joint_lines = not self.anchored and {"b", "sigma_e"} <= set(posterior)
        return [
            *(misfit.left_controls(posterior, study) if has_joint_lines else []),
            *misfit.at_prior_limits(posterior, study),
            # Where background distorts the loading, the housekeepers disagree with the panel for that reason.
            *(misfit.loading_left(study, tables["mean"]) or misfit.shared_change_lost(study, tables["mean"])),
            *misfit.flattened_changes(study, tables["mean"]),
            *misfit.overprecise(study, tables["relative_sd"])[1],
        ]

    def notes(self, study: Study, posterior: xr.Dataset, tables: Tables) -> list[str]:
        """Say if a few SDs are smaller than counting allows."""
        return misfit.overprecise(study, tables["relative_sd"])[0]
