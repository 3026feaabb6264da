"""Drive the count model's two stages."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from rcrnorm_pymc.count_model.likelihood import log_likelihood, normal_likeness
from rcrnorm_pymc.count_model.moves import FAINT, STRONG, WEAK, Cells, count_sweep, draw_eta
from rcrnorm_pymc.data.least_squares import two_way
from rcrnorm_pymc.gibbs.sampler import Stage, calibration_stage, copy_into, pass_calibration
from rcrnorm_pymc.gibbs.state import State, for_kernels, layout, make_state, parameter_names
from rcrnorm_pymc.gibbs.sweeps import collapsed_sweep
from rcrnorm_pymc.jit.by_reference import by_reference
from rcrnorm_pymc.jit.chains import Chain, Schedule, run_chains
from rcrnorm_pymc.jit.compiling import kernel
from rcrnorm_pymc.model.study import CALIBRATION, NEGATIVES, Study

STAGE_1_SWEEPS = 4
HISTORY = 40
LANES_NEEDED, MOST_COUNTS = 9, 60_000  # The second is the counts updated per kept draw: about two minutes in all.


@kernel
def run(
    rng: np.random.Generator, first: Stage, positives: Cells, cells: Cells, s: State, thin: int, out: np.ndarray
) -> None:
    """Fill `out` with draws. Stage 1 is the Gaussian one, with the positives' etas in place of Y."""
    controls, line, known = by_reference(first.data), by_reference(first.state), by_reference(positives)
    genes, state = by_reference(cells), by_reference(s)
    for row in range(len(out)):
        for _ in range(thin):
            for _ in range(first.sweeps):
                for p in range(len(line.d_pos)):
                    for i in range(len(line.a)):
                        mean = line.a[i] + line.b[i] * controls.x_pos[p] + line.d_pos[p]
                        draw_eta(rng, known, p, i, (mean, line.p.sigma_e**2))
                collapsed_sweep(rng, controls, line, first.free)
                pass_calibration(line, state)
            count_sweep(rng, genes, state)
        copy_into(out[row], state.theta)
        copy_into(out[row, len(state.theta) :], genes.extra)


def triage(count: np.ndarray, level: np.ndarray, dispersion: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each gene's strength, and the counts to integrate over. They affect the mixing, not the posterior."""
    strength = np.where(np.quantile(count - 5 * level, 0.2, axis=1) < 30, WEAK, STRONG)
    strength[np.median(count / level, axis=1) < 2] = FAINT
    # A high count where little signal is expected may be signal or a burst of background. Take each gene's highest.
    signal = np.maximum(count - level, 0)
    loading = np.sqrt(signal).mean(axis=0) ** 2 + 1e-9
    expected = np.median(signal / loading, axis=1, keepdims=True) * loading
    excess = signal / np.sqrt(level + dispersion * level**2)
    burst = np.where(((strength == FAINT)[:, None] | (expected < level)) & (excess < 30), excess, 0)
    doubtful = (burst > 3.5) & (burst >= np.sort(burst)[:, [-3]])
    # A gene that is mostly absent but sometimes high has so wide a prior that transport is poor in all its lanes.
    reach = np.where(strength == FAINT, excess.max(axis=1), 0)
    doubtful[(reach > 100) & (reach >= np.quantile(reach, 0.98))] = True
    return strength, doubtful


def needed_thin(study: Study) -> int:
    """Return the sweeps per kept draw: more where the counts say little about the genes' SDs, as time allows."""
    count = study.data.genes.to_numpy()
    clear = (count > 5 * study.background.level).sum(axis=1).mean()  # Lanes in which the average gene is seen.
    return int(np.clip(min(np.ceil(LANES_NEEDED / max(clear, 1)), MOST_COUNTS // count.size), 1, 8))


def make_cells(study: Study, count: np.ndarray, eta: np.ndarray, rng: np.random.Generator, tune: int) -> Cells:
    """Return the cells of some probes, starting from `eta` and from scattered SDs."""
    (level, dispersion), priors, probes = study.background, study.priors, len(count)
    count, eta = np.array(count, dtype=float, order="C"), np.array(eta, order="C")
    fit = np.vectorize(log_likelihood)(count, level, dispersion, eta)
    centre, precision = np.vectorize(normal_likeness)(count, level, dispersion)
    strength, doubtful = triage(count, level, dispersion)
    extra = np.concatenate([[0.4], 0.2 * np.exp(rng.uniform(-1, 1, probes))])
    lam, phi, typical, spread = map(for_kernels, (priors.lam, priors.phi, priors.log_sigma_kappa, priors.sigma_spread))
    tables = (count, level, eta, fit, centre, precision, study.housekeeping.astype(int), strength, doubtful)
    tuning = (rng.normal(0, 0.1, (probes, HISTORY, 2)), np.array([tune, tune]))
    return Cells(*tables, lam, phi[1], typical, spread, dispersion, *tuning, extra, extra[:1], extra[1:])


def _chain(
    study: Study, rng: np.random.Generator, schedule: Schedule, calibration: Mapping[str, Any] | None
) -> tuple[Chain, dict[str, Any]]:
    """Return a chain from a dispersed start, and where each parameter lies in its draws."""

    def crude_eta(count: np.ndarray) -> np.ndarray:
        return np.log10(np.maximum(count - study.background.level, 0.5 * np.sqrt(count + 1)))

    controls, line, free, _ = calibration_stage(study, rng, 0)
    count = study.data.positive.to_numpy()
    positives = make_cells(study, count, crude_eta(count), rng, 0)
    first = Stage(controls._replace(y_pos=positives.eta), line, free, 0 if calibration else STAGE_1_SWEEPS)

    count = study.data.genes.to_numpy()
    eta = crude_eta(count)
    start = dict(calibration or {"a": line.a, "b": line.b})
    x = (eta - start["a"]) / start["b"]
    phi = two_way(x)[0] + rng.normal(0, 0.05, x.shape[1])
    start |= {"phi": phi - phi.mean(), "lam": x.mean(axis=1), "sigma_kappa": 0.3, "sigma_kappa_hk": 0.3}
    cells = make_cells(study, count, eta, rng, schedule.tune * schedule.thin)
    shape = controls._replace(y_gene=eta)
    state = make_state(shape, start)
    end, genes = len(state.theta), len(x)
    extra = {"sigma_spread": end, "sigma_gene": slice(end + 1, end + 1 + genes)}
    places = {
        name: place for name, place in layout(shape).items() if name in set(parameter_names(study)) - set(NEGATIVES)
    }
    return partial(run, rng, first, positives, cells, state, schedule.thin), places | extra


def sample_counts(
    study: Study, schedule: Schedule, rng: np.random.Generator, calibration: Mapping[str, Any] | None = None
) -> tuple[dict[str, np.ndarray], float]:
    """Return each parameter's draws and the seconds they took. `calibration` holds stage 1 fixed, as NUTS does."""
    fixed = calibration and {name: calibration[name] for name in CALIBRATION}
    chains, places = zip(
        *(_chain(study, stream, schedule, fixed) for stream in rng.spawn(schedule.chains)), strict=True
    )
    kept, seconds = run_chains(chains, places[0]["sigma_gene"].stop, schedule)
    return {name: kept[:, :, place] for name, place in places[0].items()}, seconds
