"""The count model as one object."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rcrnorm_pymc.controls.detection import genes_at_background, usable
from rcrnorm_pymc.controls.least_squares import DEFAULT_TRANSFORM, Transform
from rcrnorm_pymc.controls.ligation import ligation_factors
from rcrnorm_pymc.count_model.model.design import kept_columns
from rcrnorm_pymc.count_model.model.housekeepers import is_trusted, weights_of_housekeepers
from rcrnorm_pymc.count_model.model.options import with_options
from rcrnorm_pymc.count_model.model.priors import CountPriors
from rcrnorm_pymc.count_model.results.kappa import CountKappa
from rcrnorm_pymc.count_model.results.new_lanes import normalize_lanes
from rcrnorm_pymc.count_model.results.pointwise import log_likelihood_of, log_signal_at
from rcrnorm_pymc.count_model.results.residuals import quantile_residuals
from rcrnorm_pymc.count_model.results.tables import measurement_tables
from rcrnorm_pymc.count_model.sampler.cohort import sample_counts
from rcrnorm_pymc.count_model.sampler.precision import RULE
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, WarningMessage, listed
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.expression import Tables, spread_of
from rcrnorm_pymc.model.interface import BuiltInModel, Draws, Outcome, Reference, Run
from rcrnorm_pymc.study import ASSUMED_SIGMA_E, Options, PriorChoice, Study, make_study, note_missing_negatives

if TYPE_CHECKING:
    import xarray as xr

    from rcrnorm_pymc.model.blocks import Blocks

WITHOUT_TITRATION = (
    "There is no titration of positive controls, so the values are relative: they compare lanes within a gene, and "
    "are not absolute amounts. They are the log10 of the counts that an average lane would give. A failed "
    f"hybridization cannot be told from a lack of RNA, and the technical error is assumed to be "
    f"{10**ASSUMED_SIGMA_E - 1:.0%} unless replicates show it."
)
BORROWED = (
    "These genes are at background in most lanes, so their expression is mostly borrowed from other genes, and can "
    "differ between groups although nothing was measured: {}. The table of the genes' quality (qc_genes.csv) marks "
    "them all. Their normalized counts borrow nothing."
)
TUNE, SHORT_TUNE = 200, 60  # A run that goes on until it is precise gets longer if its chains have not settled.
# In a small study a chain may need hundreds of sweeps to find a factor, but each sweep costs little. So the number of
# tuning sweeps is TUNING_WORK divided by the number of counts, up to LONGEST_TUNE.
TUNING_WORK, LONGEST_TUNE = 2e6, 1000
NOISY = 2.0  # A lane is named if its technical error is so many times that of the median lane.
# New lanes get about so many draws times genes, within a range of draws.
REFERENCE_VALUES, REFERENCE_DRAWS = 180_000, (200, 1000)
COLUMN_DIMS = {"keep": "kept", "remove": "removed", "lot": "lot_effect_column", "shift": "lot_shift_column"}


class CountModel(BuiltInModel):
    """A count's mean is its background plus a signal, and the signal follows one regression."""

    name = "counts"
    description = (
        "This hierarchical Bayesian model takes each count as the probe's own background plus a signal. It gives each "
        "gene its own variance with heavy tails, and lets genes vary together through a few latent factors."
    )
    likelihood = "counts"
    priors_type = CountPriors
    models_background = True
    corrects_lots = True
    latent = (
        "log_signal_pos",
        "log_signal_gene",
        "kappa",
        "kappa_of_sample",
        "lot_effect_raw",
        "lot_shift_raw",
        "noise_deviation",
    )
    unidentified = (
        *("factor_score", "factor_loading", "mu_factor", "sigma_factor", "shared_zero"),
        *(f"score_slope_{suffix}" for suffix in COLUMN_DIMS),
    )

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The dimensions of each parameter that is not a scalar."""
        dims = dict.fromkeys(("sigma_technical", "rho", "lam_shift", "lot_effect", "lot_shift"), ("lot", "gene"))
        dims |= {"factor_loading": ("component", "gene"), "factor_score": ("specimen", "component")}
        dims |= {"keep_effect": ("kept", "gene"), "remove_effect": ("removed", "gene")}
        dims |= {"kept_value": ("lane", "kept")}
        of_one = {
            **{"lane": ("shared_level", "lane_noise"), "specimen": ("sample_level",)},
            **{"component": ("mu_factor", "sigma_factor", "shared_zero")},
            **{dim: (f"mu_{suffix}", f"sigma_{suffix}") for suffix, dim in COLUMN_DIMS.items()},
        }
        dims |= {f"score_slope_{suffix}": (dim, "component") for suffix, dim in COLUMN_DIMS.items()}
        return super().dims | dims | {name: (dim,) for dim, names in of_one.items() for name in names}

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

    def with_options(self, study: Study, options: Options) -> Study:
        """Use all the options."""
        return with_options(study, options)

    def blocks(self) -> Blocks:
        """Return `COUNT_BLOCKS`."""
        from rcrnorm_pymc.count_model.model.blocks import COUNT_BLOCKS

        return COUNT_BLOCKS

    def completed(self, blocks: Blocks) -> Blocks:
        """Fill in the blocks that a program which lists the count model's blocks one by one does not name."""
        unnamed = [name for name, block in vars(blocks).items() if block is ...]
        return replace(blocks, **{name: getattr(self.blocks(), name) for name in unnamed})

    def tune_and_thin(self, study: Study, sweep: str, *, until_precise: bool) -> tuple[int, int]:
        """Tune for longer in a small study, and briefly in a large one that goes on until it is precise."""
        return int(np.clip(TUNING_WORK / study.y_gene.size, SHORT_TUNE if until_precise else TUNE, LONGEST_TUNE)), 1

    def sample(self, study: Study, schedule: Schedule, rng: np.random.Generator, sweep: str) -> Run:
        """Run the sampler in this folder."""
        return sample_counts(study, schedule, rng)

    def sample_given(
        self, study: Study, held: Mapping[str, np.ndarray] | None, schedule: Schedule, rng: np.random.Generator
    ) -> Draws:
        """Run the same sampler without its stage 1."""
        return sample_counts(study, schedule, rng, held).draws

    def convergence_rule(self, sampler: str) -> str:
        """Judge the package's own runs by the values."""
        return RULE if sampler in ("gibbs", "nuts") else super().convergence_rule(sampler)

    def summaries(self, study: Study, draws: Draws) -> Draws:
        """Return the sums that users ask for, and the names that earlier releases gave to some parameters."""
        found = {}
        if "lot_effect" in draws:
            found["lam_shift"] = draws["lot_effect"] + draws.get("lot_shift", 0)
        if "sample_level" not in draws:
            return found
        shared = draws["sample_level"]
        if "mu_factor" in draws and "factor_score" in draws:
            shared = shared + (draws["factor_score"] * draws["mu_factor"][:, None]).sum(axis=-1)
            found["shared_zero"] = -draws["mu_factor"]
        shared = shared[:, study.sample_codes]
        if study.kept is not None and "mu_keep" in draws:
            slope = draws["mu_keep"]
            if "score_slope_keep" in draws and "mu_factor" in draws:
                slope = slope + (draws["score_slope_keep"] * draws["mu_factor"][:, None]).sum(axis=-1)
            shared = shared + (slope[:, None] * kept_columns(study, draws)).sum(axis=-1)
        found |= {"shared_level": shared} | (
            {"sigma_shared": shared.std(axis=1)} if "sigma_shared" not in draws else {}
        )
        return found | ({"sigma_shared_rest": draws["sigma_level"]} if "sigma_level" in draws else {})

    def kappa(self, study: Study, draws: Draws) -> CountKappa:
        """Return kappa given each draw."""
        return CountKappa(study, draws)

    def measurements(
        self, study: Study, draws: Draws, spread: np.ndarray, more_loading: np.ndarray | float, workers: int = 1
    ) -> Tables:
        """Read each count by itself."""
        return measurement_tables(CountKappa(study, draws), spread, more_loading, workers)

    def residuals(self, study: Study, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Integrate each count's log signal out too."""
        kappa = CountKappa(study, draws)
        return quantile_residuals(kappa.design.counts, log_signal_at(kappa, -1), study.priors.dispersion, rng)

    def log_likelihood(self, study: Study, draws: Draws) -> Callable[[int], np.ndarray]:
        """Use the integral that NUTS uses."""
        return log_likelihood_of(CountKappa(study, draws))

    def reference_draws(self, study: Study) -> int:
        """Use fewer for a large panel."""
        return int(np.clip(REFERENCE_VALUES / study.y_gene.shape[1], *REFERENCE_DRAWS))

    def new_lanes(self, reference: Reference, study: Study, seed: int) -> Outcome:
        """Normalize each lane with the parameters of its lot, and bridge any new lot to the cohort."""
        return normalize_lanes(reference, study, seed)

    def notes(self, study: Study, posterior: xr.Dataset, tables: Tables) -> list[str]:
        """Name the genes at background, the housekeepers that move, and the lanes that are noisy."""
        notes: list[str] = []
        if len(faint := study.data.genes.index[genes_at_background(study.data)]):
            notes.append(WarningMessage(BORROWED.format(listed(faint, 20)), "borrowed"))
        if study.relative_to == "housekeepers" and "cohort_mean" not in posterior:
            weights = weights_of_housekeepers(spread_of(tables), study.data)
            if len(moving := weights.index[~is_trusted(weights)]):
                notes.append(
                    f"These housekeepers vary more than the others, and have little weight: {listed(moving, 20)}."
                )
        if "lane_noise" in posterior:
            noise = pd.Series(posterior["lane_noise"].median(("chain", "draw")), study.data.lanes)
            if len(poor := noise.index[noise > NOISY * noise.median()]):
                notes.append(f"These lanes are noisier than the others, and have wider intervals: {listed(poor)}.")
        return notes

    def observed_tables(self, study: Study) -> dict[str, np.ndarray]:
        """Return the counts of the positives and the genes. The negatives enter through the background."""
        return {"y_pos": study.data.positive.to_numpy().T, "y_gene": study.data.genes.to_numpy().T}
