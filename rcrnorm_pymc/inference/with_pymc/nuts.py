"""Fit a PyMC model with NUTS, in one stage or in two."""

from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr

from rcrnorm_pymc.count_model.model import coordinates as count_coordinates
from rcrnorm_pymc.count_model.model.blocks import COUNT_BLOCKS
from rcrnorm_pymc.count_model.sampler.cohort import sample_positives
from rcrnorm_pymc.gaussian_models.coordinates import standardized, with_lines_apart
from rcrnorm_pymc.gibbs.sampler import sample_calibration
from rcrnorm_pymc.inference.diagnostics import needs_more_draws
from rcrnorm_pymc.inference.with_pymc.density import Density, Point, natural_values
from rcrnorm_pymc.inference.with_pymc.nuts_chains import NutsChains
from rcrnorm_pymc.inference.with_pymc.starts import starting_points
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.blocks import Blocks
from rcrnorm_pymc.model.compose import calibration_model
from rcrnorm_pymc.model.expression import evenly
from rcrnorm_pymc.model.interface import Verdict
from rcrnorm_pymc.study import VECTORS, Study

type Coordinates = Callable[[pm.Model], pm.Model]

# Where no number of draws is named, the chains are checked at each of these lengths, and stop once they have converged.
# The first gives 1000 draws with four chains, which is enough for the ends of a 95% interval.
LENGTHS = (250, 350, 500, 700, 1000, 1400, 2000)
MAXDEPTH = 10  # A draw takes at most 2 to this power of gradients.


class Trace(NamedTuple):
    """The draws and statistics of a run, and the seconds it took without compiling.

    A run of a count model also has a `verdict` on its values.
    """

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    seconds: float
    verdict: Verdict | None = None


def _thinned(statistics: xr.Dataset, thin: int) -> xr.Dataset:
    if "diverging" in statistics:  # A divergence counts even if thinning drops its draw.
        diverging = statistics["diverging"].coarsen(draw=thin).any().to_numpy().repeat(thin, axis=1)
        statistics = statistics.assign(diverging=(("chain", "draw"), diverging))
    return _at(statistics, np.arange(0, statistics.sizes["draw"], thin))


def _at(group: xr.Dataset, draws: np.ndarray) -> xr.Dataset:
    return group.isel(draw=draws).assign_coords(draw=np.arange(len(draws))).drop_attrs()


def storable(labels: Any) -> np.ndarray:
    """Return a dimension's labels as numbers, dates or text. A file can hold nothing else, such as intervals."""
    values = pd.Index(list(labels), tupleize_cols=False).to_numpy()
    return values if values.dtype.kind in "biufmM" else np.array([str(label) for label in labels])


def _labelled(model: pm.Model, draws: dict[str, np.ndarray], chains: int) -> xr.Dataset:
    """Return draws of a model's variables, with the chains end to end, as ArviZ has them."""
    variables = {}
    for name, values in draws.items():
        named = dict(enumerate(model.named_vars_to_dims.get(name, ())))
        dims = [named.get(axis) or f"{name}_dim_{axis}" for axis in range(values.ndim - 1)]
        variables[name] = (("chain", "draw", *dims), values.reshape(chains, len(values) // chains, *values.shape[1:]))
    posterior = xr.Dataset(variables)
    labels = {dim: model.coords.get(dim) or range(size) for dim, size in posterior.sizes.items()}
    return posterior.assign_coords({dim: storable(own) for dim, own in labels.items()})


@contextmanager
def _without_initial_values(model: pm.Model) -> Iterator[dict[str, Any]]:
    """Hide a model's own initial values, with which PyMC cannot copy it, and yield them by name."""
    own = {variable: start for variable, start in model.rvs_to_initial_values.items() if start is not None}
    model.rvs_to_initial_values.update(dict.fromkeys(own))
    try:
        yield {variable.name: start for variable, start in own.items()}
    finally:
        model.rvs_to_initial_values.update(own)


def _in_coordinates(model: pm.Model, coordinates: Coordinates) -> pm.Model:
    """Return the model in easier coordinates. If those would lose one of its initial values, it stays as it is."""
    with _without_initial_values(model) as starts:
        moved = coordinates(model)
    free = {variable.name: variable for variable in moved.free_RVs}
    if any(name not in free or isinstance(start, pytensor.Variable) for name, start in starts.items()):
        return model
    moved.rvs_to_initial_values.update({free[name]: start for name, start in starts.items()})
    return moved


def _with_compound_steps(
    model: pm.Model, starts: list[Point], schedule: Schedule, rng: np.random.Generator, target_accept: float
) -> tuple[Point, xr.Dataset, float]:
    """Sample a model that has discrete variables. PyMC gives those its own steps, and the others to its own NUTS."""
    stacked = {name: np.array([start[name] for start in starts]) for name in starts[0]}
    # PyMC cannot take an unconstrained start for a variable whose bounds depend on another.
    natural = natural_values(model, [variable.name for variable in model.free_RVs], stacked)
    with pytensor.config.change_flags(numba__fastmath=False):
        idata = pm.sample(
            schedule.draws * schedule.thin,
            tune=schedule.tune,
            chains=schedule.chains,
            cores=1,  # PyMC's chains are processes, which a script without a guard for __main__ cannot start.
            model=model,
            nuts_sampler="pymc",
            nuts={"target_accept": target_accept},
            init="adapt_diag",  # The starts are scattered already.
            initvals=[{name: values[k] for name, values in natural.items()} for k in range(len(starts))],
            idata_kwargs={"include_transformed": True},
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
    return {name: posterior[name].to_numpy() for name in starts[0]}, numbers, float(posterior.attrs["sampling_time"])


def ever_longer(
    model: pm.Model,
    schedule: Schedule,
    rng: np.random.Generator,
    target_accept: float,
    coordinates: Coordinates,
    lengths: tuple[int, ...],
    left_out: Collection[str] = (),
    maxdepth: int = MAXDEPTH,
) -> Generator[Trace, None, None]:
    """Sample a model in easier `coordinates`, and yield the run at each of the `lengths` at which it may stop.

    It has the model's variables on their natural scale, but for those that are `left_out`.
    """
    names = [variable.name for variable in (*model.free_RVs, *model.deterministics) if variable.name not in left_out]
    moved = _in_coordinates(model, coordinates)
    starts = starting_points(moved, schedule.chains, rng)

    def trace(points: Point, statistics: xr.Dataset, seconds: float) -> Trace:
        kept = {name: np.concatenate(values[:, :: schedule.thin]) for name, values in points.items()}
        posterior = _labelled(model, natural_values(moved, names, kept), schedule.chains)
        return Trace(posterior, _thinned(statistics, schedule.thin), seconds)

    if model.discrete_value_vars:
        yield trace(*_with_compound_steps(moved, starts, schedule, rng, target_accept))
        return
    lengths = lengths if schedule.until_precise and schedule.chains > 1 else (schedule.draws,)
    density = Density(moved, starts[0])
    vectors = [density.vector(start) for start in starts]
    settings = {"target_accept": target_accept, "maxdepth": maxdepth}
    with NutsChains(density, vectors, schedule, lengths[-1] * schedule.thin, rng, **settings) as chains:
        for draws in lengths:
            drawn, statistics = chains.first(draws * schedule.thin)
            yield trace(density.points(drawn), statistics, chains.seconds)


def run_nuts(
    model: pm.Model,
    schedule: Schedule,
    rng: np.random.Generator,
    target_accept: float,
    coordinates: Coordinates = standardized,
    *,
    unjudged: Collection[str] = (),
    after: Trace | None = None,
) -> Trace:
    """Sample a model in easier `coordinates`, and return its variables on their natural scale.

    If the schedule says so, the run stops once it has converged in all but the `unjudged` variables. The draws of an
    earlier stage, which it comes `after`, are thinned to as many and joined to its own.
    """
    with closing(ever_longer(model, schedule, rng, target_accept, coordinates, LENGTHS)) as runs:
        for run in runs:
            trace = joined(after, run)
            if not (schedule.until_precise and needs_more_draws(trace.posterior.drop_vars(unjudged, errors="ignore"))):
                break
    return trace


def joined(first: Trace | None, second: Trace) -> Trace:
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
    return Trace(posterior, statistics, first.seconds + second.seconds, second.verdict)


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


def first_stage(
    study: Study, blocks: Blocks, schedule: Schedule, rng: np.random.Generator, *, gibbs: bool, target_accept: float
) -> Trace:
    """Fit stage 1 for a run of stage 2. It is cheap, and must have as many draws as that may come to have."""
    longest = replace(schedule, draws=LENGTHS[-1], until_precise=False) if schedule.until_precise else schedule
    return calibrate(study, blocks, longest, rng, gibbs=gibbs, target_accept=max(target_accept, 0.9))


def observed_data(model: pm.Model) -> tuple[xr.Dataset, str]:
    """Return the data that a model observes, and whether its likelihood is of "counts" or "log counts"."""
    tree = pm.to_inference_data(model=model, prior={"unused": np.zeros((1, 1))})
    data = tree["observed_data"].to_dataset().drop_attrs()
    data = data.assign_coords({dim: storable(model.coords[dim]) for dim in data.dims if model.coords.get(dim)})
    return data, "counts" if "y_gene" in data and data["y_gene"].dtype.kind in "iu" else "log counts"
