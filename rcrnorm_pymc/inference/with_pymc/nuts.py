"""Fit a PyMC model with NUTS, in one stage or in two."""

from collections.abc import Callable, Collection, Generator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr

from rcrnorm_pymc.count_model.model import coordinates as count_coordinates
from rcrnorm_pymc.count_model.model.blocks import COUNT_BLOCKS
from rcrnorm_pymc.count_model.sampler.cohort import sample_positives
from rcrnorm_pymc.gibbs.sampler import sample_calibration
from rcrnorm_pymc.inference.diagnostics import needs_more_draws
from rcrnorm_pymc.inference.results.record import values_to_hold
from rcrnorm_pymc.inference.with_pymc.nuts_chains import NutsChains
from rcrnorm_pymc.inference.with_pymc.starts import Point, starting_points
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.blocks import Blocks
from rcrnorm_pymc.model.compose import calibration_model, compose
from rcrnorm_pymc.model.coordinates import standardized, with_lines_apart
from rcrnorm_pymc.model.expression import evenly
from rcrnorm_pymc.model.recipe import recipe_of
from rcrnorm_pymc.model.study import VECTORS, Study

# Where no number of draws is named, the chains are checked at each of these lengths, and stop once they have converged.
# The first gives 1000 draws with four chains, which is enough for the ends of a 95% interval.
LENGTHS = (250, 350, 500, 700, 1000, 1400, 2000)


class Trace(NamedTuple):
    """The draws and statistics of a run, and the seconds it took without compiling."""

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    seconds: float


def easier_coordinates(model: pm.Model) -> pm.Model:
    """Return a model with the same posterior, in the coordinates that suit its kind of blocks."""
    recipe = recipe_of(model)
    return count_coordinates.standardized(model) if recipe is not None and recipe.blocks.counts else standardized(model)


def _thinned(posterior: xr.Dataset, statistics: xr.Dataset, thin: int, seconds: float) -> Trace:
    if "diverging" in statistics:  # A divergence counts even if thinning drops its draw.
        diverging = statistics["diverging"].coarsen(draw=thin).any().to_numpy().repeat(thin, axis=1)
        statistics = statistics.assign(diverging=(("chain", "draw"), diverging))
    kept = np.arange(0, posterior.sizes["draw"], thin)
    return Trace(_at(posterior, kept), _at(statistics, kept), seconds)


def _at(group: xr.Dataset, draws: np.ndarray) -> xr.Dataset:
    return group.isel(draw=draws).assign_coords(draw=np.arange(len(draws))).drop_attrs()


def _with_compound_steps(
    model: pm.Model, starts: list[Point], schedule: Schedule, rng: np.random.Generator, target_accept: float
) -> Trace:
    """Sample a model that has discrete variables. PyMC gives those its own steps, and the others to its own NUTS."""
    with pytensor.config.change_flags(numba__fastmath=False):
        idata = pm.sample(
            schedule.draws * schedule.thin,
            tune=schedule.tune,
            chains=schedule.chains,
            cores=1,  # PyMC's chains are processes, which a script without a guard for __main__ cannot start.
            model=model,
            nuts_sampler="pymc",
            nuts={"target_accept": target_accept},
            initvals=[{name: pt.as_tensor(value) for name, value in start.items()} for start in starts],
            random_seed=rng,
            progressbar=schedule.progressbar,
            quiet=not schedule.progressbar,
            compute_convergence_checks=False,
        )
    posterior, statistics = (idata[group].to_dataset() for group in ("posterior", "sample_stats"))
    if (posterior.sizes["chain"], posterior.sizes["draw"]) != (schedule.chains, schedule.draws * schedule.thin):
        raise KeyboardInterrupt  # PyMC swallows Ctrl-C and returns what it has.
    # PyMC also keeps objects among the statistics, which no file can hold.
    numbers = statistics[[name for name, values in statistics.items() if values.dtype.kind in "biuf"]]
    return _thinned(posterior, numbers, schedule.thin, float(posterior.attrs["sampling_time"]))


def _ever_longer(
    model: pm.Model, schedule: Schedule, rng: np.random.Generator, target_accept: float
) -> Generator[Trace, None, None]:
    """Yield one run at each length at which it may stop."""
    starts = starting_points(model, schedule.chains, rng)
    if model.discrete_value_vars:
        yield _with_compound_steps(model, starts, schedule, rng, target_accept)
        return
    lengths = LENGTHS if schedule.until_precise and schedule.chains > 1 else (schedule.draws,)
    with NutsChains(model, starts, schedule, lengths[-1] * schedule.thin, rng, target_accept) as chains:
        for draws in lengths:
            yield _thinned(*chains.first(draws * schedule.thin), schedule.thin, chains.seconds)


def run_nuts(
    model: pm.Model,
    schedule: Schedule,
    rng: np.random.Generator,
    target_accept: float,
    coordinates: Callable[[pm.Model], pm.Model] = easier_coordinates,
    *,
    unjudged: Collection[str] = (),
    after: Trace | None = None,
) -> Trace:
    """Sample a model in easier `coordinates`, and return its variables on their natural scale.

    If the schedule says so, the run stops once it has converged in all but the `unjudged` variables. The draws of an
    earlier stage, which it comes `after`, are thinned to as many and joined to its own.
    """
    names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
    with closing(_ever_longer(coordinates(model), schedule, rng, target_accept)) as runs:
        for run in runs:
            trace = _joined(after, run._replace(posterior=run.posterior[names]))
            if not (schedule.until_precise and needs_more_draws(trace.posterior.drop_vars(unjudged, errors="ignore"))):
                break
    return trace


def _joined(first: Trace | None, second: Trace) -> Trace:
    """Return two stages as one trace with as many draws as the second has."""
    if first is None or not first.posterior:
        return second
    kept, statistics = evenly(first.posterior.sizes["draw"], second.posterior.sizes["draw"]), second.sample_stats
    if "diverging" in first.sample_stats:  # Each divergence is counted at the draw that is kept before it.
        earlier = np.logical_or.reduceat(first.sample_stats["diverging"].to_numpy(), kept, axis=1)
        statistics = statistics.assign(
            diverging=(("chain", "draw"), earlier | np.asarray(statistics.get("diverging", False)))
        )
    posterior = xr.merge([_at(first.posterior, kept), second.posterior], join="exact")
    return Trace(posterior, statistics, first.seconds + second.seconds)


def calibrate(
    study: Study,
    blocks: Blocks,
    schedule: Schedule,
    rng: np.random.Generator,
    *,
    gibbs: bool,
    target_accept: float = 0.9,
) -> Trace:
    """Fit stage 1. With `gibbs`, use the Gibbs sampler if the blocks are the ones it knows."""
    if not study.data.has_titration:
        return Trace(xr.Dataset(), xr.Dataset(), 0.0)
    samplers = {Blocks.positives: sample_calibration, COUNT_BLOCKS.positives: sample_positives}
    if not (gibbs and blocks.lines is Blocks.lines and blocks.positives in samplers):

        def coordinates(model: pm.Model) -> pm.Model:
            return with_lines_apart(count_coordinates.standardized(model, study) if blocks.counts else model, study)

        return run_nuts(calibration_model(study, blocks), schedule, rng, target_accept, coordinates)
    draws = samplers[blocks.positives](study, schedule, rng)
    variables = {name: (("chain", "draw", VECTORS.get(name))[: values.ndim], values) for name, values in draws.items()}
    return Trace(xr.Dataset(variables), xr.Dataset(), 0.0)


def run_two_stages(
    study: Study,
    blocks: Blocks,
    schedule: Schedule,
    rng: np.random.Generator,
    *,
    gibbs: bool,
    target_accept: float,
    unjudged: Collection[str] = (),
) -> tuple[pm.Model, Trace]:
    """Fit stage 1, then stage 2 with stage 1 held fixed. Return stage 2's model and the draws of both."""
    # Stage 1 is cheap, and must have as many draws as stage 2 may come to have.
    longest = replace(schedule, draws=LENGTHS[-1], until_precise=False) if schedule.until_precise else schedule
    first = calibrate(study, blocks, longest, rng, gibbs=gibbs, target_accept=max(target_accept, 0.9))
    model = compose(study, blocks, values_to_hold(first.posterior))
    return model, run_nuts(model, schedule, rng, target_accept, unjudged=unjudged, after=first)


def observed_data(model: pm.Model) -> tuple[xr.Dataset, str]:
    """Return the data that a model observes, and whether its likelihood is of "counts" or "log counts"."""
    data = (
        pm.to_inference_data(model=model, prior={"unused": np.zeros((1, 1))})["observed_data"].to_dataset().drop_attrs()
    )
    return data, "counts" if "y_gene" in data and data["y_gene"].dtype.kind in "iu" else "log counts"
