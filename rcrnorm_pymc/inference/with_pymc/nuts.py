"""Fit a PyMC model with NUTS, in one stage or in two."""

import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import xarray as xr

from rcrnorm_pymc.gibbs.sampler import sample_calibration
from rcrnorm_pymc.gibbs.state import dispersed_start, whole_study
from rcrnorm_pymc.inference.results.record import values_to_hold
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.blocks import Blocks
from rcrnorm_pymc.model.compose import calibration_model, compose
from rcrnorm_pymc.model.coordinates import standardized, with_lines_apart
from rcrnorm_pymc.model.recipe import recipe_of
from rcrnorm_pymc.model.study import VECTORS, Study

# What each of the paper's blocks adds that must fit the counts from the start.
STARTED = {
    "lines": ("a", "b", "mu_a", "mu_b"),
    "positives": ("d_pos", "sigma_e"),
    "negatives": ("c", "sigma_e_neg"),
    "loading": ("phi",),
    "gene_means": ("lam",),
    "gene_sds": ("sigma_kappa", "sigma_kappa_hk"),
}


class Trace(NamedTuple):
    """The draws and statistics of a run, and the seconds it took without compiling."""

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    seconds: float


def _start(model: pm.Model, rng: np.random.Generator) -> dict[str, Any]:
    """Return the arguments of ``pm.sample`` that start a joint model where the Gibbs sampler would.

    nutpie moves every start by up to 1, a factor of 10 in counts, and from there some chains fall into the mode where
    the genes have captured the lines. It takes one start for all chains, so the remaining SDs are left to differ.
    """
    recipe = recipe_of(model)
    if recipe is None or recipe.calibration is not None or recipe.blocks.counts:
        return {}
    start = dispersed_start(whole_study(recipe.study, anchored=False), rng)
    kept = [block for block in STARTED if getattr(recipe.blocks, block) is getattr(Blocks, block)]
    given = {variable.name for variable, value in model.rvs_to_initial_values.items() if value is not None}
    free = {variable.name for variable in model.free_RVs} - given
    held = {name: start[name] for block in kept for name in STARTED[block] if name in free}
    moved = {
        variable
        for variable in model.free_RVs
        if variable.name in free - set(held) and not variable.name.startswith("d_")
    }
    return {"initvals": held, "compile_kwargs": {"jitter_rvs": moved}}


def easier_coordinates(model: pm.Model) -> pm.Model:
    """Return a model with the same posterior, in the coordinates that suit its kind of blocks."""
    recipe, name = recipe_of(model), "rcrnorm_pymc.count_model.coordinates"
    if recipe is not None and recipe.blocks.counts and find_spec(name):
        return import_module(name).standardized(model)
    return standardized(model)


def run_nuts(
    model: pm.Model,
    schedule: Schedule,
    rng: np.random.Generator,
    target_accept: float,
    coordinates: Callable[[pm.Model], pm.Model] = easier_coordinates,
) -> Trace:
    """Sample a model with nutpie in easier `coordinates`, and return its variables on their natural scale."""
    started, sampled = time.perf_counter(), coordinates(model)
    # With fast math, new and cached code round differently, and a seed's first run would differ from its second.
    with pytensor.config.change_flags(numba__fastmath=False):
        idata = pm.sample(
            schedule.draws * schedule.thin,
            tune=schedule.tune,
            chains=schedule.chains,
            cores=schedule.workers,
            model=sampled,
            nuts_sampler="nutpie",
            target_accept=target_accept,
            random_seed=rng,
            progressbar=schedule.progressbar,
            quiet=not schedule.progressbar,
            compute_convergence_checks=False,
            **_start(sampled, rng),
        )
    if idata.posterior.sizes.get("draw", 0) < schedule.draws * schedule.thin:
        raise KeyboardInterrupt  # nutpie swallows Ctrl-C and returns what it has.
    seconds = float(idata.posterior.attrs.get("sampling_time", time.perf_counter() - started))
    names = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
    statistics = idata.sample_stats.to_dataset()
    # A divergence counts even if thinning drops its draw.
    diverging = statistics["diverging"].coarsen(draw=schedule.thin).any().to_numpy()
    posterior, statistics = (
        group.isel(draw=slice(None, None, schedule.thin)).assign_coords(draw=np.arange(schedule.draws)).drop_attrs()
        for group in (idata.posterior.to_dataset()[names], statistics)
    )
    return Trace(posterior, statistics.assign(diverging=(("chain", "draw"), diverging)), seconds)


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
    if not (gibbs and (blocks.lines, blocks.positives) == (Blocks.lines, Blocks.positives)):
        coordinates = partial(with_lines_apart, study=study)
        return run_nuts(calibration_model(study, blocks), schedule, rng, target_accept, coordinates)
    draws = sample_calibration(study, schedule, rng)
    variables = {name: (("chain", "draw", VECTORS.get(name))[: values.ndim], values) for name, values in draws.items()}
    return Trace(xr.Dataset(variables), xr.Dataset(), 0.0)


def run_two_stages(
    study: Study, blocks: Blocks, schedule: Schedule, rng: np.random.Generator, *, gibbs: bool, target_accept: float
) -> tuple[pm.Model, Trace]:
    """Fit stage 1, then stage 2 with stage 1 held fixed. Return stage 2's model and the draws of both."""
    first = calibrate(study, blocks, schedule, rng, gibbs=gibbs, target_accept=max(target_accept, 0.9))
    model = compose(study, blocks, values_to_hold(first.posterior))
    second = run_nuts(model, schedule, rng, target_accept)
    statistics = second.sample_stats
    if "diverging" in first.sample_stats:
        statistics = statistics.assign(diverging=statistics["diverging"] | first.sample_stats["diverging"])
    return model, Trace(
        xr.merge([first.posterior, second.posterior], join="exact"), statistics, first.seconds + second.seconds
    )


def observed_data(model: pm.Model) -> tuple[xr.Dataset, str]:
    """Return the data that a model observes, and whether its likelihood is of "counts" or "log counts"."""
    data = (
        pm.to_inference_data(model=model, prior={"unused": np.zeros((1, 1))})["observed_data"].to_dataset().drop_attrs()
    )
    return data, "counts" if "y_gene" in data and data["y_gene"].dtype.kind in "iu" else "log counts"
