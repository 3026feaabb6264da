"""Drive the sweeps over the paper's model or the anchored one, without PyMC."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.gibbs.state import (
    Fixed,
    Free,
    State,
    controls_only,
    dispersed_start,
    free_mask,
    layout,
    make_state,
    parameter_names,
    whole_study,
)
from rcrnorm_pymc.gibbs.sweeps import collapsed_sweep, conjugate_sweep
from rcrnorm_pymc.jit.by_reference import by_reference
from rcrnorm_pymc.jit.chains import Chain, Schedule, run_chains
from rcrnorm_pymc.jit.compiling import jitable, kernel
from rcrnorm_pymc.jit.loops import copy_into
from rcrnorm_pymc.study import CALIBRATION, Study


class Stage(NamedTuple):
    """Some sweeps over one part of the model."""

    data: Fixed
    state: State
    free: Free
    sweeps: int


# Sweeps per kept draw of the anchored model. Stage 2 must forget the previous calibration; the tests check that.
STAGE_1_SWEEPS, STAGE_2_SWEEPS = 2, 3
SWEEPS = {"collapsed": collapsed_sweep, "conjugate": conjugate_sweep}
DEFAULT_THIN = {"collapsed": 1, "conjugate": 50}


@jitable
def pass_calibration(source: State, target: State) -> None:
    """Hand stage 1's draw to stage 2. Nothing flows back."""
    copy_into(target.a, source.a)
    copy_into(target.b, source.b)
    copy_into(target.d_pos, source.d_pos)
    p, q = source.p, target.p
    q.mu_a, q.mu_b, q.sigma_a, q.sigma_b = p.mu_a, p.mu_b, p.sigma_a, p.sigma_b
    q.sigma_d, q.sigma_e = p.sigma_d, p.sigma_e


@cache
def runner(name: str) -> Callable[[np.random.Generator, Stage, Stage, np.ndarray], None]:
    """Return the kernel that fills an array with draws by the named sweep. Only a sweep in use is compiled."""
    if name not in SWEEPS:
        raise InputError(f"Unknown sweep {name!r}. Choose 'collapsed' or 'conjugate'.")
    sweep = SWEEPS[name]

    def run(rng: np.random.Generator, first: Stage, second: Stage, out: np.ndarray) -> None:
        controls, calibration = by_reference(first.data), by_reference(first.state)
        data, state = by_reference(second.data), by_reference(second.state)
        for row in range(len(out)):
            for _ in range(first.sweeps):  # The paper's model has a first stage of no sweeps.
                sweep(rng, controls, calibration, first.free)
                pass_calibration(calibration, state)
            for _ in range(second.sweeps):
                sweep(rng, data, state, second.free)
            copy_into(out[row], state.theta)

    run.__qualname__ = f"run_{name}"
    return kernel(run)


def calibration_stage(study: Study, rng: np.random.Generator, sweeps: int) -> Stage:
    """Return a stage that fits equation (2) alone."""
    controls = controls_only(study)
    return Stage(controls, make_state(controls, dispersed_start(controls, rng)), free_mask(CALIBRATION), sweeps)


def _run(
    chains: list[Chain], stage: Stage, schedule: Schedule, names: Iterable[str]
) -> tuple[dict[str, np.ndarray], float]:
    """Run some chains that each end in such a `stage`. Return the named draws, and the seconds they took."""
    (kept, seconds), places = run_chains(chains, len(stage.state.theta), schedule), layout(stage.data)
    return {name: kept[:, :, places[name]] for name in names}, seconds


def sample(
    study: Study, schedule: Schedule, rng: np.random.Generator, *, anchored: bool, sweep: str = "collapsed"
) -> tuple[dict[str, np.ndarray], float]:
    """Return each parameter's draws, as chain x draw x ..., and the seconds they took."""
    run, data, names = runner(sweep), whole_study(study, anchored=anchored), parameter_names(study)
    free = free_mask(["kappa", *(name for name in names if not (anchored and name in CALIBRATION))])
    chains: list[Chain] = []
    for stream in rng.spawn(schedule.chains):
        start = dispersed_start(data, stream)
        if sweep == "conjugate":
            start["kappa"] = np.zeros_like(study.y_gene)  # Drawn first, so its start does not matter.
        state = make_state(data, start)
        first = calibration_stage(study, stream, STAGE_1_SWEEPS * schedule.thin * anchored)
        second = Stage(data, state, free, schedule.thin * (STAGE_2_SWEEPS if anchored else 1))
        chains.append(partial(run, stream, first, second))
    return _run(chains, second, schedule, names)


def sample_given(
    study: Study, held: Mapping[str, np.ndarray] | None, schedule: Schedule, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Return draws of stage 2 at a calibration that is `held`, or without one, of the joint model."""
    data, names = whole_study(study, anchored=held is not None), parameter_names(study)
    names = [name for name in names if held is None or name not in CALIBRATION]
    chains: list[Chain] = []
    for stream in rng.spawn(schedule.chains):
        start = dispersed_start(data, stream)
        # A user's stage 1 may lack some of these, or have an array in place of a number.
        start |= {n: v for n, v in (held or {}).items() if n in CALIBRATION and np.shape(v) == np.shape(start[n])}
        stage = Stage(data, make_state(data, start), free_mask(names), STAGE_2_SWEEPS)
        chains.append(partial(runner("collapsed"), stream, stage._replace(sweeps=0), stage))
    return _run(chains, stage, schedule, names)[0]


def sample_calibration(study: Study, schedule: Schedule, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Return draws of equation (2)'s parameters from the positives alone."""
    chains: list[Chain] = []
    for stream in rng.spawn(schedule.chains):
        stage = calibration_stage(study, stream, STAGE_1_SWEEPS)
        chains.append(partial(runner("collapsed"), stream, stage._replace(sweeps=0), stage))
    return _run(chains, stage, schedule, CALIBRATION)[0]
