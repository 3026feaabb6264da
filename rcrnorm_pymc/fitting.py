"""`fit`: choose a model and a sampler, run it, and check the result."""

from __future__ import annotations

import runpy
import warnings
from collections.abc import Callable
from dataclasses import asdict
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from rcrnorm_pymc import diagnostics
from rcrnorm_pymc._version import __version__
from rcrnorm_pymc.counts import Counts
from rcrnorm_pymc.crude import DEFAULT_TRANSFORM, Transform, unusable_lanes
from rcrnorm_pymc.errors import FitWarning, InputError
from rcrnorm_pymc.expression import evenly
from rcrnorm_pymc.gibbs.chains import Schedule
from rcrnorm_pymc.gibbs.count_sampler import needed_thin, sample_counts
from rcrnorm_pymc.gibbs.sampler import DEFAULT_THIN, sample
from rcrnorm_pymc.record import Record, labelled, observed
from rcrnorm_pymc.result import Fit, Seed, whole_seed
from rcrnorm_pymc.study import PriorChoice, Study, prepare

if TYPE_CHECKING:
    from rcrnorm_pymc.model.blocks import Blocks

MODELS = ("anchored", "paper", "counts")
STORED_KAPPA_DRAWS = 400


def fit(
    data: Counts,
    model: str | PathLike[str] | Blocks | Callable[[Counts], Any] = "anchored",
    sampler: str | None = None,
    *,
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    random_seed: Seed = None,
    priors: PriorChoice = None,
    transform: Transform = DEFAULT_TRANSFORM,
    sweep: str = "collapsed",
    thin: int | None = None,
    target_accept: float = 0.8,
    cores: int | None = None,
    progressbar: bool = True,
) -> Fit:
    """Normalize a study.

    Parameters
    ----------
    data : Counts
        The raw counts, from `read`.
    model : {"anchored", "paper", "counts"}, Blocks, callable or path, default "anchored"
        A built-in model, or an extension: `Blocks`, which are fitted in two stages as "anchored" is; a function
        from the usable lanes to a ``pm.Model``; or a Python file that defines either as ``model``.
    sampler : {"gibbs", "nuts"}, optional
        Default: Gibbs for a built-in model, NUTS for an extension.
    draws, tune, chains : int, default 1000, 1000, 4
        Each chain discards `tune` draws and keeps `draws`. The count model's Gibbs sampler needs a `tune` of only 400.
    random_seed : int or Generator, optional
        The same seed gives the same result. Without one, a seed is drawn and recorded in the settings.
    priors : Priors, CountPriors or str, optional
        The priors, or the name of a preset (default "published").
    transform : str or callable, default "log10(x+1)"
        How counts become Y: this, "log10(max(x,1))", or a function of an array.
    sweep : {"collapsed", "conjugate"}, default "collapsed"
        The Gibbs sweep. "conjugate" is the paper's scheme, which mixes slowly.
    thin : int, optional
        Keep one draw in so many. Default: 1; 50 for the conjugate sweep; up to 8 for the count model where lanes
        are few or most genes lie at background.
    target_accept : float, default 0.8
        For NUTS.
    cores : int, optional
        Default: all. The result does not depend on it.
    progressbar : bool, default True
        Show progress in a terminal or notebook.

    Returns
    -------
    Fit

    Warns
    -----
    FitWarning
        For each of `Fit.warnings`.
    """
    name, extension = _resolve(model)
    sampler = sampler or ("nuts" if extension else "gibbs")
    if sampler not in ("gibbs", "nuts") or (extension and sampler == "gibbs"):
        raise InputError(f"The {name} model has no sampler {sampler!r}. Choose {'' if extension else 'gibbs or '}nuts.")
    counts = (name == "counts" and not extension) or getattr(extension, "counts", False)
    if sweep != "collapsed" and (counts or sampler == "nuts"):
        raise InputError("Only the Gibbs sampler of the paper and anchored models has a choice of sweep. Leave it out.")
    if not 0 < target_accept < 1:
        raise InputError(f"target_accept is {target_accept}. Give a probability between 0 and 1.")
    if callable(extension) and (priors is not None or transform != DEFAULT_TRANSFORM):
        raise InputError("A model function makes its own priors and transform. Set them there.")
    study = prepare(data, "counts" if counts else "anchored" if extension else name, priors, transform)
    usual_tune, usual_thin = (
        (400, needed_thin(study)) if counts and sampler == "gibbs" else (1000, DEFAULT_THIN.get(sweep, 1))
    )
    schedule = Schedule(
        draws, usual_tune if tune is None else tune, chains, usual_thin if thin is None else thin, cores, progressbar
    )
    seed = whole_seed(random_seed)
    settings: dict[str, Any] = {
        "model": name,
        "sampler": sampler,
        "likelihood": "counts" if counts else "log counts",
        "random_seed": seed,
    }
    settings |= {key: int(value) for key, value in asdict(schedule).items() if key not in ("cores", "progressbar")}
    settings |= {"sweep": sweep} if sampler == "gibbs" else {"target_accept": target_accept}
    settings["transform"] = (
        transform if isinstance(transform, str) else f"function {getattr(transform, '__name__', '')}"
    )
    libraries = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy")
    settings["versions"] = {"rcrnorm_pymc": __version__} | {library: version(library) for library in libraries}

    record = Record(data, study, xr.DataTree(), settings, notes=(*data.notes, *study.notes))
    record.idata["observed_data"] = observed(study, counts)
    rng = np.random.default_rng(seed)
    pymc_model: Any = None
    if sampler == "gibbs":
        posterior, settings["seconds"] = _run_gibbs(study, name, sweep, schedule, rng)
        record.idata["posterior"] = posterior
    else:
        pymc_model = _run_nuts(record, extension, schedule, rng, target_accept)
    if not extension:
        record.tables = record.kappa_given_draws().summarize(schedule.workers)
    joint = hasattr(pymc_model, "recipe") and pymc_model.recipe.calibration is None
    _check(record, joint or (name == "paper" and not extension))
    for warning in record.warnings:
        warnings.warn(warning, FitWarning, stacklevel=2)
    return Fit(record, pymc_model if extension else None)


def _resolve(model: Any) -> tuple[str, Any]:
    """Return a model's name, and its blocks or function if it is an extension."""
    if isinstance(model, str) and model in MODELS:
        return model, None
    name = getattr(model, "__name__", "extension")
    if isinstance(model, str | PathLike):
        path = Path(model)
        if path.suffix != ".py" or not path.is_file():
            raise InputError(f"{model} is no model. Choose anchored, paper, counts, or the path of a Python file.")
        try:
            name, model = path.name, runpy.run_path(str(path)).get("model")
        except Exception as error:  # It is the user's own code, which may raise anything.
            raise InputError(f"{path} does not run ({type(error).__name__}: {error}). Try it with python.") from error
    from rcrnorm_pymc.model.blocks import Blocks

    if not (isinstance(model, Blocks) or callable(model)):
        raise InputError(f"{name} gives no model. Define `model` as Blocks, or as a function that returns a pm.Model.")
    return name, model


def _run_gibbs(
    study: Study, name: str, sweep: str, schedule: Schedule, rng: np.random.Generator
) -> tuple[xr.Dataset, float]:
    if name == "counts":
        draws, seconds = sample_counts(study, schedule, rng)
    else:
        draws, seconds = sample(study, schedule, rng, anchored=name == "anchored", sweep=sweep)
    return labelled(draws, study), seconds


def _run_nuts(
    record: Record, extension: Any, schedule: Schedule, rng: np.random.Generator, target_accept: float
) -> Any:
    """Fill in the record, and return the PyMC model. PyMC is imported only here: it takes longer than a Gibbs fit."""
    from rcrnorm_pymc import nuts
    from rcrnorm_pymc.model.blocks import Blocks
    from rcrnorm_pymc.model.compose import compose
    from rcrnorm_pymc.model.count_blocks import COUNT_BLOCKS, LATENT

    study, name = record.study, record.settings["model"]
    if callable(extension) or (name == "paper" and not extension):
        model = extension(study.data) if extension else compose(study, Blocks())
        nuts.kappa_moments(model, study)
        if extension:
            record.study = study = model.recipe.study if hasattr(model, "recipe") else study
            record.idata["observed_data"], record.settings["likelihood"] = nuts.observed_data(model)
        trace = nuts.run_nuts(model, schedule, rng, target_accept)
    else:
        blocks = extension or (COUNT_BLOCKS if name == "counts" else Blocks())
        model, trace = nuts.run_two_stages(
            study, blocks, schedule, rng, gibbs=bool(extension), target_accept=target_accept
        )
    posterior = trace.posterior if extension else trace.posterior.drop_vars(LATENT, errors="ignore")
    record.idata["posterior"] = posterior.assign_coords(
        {d: v.to_numpy(str) for d, v in study.coords.items() if d in posterior.dims}
    )
    record.idata["sample_stats"], record.settings["seconds"] = trace.sample_stats, trace.seconds
    if calibration := hasattr(model, "recipe") and model.recipe.calibration:
        record.held = {key: value for key, value in calibration.items() if key in posterior}
        record.notes += (
            "The genes were fitted at the calibration's posterior means, so intervals leave out its uncertainty.",
        )
    if extension:
        source = nuts.kappa_of(model, study, record.flat())
        record.tables = source.summarize()
        kept = evenly(schedule.draws, -(-STORED_KAPPA_DRAWS // schedule.chains))
        draws = (np.arange(schedule.chains)[:, None] * schedule.draws + kept).ravel()
        record.kappa = source.sample(draws, np.arange(study.y_gene.shape[1]), rng).astype(np.float32)
    return model


def _check(record: Record, joint: bool) -> None:
    """Give a record its warnings."""
    posterior, tree = record.posterior, record.idata
    trouble = diagnostics.convergence(
        posterior, int(tree["sample_stats"]["diverging"].sum()) if "sample_stats" in tree else 0
    )
    record.settings["converged"] = not trouble
    if joint and record.settings["likelihood"] != "counts" and {"b", "sigma_e"} <= set(posterior):
        trouble += diagnostics.left_controls(posterior, record.study)
    left_out = [f"Lane {lane} is left out: {reason}." for lane, reason in unusable_lanes(record.data).items()]
    record.warnings = (*trouble, *diagnostics.piled(posterior, record.study), *left_out)
