"""Run the chains of a cohort, for a named number of draws or until the values are precise."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rcrnorm_pymc.count_model.model.design import design_of, lot_codings
from rcrnorm_pymc.count_model.sampler.layout import Layout
from rcrnorm_pymc.count_model.sampler.positives import Positives, calibration_sweep, start_positives
from rcrnorm_pymc.count_model.sampler.precision import Batch, doubts, merged, shortfalls, summarized
from rcrnorm_pymc.count_model.sampler.start import principal_components, start_chain, strength
from rcrnorm_pymc.count_model.sampler.state import OF_ERROR, OF_LANE_NOISE, Chain, fill_kappa
from rcrnorm_pymc.count_model.sampler.sweep import sweep_of
from rcrnorm_pymc.gibbs.state import layout as places_of
from rcrnorm_pymc.jit.by_reference import by_reference
from rcrnorm_pymc.jit.chains import Schedule, run_chains
from rcrnorm_pymc.jit.compiling import kernel
from rcrnorm_pymc.jit.loops import add_multiple, fill
from rcrnorm_pymc.jit.sequences import InTurn
from rcrnorm_pymc.model.interface import Draws, Run
from rcrnorm_pymc.study import CALIBRATION, Study, assumed_calibration

BATCHES = 3  # A chain is cut into this many batches, or up to twice as many, whose scatter shows its error.
# A run that goes on until it is precise counts its work in updates of one count, of which it makes millions a second.
FIRST_WORK, FIRST_SWEEPS = 1e6, (30, 100)  # Of a batch. A small study's draws cost little, and smooth its intervals.
MOST_WORK, MOST_SWEEPS = 1e8, (600, 8000)  # Of a chain.
MOST_VALUES_KEPT = 150_000  # Draws of a chain times genes. A longer run is thinned, to keep the saved fit small.
LEAST_DRAWS_KEPT = 90
# Tuning begins with the technical errors held, until the SD of a gene that varies widely has grown from its start.
# Otherwise that gene's technical error takes up its spread, and a chain can stay in that minor mode to its end.
SWEEPS_WITH_ERROR_HELD = 50


def _calibration(positives: Positives, kept: np.ndarray) -> Draws:
    places = places_of(positives.controls)
    return {name: kept[..., places[name]].copy() for name in CALIBRATION}


def _fill_with_draws(sweep: InTurn, thin: int, vectors: Sequence[np.ndarray], out: np.ndarray) -> None:
    """Fill each row of `out` with the next draw, which is the `vectors` end to end."""
    for row in out:
        sweep(thin)
        np.concatenate(vectors, out=row)


def sample_positives(study: Study, schedule: Schedule, rng: np.random.Generator) -> Draws:
    """Return draws of stage 1 alone."""
    chains = [start_positives(study, stream) for stream in rng.spawn(schedule.chains)]
    runs = [partial(_fill_with_draws, InTurn(calibration_sweep(chain)), 1, [chain.lines.theta]) for chain in chains]
    return _calibration(chains[0], run_chains(runs, len(chains[0].lines.theta), schedule)[0])


class Sums(NamedTuple):
    """Sums over a `chain`'s sweeps, as sample x gene, of kappa, of its square, and of that of its relative value.

    The relative value is kappa less the gene's `mean` over lanes, which is that of the last sweep.
    """

    chain: Chain
    mean: np.ndarray
    total: np.ndarray
    squares: np.ndarray
    relative_squares: np.ndarray


@kernel
def add_to_sums(sums: Sums) -> None:
    """Add the chain's present kappa."""
    kappa, sample_of_lane, mean = sums.chain.state.kappa, sums.chain.data.sample, sums.mean
    fill(mean, 0.0)
    for sample in sample_of_lane:
        add_multiple(mean, kappa[sample], 1 / len(sample_of_lane))
    for sample in range(len(kappa)):
        value, squares, relative_squares = kappa[sample], sums.squares[sample], sums.relative_squares[sample]
        add_multiple(sums.total[sample], value, 1.0)
        for g in range(len(mean)):
            squares[g] += value[g] ** 2
            relative_squares[g] += (value[g] - mean[g]) ** 2


def _quick_stream(rng: np.random.Generator) -> np.random.Generator:
    """Return NumPy's fastest generator, seeded by another. Random numbers take a fifth of a sweep's time."""
    return np.random.Generator(np.random.SFC64(rng.integers(2**63, size=3)))


class Cohort:
    """The chains of one study. With a `calibration`, stage 1 is held fixed at it, as it is for NUTS."""

    def __init__(
        self, study: Study, chains: int, rng: np.random.Generator, calibration: Mapping[str, Any] | None = None
    ) -> None:
        if not study.data.has_titration:
            calibration = assumed_calibration(len(study.y_gene))
        design = design_of(study)
        order = np.argsort(strength(design), kind="stable")
        self.study, self.is_held, self.back = study, calibration is not None, np.argsort(order)
        self.layout = Layout(design.of_genes(order), design.lot.max() + 1)
        scores, self.chains = principal_components(self.layout), []
        for stream in map(_quick_stream, rng.spawn(chains)):
            positives = start_positives(study, stream)
            lines = positives.lines
            start = calibration or {"a": lines.a, "b": lines.b, "sigma_e": lines.p.sigma_e, "sigma_d": lines.p.sigma_d}
            self.chains.append((positives, start_chain(self.layout, study.priors, start, scores, stream)))
        self.seconds = 0.0

    def advance(self, schedule: Schedule, *, holds_error: bool = False) -> Batch:
        """Run each chain for the schedule's draws, and return them. Its `tune` is not used."""
        sums, runs = np.zeros((len(self.chains), 3, *self.chains[0][1].state.kappa.shape)), []
        for (positives, chain), tables in zip(self.chains, sums, strict=True):
            own = by_reference(Sums(chain, np.empty(tables.shape[-1]), *tables))
            steps = sweep_of(chain, None if self.is_held else positives, holds_error=holds_error)
            sweep = [*steps, (fill_kappa, chain), (add_to_sums, own)]
            vectors = (positives.lines.theta, chain.state.of_genes, chain.state.of_lanes, own.mean)
            runs.append(partial(_fill_with_draws, InTurn(sweep), schedule.thin, vectors))
        sizes = list(map(len, vectors))
        kept, seconds = run_chains(runs, sum(sizes), replace(schedule, tune=0))
        self.seconds += seconds
        lines, of_genes, of_lanes, cohort_mean = np.split(kept, np.cumsum(sizes[:-1]), axis=-1)
        variables = self.layout.with_whole_effects(self.layout.variables(of_genes, of_lanes))
        draws = self._named(variables | {"cohort_mean": cohort_mean})
        if not self.is_held:
            draws = _calibration(positives, lines) | draws
        sweeps, lanes = schedule.draws * schedule.thin, self.layout.design.sample
        means, squares, relative = np.moveaxis(sums, 1, 0) / sweeps
        tables = (means.astype(np.float32), squares.mean(axis=0), relative.mean(axis=0))
        return Batch(draws, sweeps, *(table[..., lanes, :][..., self.back] for table in tables))

    def _named(self, variables: Draws) -> Draws:
        """Return copies of the variables that this study has, with the genes in their own order again."""
        design, study = self.layout.design, self.study
        absent = {*CALIBRATION, *(*OF_ERROR, *OF_LANE_NOISE) * (not design.has_technical_error)}
        absent |= set() if design.has_level else {"sample_level", "sigma_level"}
        absent |= set() if design.housekeeping.any() else {"sigma_kappa_hk"}
        absent |= set() if study.data.has_titration else {"d_gene"}
        draws = {name: values for name, values in variables.items() if name not in absent and values.size}
        by_gene = ["d_gene", "lam", "factor_loading", "sigma_gene", "sigma_technical", "rho", "cohort_mean"]
        by_gene += [term.name for term in design.terms]
        # Those of each gene make up most of a saved fit. Single precision halves it, and is far finer than they are.
        draws = {n: v.astype(np.float32)[..., self.back] if n in by_gene else v.copy() for n, v in draws.items()}
        for name, coding in lot_codings(study).items():
            draws[name] = coding.to_numpy(np.float32) @ draws[f"{name}_raw"]
        return draws | ({} if design.lot.any() else {"rho": draws["rho"][:, :, 0]})


def _until_precise(cohort: Cohort, schedule: Schedule) -> tuple[list[Batch], int]:
    """Add batches until the values are precise. Nothing depends on the clock, so a seed gives the same run anywhere."""
    counts, panel, thin = cohort.study.y_gene.size, cohort.study.y_gene.shape[1], schedule.thin
    draws, batches = 2 * int(np.clip(FIRST_WORK / counts, *FIRST_SWEEPS) / 2), list[Batch]()
    while True:
        batches.append(cohort.advance(replace(schedule, draws=draws, thin=thin)))
        if len(batches) < BATCHES:
            continue
        is_too_long = sum(batch.sweeps for batch in batches) >= np.clip(MOST_WORK / counts, *MOST_SWEEPS)
        if is_too_long or schedule.chains == 1 or not shortfalls(cohort.study, batches):
            return batches, thin
        if len(batches) == 2 * BATCHES:
            batches, draws = [merged(batches[k : k + 2]) for k in range(0, len(batches), 2)], 2 * draws
            if 2 * BATCHES * draws > np.clip(MOST_VALUES_KEPT / panel, 2 * LEAST_DRAWS_KEPT, 1000):
                batches, draws, thin = [batch.thinned() for batch in batches], draws // 2, 2 * thin


def sample_counts(
    study: Study, schedule: Schedule, rng: np.random.Generator, calibration: Mapping[str, Any] | None = None
) -> Run:
    """Return the draws with the normalized values, and how precise those are."""
    cohort, thin = Cohort(study, schedule.chains, rng, calibration), schedule.thin
    if schedule.tune and cohort.layout.design.has_technical_error:
        cohort.advance(replace(schedule, draws=SWEEPS_WITH_ERROR_HELD), holds_error=True)
    if schedule.tune:
        cohort.advance(replace(schedule, draws=max(schedule.tune, 4)))
    if schedule.until_precise:
        batches, thin = _until_precise(cohort, schedule)
    else:
        sizes = map(len, np.array_split(np.arange(schedule.draws), min(BATCHES, schedule.draws // 4)))
        batches = [cohort.advance(replace(schedule, draws=size)) for size in sizes]
    whole = merged(batches)
    draws = dict(whole.draws)
    derived = {"cohort_mean": np.concatenate(draws.pop("cohort_mean"))}
    verdict = shortfalls(study, batches), doubts(study, batches)
    return Run(draws, cohort.seconds, thin, summarized(whole), derived, verdict)
