"""`fit`: choose a model and a sampler, run it, and check the result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from rcrnorm_pymc.controls.least_squares import DEFAULT_TRANSFORM, Transform
from rcrnorm_pymc.controls.plate import Calibration
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.inference.finishing import finish, versions
from rcrnorm_pymc.inference.plan import TARGET_ACCEPT, ModelChoice, Plan, make_plan
from rcrnorm_pymc.inference.registry import default_model
from rcrnorm_pymc.inference.results.fit import Fit, Seed, whole_seed
from rcrnorm_pymc.inference.results.record import Record, labelled
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.interface import Verdict
from rcrnorm_pymc.study import Options, PriorChoice

if TYPE_CHECKING:
    import pymc as pm


def fit(
    data: Counts,
    model: ModelChoice | None = None,
    sampler: str | None = None,
    *,
    batch: str | None = None,
    replicates: str | None = None,
    relative_to: str | None = None,
    calibration: Calibration = None,
    keep: str | None = None,
    remove: str | None = None,
    factors: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    random_seed: Seed = None,
    priors: PriorChoice = None,
    transform: Transform = DEFAULT_TRANSFORM,
    sweep: str = "collapsed",
    thin: int | None = None,
    target_accept: float | None = None,
    cores: int | None = None,
    progressbar: bool = True,
) -> Fit:
    """Normalize a study.

    Parameters
    ----------
    data : Counts
        The raw counts, from `read`.
    model : {"anchored", "paper", "counts"}, Blocks, pm.Model, callable or path, optional
        A built-in model, or an extension: `Blocks`, which are fitted in two stages as "anchored" is; a
        ``pm.Model`` of these data; a function from the usable lanes to one; or a Python file that defines any of them
        as ``model``. A function is handed any of the options from `batch` to `factors` that it has arguments for.
        Default: "anchored", or "counts" for data without a titration of positive controls.
    sampler : {"gibbs", "nuts"}, optional
        Default: Gibbs for a built-in model, NUTS for an extension.
    batch : str, optional
        The column of the sample sheet, or the RCC attribute, that gives each lane's CodeSet lot. Its effect is taken
        out of the values. Only the counts model and its extensions can do this.
    replicates : str, optional
        The column in which lanes of the same RNA have the same value. An empty cell means no replicate. Replicates
        give each gene's technical error, and those on different lots give the lots' effects. Counts model only.
    relative_to : {"housekeepers", "panel"}, optional
        What is taken to be unchanged. The counts model uses the housekeepers where they can serve, and so keeps a
        change that most genes share. The panel takes such a change for RNA input. It is the default on miRNA panels,
        unless you name housekeepers, and the only choice of the other models.
    calibration : str or list of str, optional
        For PlexSet: the cartridge lane, or lanes, that ran one RNA on all probe sets, by the attribute "RCC".
    remove : str, optional
        A formula of the sample sheet's columns, such as ``"~ block_age + CartridgeID"``. Each gene's whole change with
        them is estimated, as "remove_effect", and taken out of the values. Counts model only.
    keep : str, optional
        A formula such as ``"~ group"``. Each gene's whole change with it, "keep_effect", stays in the values, even
        where it goes with what is removed. Counts model only.
    factors : int, optional
        The number of latent factors through which genes vary together, or 0 for none. Default: 3, and at most one for
        every four samples or genes. Counts model only.
    draws, tune, chains : int, default 1000, 1000, 4
        Each chain discards `tune` draws and keeps `draws`. The default `tune` is 400 for NUTS, or 60 to 100 for a
        count model whose kappa is integrated out. For the count model's Gibbs sampler it is 60 to 1000, and longest in
        a small study; with `replicates`, 50 more sweeps come first. Without `draws`, a count model runs until its
        results are precise, and NUTS on any other model until it has converged, for 250 to 2000 draws.
    random_seed : int or Generator, optional
        The same seed gives the same result. Without one, a seed is drawn and recorded in the settings.
    priors : Priors, CountPriors or str, optional
        The priors, or the name of a preset (default "published").
    transform : str or callable, default "log10(x+1)"
        How counts become Y: this, "log10(max(x,1))", or a function of an array.
    sweep : {"collapsed", "conjugate"}, default "collapsed"
        The Gibbs sweep. "conjugate" is the paper's scheme, which mixes slowly.
    thin : int, optional
        Keep one draw in so many. Default: 1; 50 for the conjugate sweep; up to 6 for NUTS on a small joint model.
    target_accept : float, optional
        For NUTS. Default: 0.8, or 0.7 for a large count model whose kappa is integrated out.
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
    calibration = calibration if isinstance(calibration, str | int | None) else list(calibration)
    plan = make_plan(default_model(data).name if model is None else model, sampler, sweep, target_accept)
    plan = plan._replace(
        options=Options(batch, replicates, relative_to, calibration, keep, remove, factors), tune=tune, thin=thin
    )
    study = plan.prepare(data, priors, transform)
    tune, thin = plan.tune_and_thin(study, until_precise=draws is None)
    schedule = Schedule(
        Schedule.draws if draws is None else draws, tune, thin, chains, cores, progressbar, draws is None
    )
    settings = _settings(plan, schedule, whole_seed(random_seed), transform)
    record = Record(plan.model, data, study, xr.DataTree(), settings, options=plan.options)
    record.idata["observed_data"] = plan.model.observed(study)

    rng = np.random.default_rng(settings["random_seed"])
    extension, verdict = _sample(record, plan, schedule, rng)
    return finish(record, extension, rng, schedule.workers, verdict)


def _settings(plan: Plan, schedule: Schedule, seed: int, transform: Transform) -> dict[str, Any]:
    """Return all that it takes to repeat the fit."""
    return {
        "model": plan.name,
        "sampler": plan.sampler,
        "likelihood": plan.model.likelihood,
        "random_seed": seed,
        **{key: int(getattr(schedule, key)) for key in ("draws", "tune", "thin", "chains")},
        **(
            {"sweep": plan.sweep} if plan.sampler == "gibbs" else {"target_accept": plan.target_accept or TARGET_ACCEPT}
        ),
        "transform": transform if isinstance(transform, str) else f"function {getattr(transform, '__name__', '')}",
        "versions": versions(),
    }


def _sample(
    record: Record, plan: Plan, schedule: Schedule, rng: np.random.Generator
) -> tuple[pm.Model | None, Verdict | None]:
    """Put the posterior in the record. Return the PyMC model of an extension, and the sampler's own verdict."""
    if plan.sampler == "nuts":
        # PyMC is imported only here, because that takes longer than a Gibbs fit.
        from rcrnorm_pymc.inference.with_pymc.nuts_fit import fit_with_nuts

        return fit_with_nuts(record, plan, schedule, rng)
    run = plan.model.sample(record.study, schedule, rng, plan.sweep)
    draws = {name: values for name, values in run.draws.items() if name not in plan.model.latent}
    record.idata["posterior"] = labelled(draws, record.study, plan.model)
    record.tables, record.derived = run.tables or {}, run.derived or {}
    record.settings |= {"draws": record.posterior.sizes["draw"], "thin": int(run.thin), "seconds": run.seconds}
    return None, run.verdict
