"""Start the count model's chains, run them, and sort their draws by parameter."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from rcrnorm_pymc.count_model.background import largest_rho, positive_offsets
from rcrnorm_pymc.count_model.gene_moves import HISTORY, Memory
from rcrnorm_pymc.count_model.likelihood import crude_log_signal, normal_likeness
from rcrnorm_pymc.count_model.priors import SHIFT_SD
from rcrnorm_pymc.count_model.run_length import until_precise
from rcrnorm_pymc.count_model.signals import make_signals
from rcrnorm_pymc.count_model.state import FAINT, STRONG, WEAK, Genes
from rcrnorm_pymc.count_model.sweep import Chain, run
from rcrnorm_pymc.data.ligation import ligation_factors, strongest_positive
from rcrnorm_pymc.gibbs.sampler import calibration_stage
from rcrnorm_pymc.gibbs.state import for_kernels, layout, make_state, parameter_names
from rcrnorm_pymc.jit.chains import Schedule, run_chains
from rcrnorm_pymc.model.interface import Draws, Run
from rcrnorm_pymc.model.study import CALIBRATION, NEGATIVES, VECTORS, Study, assumed_calibration

STAGE_1_SWEEPS = 8  # They are cheap, and make the calibration's draws nearly independent.
NO_PROBE_EFFECT = 1e-6  # A sigma_d that holds every d_g at zero.
# These make up most of a saved fit. Single precision halves it, and is far finer than their posteriors.
OF_EACH_GENE = ("lam", "d_gene", "sigma_gene", "rho", "lam_shift")
SHORT_TUNE = 50  # For a run that goes on until it is precise. Chains that have not settled by then make it longer.

# A run of a named number of draws is thinned until it has about so many clear counts of each gene for each draw, as
# long as a draw then updates no more than so many counts.
TUNE, LANES_NEEDED, MOST_COUNTS, FEW_COUNTS, MOST_THIN = 200, 12, 60_000, 2000, 8
CLEAR = 5  # Times the background.

# A STRONG gene lies so far above background, in multiples and in counts, in all but a fifth of the lanes. A FAINT one
# lies within so many times background in half of the lanes, or in a quarter of them while it is high in another.
STRONG_TIMES, STRONG_COUNTS = 10, 30
FAINT_IN_HALF, FAINT_IN_QUARTER, HIGH_TIMES = 2.5, 1.8, 20

TYPICAL_SD = 0.25  # Of a gene over lanes, in log10.
PINNED_SHARE = 0.4  # If the counts of every lane pin down this share of its signals, phi needs no moves of its own.
START_SPREAD, START_PHI_SD = 0.5, 0.05  # How chains differ at the start, in the genes' log SDs and in phi.
FIRST_STEPS = (0.05, 0.3, 0.3)  # The SDs of a `Position` that the moves assume until they have learned better.


def needed_thin(study: Study) -> int:
    """Return the sweeps per kept draw: more where the counts say little about the genes' SDs, as time allows."""
    count = study.data.genes.to_numpy()
    clear_lanes = (count > CLEAR * study.background.level).sum(axis=1).mean()
    needed, affordable = np.ceil(LANES_NEEDED / max(clear_lanes, 1)), MOST_COUNTS // count.size
    return int(np.clip(min(needed, affordable), 2 if count.size < FEW_COUNTS else 1, MOST_THIN))


def strengths(count: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Return whether each gene is STRONG, WEAK or FAINT."""
    strength = np.where(np.quantile(count - STRONG_TIMES * level, 0.2, axis=1) < STRONG_COUNTS, WEAK, STRONG)
    lowest_quarter, median = np.quantile(count / level, [0.25, 0.5], axis=1)
    is_high_somewhere = count.max(axis=1) > HIGH_TIMES * level.mean(axis=-1)
    strength[(median < FAINT_IN_HALF) | ((lowest_quarter < FAINT_IN_QUARTER) & is_high_somewhere)] = FAINT
    return strength


def loading_scale(count: np.ndarray, level: np.ndarray, dispersion: float) -> np.ndarray:
    """Return about the posterior SD of each phi, or nothing if the counts pin down enough etas in every lane."""
    precision = np.where(count > 2 * level, normal_likeness(count, level, dispersion)[1], 0.0)
    information = (precision / (1 + precision * TYPICAL_SD**2)).sum(axis=0)
    is_needed = information.min() * TYPICAL_SD**2 < PINNED_SHARE * len(count)
    return 1 / np.sqrt(information + 4) if is_needed else np.empty(0)  # An empty lane's phi has an SD near 1/2.


def start_chain(
    study: Study, rng: np.random.Generator, tune: int, calibration: Mapping[str, Any] | None = None
) -> Chain:
    """Return a chain at a scattered start. The study's lanes must be sorted by lot."""
    priors, level, lot = study.priors, study.background.level, study.lot_codes
    stage = calibration_stage(study, rng, 0 if calibration else STAGE_1_SWEEPS)
    count = study.data.positive.to_numpy()
    positives = make_signals(count, level, study.background.dispersion, crude_log_signal(count, level))
    positives.background[: len(level)] = level

    count, lots, expected = study.data.genes.to_numpy(), lot.max() + 1, study.gene_background.T
    start, panel = dict(calibration or {"a": stage.state.a, "b": stage.state.b}), len(count)
    # A probe's background is no higher than its lowest counts.
    rho = np.minimum(
        np.exp(priors.log_rho.mu + priors.log_rho.sigma * rng.uniform(-1, 1, panel)),
        np.quantile((count + 1) / expected, 0.3, axis=1),
    )
    background = rho[:, None] * expected
    eta = crude_log_signal(count, background)
    x = (eta - start["a"]) / start["b"]
    strong = x[x.mean(axis=1) >= np.quantile(x.mean(axis=1), 0.8)]  # Only these show the loading of a weak lane.
    phi = strong.mean(axis=0) + rng.normal(0, START_PHI_SD, len(level))
    start |= {"phi": phi - phi.mean(), "lam": x.mean(axis=1), "sigma_kappa": TYPICAL_SD, "sigma_kappa_hk": TYPICAL_SD}

    sigma_gene = rng.lognormal(np.log(TYPICAL_SD), START_SPREAD, panel)
    extra = np.concatenate([[START_SPREAD], sigma_gene, np.zeros(lots * panel), np.tile(rho, lots)])
    genes = Genes(
        **{name: values[0] for name, values in _split_extra(extra[None], lots, panel).items()},
        level=level,
        strongest=strongest_positive(study.data),
        ligation=ligation_factors(study.data) * priors.ligation,
        lot_edges=np.searchsorted(lot, np.arange(lots + 1)),
        group=study.housekeeping.astype(int),
        strength=strengths(count, expected),
        lam_prior=for_kernels(priors.lam),
        log_rho_prior=for_kernels(priors.log_rho),
        typical_prior=for_kernels(priors.log_sigma_kappa),
        spread_prior=for_kernels(priors.sigma_spread),
        largest_rho=largest_rho(priors.log_rho),
        phi_sd=float(priors.phi.sigma),
        shift_sd=SHIFT_SD,
    )
    totals, ratios, sigmas = (rng.normal(0, sd, (panel, lots, HISTORY)) for sd in FIRST_STEPS)
    each_lot = {name: np.ones(lots) for name in ("log_gain", "slope", "old_shift", "old_rho")}
    return Chain(
        calibration=stage,
        positives=positives,
        lot_offsets=np.ascontiguousarray(positive_offsets(study).T),
        signals=make_signals(count, background, priors.dispersion, eta),
        genes=genes,
        state=make_state(stage.data._replace(y_gene=eta), start),
        memory=Memory(totals, ratios, sigmas, np.array([tune]), tune, **each_lot),
        extra=extra,
        loading_scale=loading_scale(count, expected, priors.dispersion),
    )


def _split_extra(extra: np.ndarray, lots: int, panel: int) -> dict[str, Any]:
    """Return views of the parameters in `Chain.extra`, which is the last axis."""
    spread, sigma_gene, shift, rho = np.split(extra, np.cumsum([1, panel, lots * panel]), axis=-1)
    by_lot = (*extra.shape[:-1], lots, panel)
    return {
        "sigma_spread": spread,
        "sigma_gene": sigma_gene,
        "lam_shift": shift.reshape(by_lot),
        "rho": rho.reshape(by_lot),
    }


def sample_counts(
    study: Study, schedule: Schedule, rng: np.random.Generator, calibration: Mapping[str, Any] | None = None
) -> Run:
    """Run the chains. `calibration` holds stage 1 fixed, as NUTS does."""
    order, absent = np.argsort(study.lot_codes, kind="stable"), list(NEGATIVES)
    if not study.data.has_titration:
        calibration = assumed_calibration(len(order)) | {"sigma_d": NO_PROBE_EFFECT}
        absent += (*CALIBRATION, "d_gene")
    held = calibration and {name: value[order] if name in ("a", "b") else value for name, value in calibration.items()}
    by_lot, streams = study.reordered(order), rng.spawn(schedule.chains)
    chains = [start_chain(by_lot, stream, schedule.tune * schedule.thin, held) for stream in streams]
    first = chains[0]
    places = layout(first.calibration.data._replace(y_gene=by_lot.y_gene.T))

    def advance(stretch: Schedule) -> tuple[np.ndarray, float]:
        runs = [partial(run, stream, chain, stretch.thin) for stream, chain in zip(streams, chains, strict=True)]
        return run_chains(runs, len(first.state.theta) + len(first.extra), stretch)

    def sort(kept: np.ndarray) -> Draws:
        draws = {name: kept[:, :, places[name]] for name in parameter_names(study) if name not in absent}
        draws |= {name: draws[name][:, :, np.argsort(order)] for name in draws if VECTORS.get(name) == "lane"}
        draws |= _split_extra(kept[:, :, len(first.state.theta) :], *first.genes.rho.shape)
        draws["sigma_spread"] = draws["sigma_spread"][:, :, 0]
        if len(first.genes.rho) == 1:
            del draws["lam_shift"]
            draws["rho"] = draws["rho"][:, :, 0]
        return {name: values.astype(np.float32 if name in OF_EACH_GENE else float) for name, values in draws.items()}

    if schedule.until_precise:
        return until_precise(study, schedule, advance, sort)
    kept, seconds = advance(schedule)
    return Run(sort(kept), seconds, schedule.thin)
