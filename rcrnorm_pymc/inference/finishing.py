"""All that follows sampling, whoever made the draws: the values and the checks."""

from __future__ import annotations

import warnings
from importlib.metadata import version
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from rcrnorm_pymc._version import __version__
from rcrnorm_pymc.controls.plate import calibration_wells
from rcrnorm_pymc.errors import FitWarning, WarningMessage
from rcrnorm_pymc.inference import diagnostics
from rcrnorm_pymc.inference.results.fit import Fit
from rcrnorm_pymc.inference.results.record import Record
from rcrnorm_pymc.model.interface import Verdict
from rcrnorm_pymc.quality.checks import data_warnings

if TYPE_CHECKING:
    import pymc as pm

LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy")


def versions() -> dict[str, str]:
    """Return the versions of this package, and of the libraries that can change its results."""
    return {"rcrnorm_pymc": __version__} | {library: version(library) for library in LIBRARIES}


def _own_scalars(record: Record) -> xr.Dataset:
    """Return the draws of the single numbers that a user has added to the count model."""
    return record.posterior.drop_vars(set(record.posterior) - set(record.settings.get("own_scalars", ())))


def _judge(record: Record, verdict: Verdict | None) -> tuple[list[str], list[str]]:
    """Return the warnings of a run that has not converged, and those that remain for one that has."""
    tree, model, posterior = record.idata, record.model, record.posterior
    diverging = tree["sample_stats"].to_dataset().get("diverging") if "sample_stats" in tree else None
    divergences = 0 if diverging is None else int(diverging.sum())
    if verdict is None or posterior.sizes["chain"] == 1:
        return diagnostics.convergence(posterior.drop_vars(model.unjudged, errors="ignore"), divergences), []
    shortfalls, doubts = verdict
    text = f"Not converged: {'; '.join(shortfalls)}. {diagnostics.RUN_LONGER}"
    option = diagnostics.more_draws(posterior.sizes["draw"] * record.settings["thin"])
    of_values: list[str] = [WarningMessage(text, "not_converged", "serious", option)] * bool(shortfalls)
    return of_values + diagnostics.convergence(_own_scalars(record), divergences, diagnostics.USUAL), doubts


def _settings_of_options(record: Record) -> dict[str, object]:
    """Return the options as the fit used them."""
    options, study = record.options, record.study
    settings = options.given | {"relative_to": study.relative_to}
    settings |= {} if study.factors is None else {"factors": study.factors}
    if options.calibration is not None:
        wells = calibration_wells(study.data, options.calibration)
        settings |= {"batch": "ProbeSet", "calibration": list(wells.dropna().unique())}
    return settings


def finish(
    record: Record,
    extension: pm.Model | None,
    rng: np.random.Generator,
    workers: int = 1,
    verdict: Verdict | None = None,
) -> Fit:
    """Return the fit of a record that holds a posterior, and raise its warnings at the caller's caller."""
    model, study, (unconverged, doubts) = record.model, record.study, _judge(record, verdict)
    record.settings |= _settings_of_options(record) | {"converged": not unconverged}

    if extension is not None:
        from rcrnorm_pymc.inference.with_pymc.extension import summarize_extension

        record.settings["base"] = model.name
        summarize_extension(record, extension, rng)
    else:
        if "kappa" in record.posterior:  # NUTS has drawn it.
            record.summarize_draws(record.flat()["kappa"])
        record.tables = record.tables or record.kappa_given_draws().summarize(workers)
        record.tables |= model.measurements(study, record.parameters(), record.spread(), 0.0, workers)
        record.idata["posterior"] = record.posterior.drop_vars(model.latent, errors="ignore")
    record.add_summaries()
    if verdict is not None and not unconverged:
        judged = record.posterior.drop_vars([*model.unjudged, "sigma_shared_rest"], errors="ignore")
        thin = record.settings["thin"]
        record.notes += (*diagnostics.not_mixed(judged, thin), *diagnostics.rough_intervals(_own_scalars(record), thin))

    of_data = data_warnings(record.data, sets_are_corrected=record.settings.get("batch") == "ProbeSet")
    unsuited = model.warnings(study, record.posterior, record.tables)
    record.warnings = (*(unconverged or doubts), *unsuited, *study.warnings, *record.warnings, *of_data)
    notes = (*record.data.notes, *study.notes, *record.notes, *model.notes(study, record.posterior, record.tables))
    record.notes = tuple(note for note in notes if note not in of_data)
    for warning in record.warnings:
        warnings.warn(warning, FitWarning, stacklevel=3)
    return Fit(record, extension)
