"""Fit a PyMC model with NUTS, and get from PyMC what the Gibbs sampler does not compute."""

import time
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.gibbs.sampler import sample_calibration
from rcrnorm_pymc.gibbs.state import dispersed_start, whole_study
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.blocks import Blocks
from rcrnorm_pymc.model.compose import calibration_model, compose
from rcrnorm_pymc.model.coordinates import standardized
from rcrnorm_pymc.model.expression import ComputedKappa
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
    free = {variable.name for variable in model.free_RVs}
    held = {name: start[name] for block in kept for name in STARTED[block] if name in free}
    moved = {
        variable for variable in model.free_RVs if variable.name not in held and not variable.name.startswith("d_")
    }
    return {"initvals": held, "compile_kwargs": {"jitter_rvs": moved}}


def run_nuts(model: pm.Model, schedule: Schedule, rng: np.random.Generator, target_accept: float) -> Trace:
    """Sample a model with nutpie, keeping its free and deterministic variables on their natural scale."""
    started, sampled = time.perf_counter(), standardized(model)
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
    if not (gibbs and (blocks.lines, blocks.positives) == (Blocks.lines, Blocks.positives)):
        return run_nuts(calibration_model(study, blocks), schedule, rng, target_accept)
    draws = sample_calibration(study, schedule, rng)
    variables = {name: (("chain", "draw", VECTORS.get(name))[: values.ndim], values) for name, values in draws.items()}
    return Trace(xr.Dataset(variables), xr.Dataset(), 0.0)


def posterior_means(trace: Trace) -> dict[str, np.ndarray]:
    """Return each variable's posterior mean."""
    return {str(name): values.to_numpy() for name, values in trace.posterior.mean(("chain", "draw")).items()}


def run_two_stages(
    study: Study, blocks: Blocks, schedule: Schedule, rng: np.random.Generator, *, gibbs: bool, target_accept: float
) -> tuple[pm.Model, Trace]:
    """Fit stage 1, then stage 2 at its posterior means. Return stage 2's model and the draws of both."""
    first = calibrate(study, blocks, schedule, rng, gibbs=gibbs, target_accept=max(target_accept, 0.9))
    model = compose(study, blocks, posterior_means(first))
    second = run_nuts(model, schedule, rng, target_accept)
    statistics = second.sample_stats
    if "diverging" in first.sample_stats:
        statistics = statistics.assign(diverging=statistics["diverging"] | first.sample_stats["diverging"])
    return model, Trace(
        xr.merge([first.posterior, second.posterior], join="exact"), statistics, first.seconds + second.seconds
    )


def kappa_of(model: pm.Model, study: Study, parameters: Mapping[str, np.ndarray]) -> ComputedKappa:
    """Return kappa's distribution given each draw, as the model's own graph defines it."""
    outputs = [pt.as_tensor(moment) for moment in kappa_moments(model, study)]
    function = pytensor.function(model.free_RVs, outputs, on_unused_input="ignore")
    return ComputedKappa(study, parameters, lambda k: function(*(parameters[rv.name][k] for rv in model.free_RVs)))


def kappa_moments(model: pm.Model, study: Study) -> tuple[TensorVariable, TensorVariable | float]:
    """Return kappa's mean and variance in a model, or refuse a model that has none."""
    if not isinstance(model, pm.Model):
        raise InputError(f"The model function returned {type(model).__name__}. It must return a pm.Model.")
    if recipe := recipe_of(model):
        mean, variance = recipe.expressed_in(model, recipe.kappa)
        return mean, variance
    labelled = all(list(model.coords.get(dim) or ()) == list(study.coords[dim]) for dim in ("lane", "gene"))
    if model.named_vars_to_dims.get("kappa") not in (("lane", "gene"), ["lane", "gene"]) or not labelled:
        raise InputError(
            "The model has no expression to report. Give it a variable 'kappa' with dims ('lane', 'gene'), and "
            "the data's lanes and genes as their coords."
        )
    return model["kappa"], 0.0


def _tree(model: pm.Model, posterior: xr.Dataset) -> xr.DataTree:
    return xr.DataTree.from_dict({"posterior": posterior[[rv.name for rv in model.free_RVs if rv.name in posterior]]})


def log_likelihood(model: pm.Model, posterior: xr.Dataset) -> xr.Dataset:
    """Return the log likelihood of each observation under each draw."""
    return pm.compute_log_likelihood(
        _tree(model, posterior), model=model, extend_inferencedata=False, progressbar=False
    )


def predictive(model: pm.Model, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Return a replicate of the data for each draw. Variables that the posterior lacks are drawn afresh."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        tree = pm.sample_posterior_predictive(_tree(model, posterior), model, random_seed=rng, progressbar=False)
    return tree.posterior_predictive.to_dataset().drop_attrs()


def prior_groups(model: pm.Model, draws: int, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """Return draws from the prior, and the data that they predict."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # The paper's vague priors overflow.
        tree = pm.sample_prior_predictive(draws, model, random_seed=rng)
    return {group: tree[group].to_dataset().drop_attrs() for group in ("prior", "prior_predictive")}


def observed_data(model: pm.Model) -> tuple[xr.Dataset, str]:
    """Return the data that a model observes, and whether its likelihood is of "counts" or "log counts"."""
    data = (
        pm.to_inference_data(model=model, prior={"unused": np.zeros((1, 1))})["observed_data"].to_dataset().drop_attrs()
    )
    return data, "counts" if "y_gene" in data and data["y_gene"].dtype.kind in "iu" else "log counts"
