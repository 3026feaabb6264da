"""`from_pymc`: a fit from draws that the user made."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from rcrnorm_pymc.controls.least_squares import DEFAULT_TRANSFORM
from rcrnorm_pymc.controls.plate import Calibration
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, WarningMessage, listed
from rcrnorm_pymc.inference.finishing import finish, versions
from rcrnorm_pymc.inference.plan import NUTS_TUNE, TARGET_ACCEPT, Plan
from rcrnorm_pymc.inference.registry import default_model
from rcrnorm_pymc.inference.results.fit import Fit, Seed, whole_seed
from rcrnorm_pymc.inference.results.record import Record
from rcrnorm_pymc.inference.with_pymc.nuts import storable
from rcrnorm_pymc.inference.with_pymc.nuts_fit import adopt, note_held_calibration, sample_into
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.recipe import recipe_of
from rcrnorm_pymc.study import Options

FEWEST_DRAWS = 4
SAMPLED_AGAIN = (
    "Your draws are of a model without this choice of {}, so they were set aside, and the model was sampled again with "
    "it. To keep your own draws, make that choice in counts_model."
)


def from_pymc(
    model: pm.Model,
    idata: xr.DataTree,
    *,
    data: Counts | None = None,
    replicates: str | None = None,
    relative_to: str | None = None,
    calibration: Calibration = None,
    random_seed: Seed = None,
) -> Fit:
    """Turn draws that you made, with any sampler, into a fit with its values, checks, report and file.

    Parameters
    ----------
    model : pm.Model
        From `paper_model`, `anchored_model` or `counts_model`, however you changed it; or any model with a variable
        "kappa" that has the dims ``("lane", "gene")``.
    idata : xarray.DataTree
        What ``pm.sample`` returned for that model. It is not changed.
    data : Counts, optional
        The raw counts. They are needed only for a model that you wrote from nothing.
    replicates, relative_to, calibration : str, optional
        As for `fit`, for a count model. They are part of the model, so give them to `counts_model`. If you give them
        only here, the model is built and sampled again, with a warning.
    random_seed : int or Generator, optional
        For the draws that are still to be made, such as those of kappa.
    """
    if not isinstance(model, pm.Model):
        raise InputError(f"from_pymc needs a pm.Model first and then its draws, but got {type(model).__name__}.")
    recipe = recipe_of(model)
    if data is None and recipe is None:
        raise InputError("This model does not know the counts that it was built from. Pass them as data=.")
    if data is None and recipe is not None:
        data = recipe.study.data if recipe.data is None else recipe.data
    assert data is not None

    posterior = _posterior(model, idata)
    about = idata["posterior"].attrs
    settings: dict[str, Any] = {
        "model": "your PyMC model",
        "sampler": "your own",
        "random_seed": whole_seed(random_seed),
        **{"draws": posterior.sizes["draw"], "tune": int(about.get("tuning_steps", 0)), "thin": 1},
        **{"chains": posterior.sizes["chain"], "seconds": float(about.get("sampling_time", np.nan))},
        "transform": DEFAULT_TRANSFORM,
        "versions": versions(),
    }
    study = default_model(data).prepare(data) if recipe is None else recipe.study
    options = Options(replicates=replicates, relative_to=relative_to, calibration=calibration)
    rng = np.random.default_rng(settings["random_seed"])
    record = Record(default_model(data), data, study, xr.DataTree(), settings, options=options)
    if (adopted := adopt(record, model, rng)) is not model:
        schedule = Schedule(settings["draws"], settings["tune"] or NUTS_TUNE, chains=settings["chains"])
        plan = Plan(settings["model"], record.model, None, "nuts", "collapsed", TARGET_ACCEPT, tune=schedule.tune)
        settings["target_accept"] = TARGET_ACCEPT
        verdict, settings["sampler"] = sample_into(record, adopted, plan, schedule, rng, None), "nuts"
        record.warnings += (WarningMessage(SAMPLED_AGAIN.format(listed(options.given)), "sampled_again"),)
        return finish(record, adopted, rng, verdict=verdict)
    record.idata["posterior"] = posterior
    if "sample_stats" in idata:  # PyMC's own steps keep objects there, which no file can hold.
        statistics = idata["sample_stats"].to_dataset().drop_attrs()
        record.idata["sample_stats"] = statistics[[name for name, v in statistics.items() if v.dtype.kind in "biuf"]]
    note_held_calibration(record, model)
    return finish(record, model, rng)


def _posterior(model: pm.Model, idata: xr.DataTree) -> xr.Dataset:
    """Return the draws of the model's variables in the model's order of labels, or refuse draws of another model."""
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata:
        raise InputError("The draws have no group 'posterior'. Pass what pm.sample returned.")
    posterior, mend = idata["posterior"].to_dataset().drop_attrs(), "Pass the draws of this very model"
    if absent := [variable.name for variable in model.free_RVs if variable.name not in posterior]:
        raise InputError(f"The draws lack {listed(absent)}. {mend}, with all its variables.")
    names = [variable.name for variable in (*model.free_RVs, *model.deterministics) if variable.name in posterior]
    posterior = posterior[names].transpose("chain", "draw", ...)
    for dim, labels in model.coords.items():
        if dim in posterior.dims and labels is not None:
            posterior = posterior.assign_coords({dim: storable(posterior.indexes[dim])})
            if set(posterior[dim].to_numpy()) != set(storable(labels)):
                raise InputError(f"The draws have other labels along {dim!r} than the model has. {mend}.")
            posterior = posterior.sel({dim: storable(labels)})
    shapes = model.eval_rv_shapes()
    if odd := [rv.name for rv in model.free_RVs if posterior[rv.name].shape[2:] != tuple(shapes[rv.name])]:
        raise InputError(f"The draws of {listed(odd)} have another shape than the model's. {mend}.")
    if posterior.sizes["draw"] < FEWEST_DRAWS or not all(np.isfinite(values).all() for values in posterior.values()):
        raise InputError(f"The draws must be finite, and at least {FEWEST_DRAWS} in each chain. Sample again.")
    return posterior.copy(deep=True)
