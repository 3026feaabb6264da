"""All that follows sampling, whoever made the draws: the last stages, the values, and the checks."""

from __future__ import annotations

import warnings
from importlib.metadata import version
from typing import TYPE_CHECKING

import numpy as np

from rcrnorm_pymc._version import __version__
from rcrnorm_pymc.data.quality import data_warnings
from rcrnorm_pymc.errors import FitWarning
from rcrnorm_pymc.inference import diagnostics
from rcrnorm_pymc.inference.result import Fit
from rcrnorm_pymc.inference.results.record import Record

if TYPE_CHECKING:
    import pymc as pm

LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy")


def versions() -> dict[str, str]:
    """Return the versions of this package, and of the libraries that can change its results."""
    return {"rcrnorm_pymc": __version__} | {library: version(library) for library in LIBRARIES}


def _judge(record: Record) -> tuple[list[str], list[str]]:
    """Return the warnings of a run that has not converged, and those that remain for one that has."""
    tree, sampled = record.idata, record.posterior.drop_vars(record.model.latent, errors="ignore")
    if record.settings["sampler"] == "gibbs" and sampled.sizes["chain"] > 1:
        draws = {str(name): values.to_numpy() for name, values in sampled.items()}
        if judged := record.model.judge_run(record.study, draws):
            shortfalls, doubts = judged
            return [f"Not converged: {'; '.join(shortfalls)}. {diagnostics.RUN_LONGER}"] * bool(shortfalls), doubts
    diverging = tree["sample_stats"].to_dataset().get("diverging") if "sample_stats" in tree else None
    return diagnostics.convergence(sampled, 0 if diverging is None else int(diverging.sum())), []


def finish(
    record: Record, extension: pm.Model | None, relative_to: str | None, rng: np.random.Generator, workers: int = 1
) -> Fit:
    """Return the fit of a record that holds a posterior, and raise its warnings at the caller's caller."""
    model, (unconverged, doubts) = record.model, _judge(record)

    if extension is None:
        record.add(model.last_stage(record.kappa_given_draws(), relative_to, rng, workers))
        record.tables = record.kappa_given_draws().summarize(workers)
    else:
        from rcrnorm_pymc.inference.with_pymc.extension import summarize_extension

        summarize_extension(record, extension, relative_to, rng)
        record.settings["base"] = model.name

    record.settings["relative_to"] = "housekeepers" if "shared_level" in record.posterior else "panel"
    record.settings["converged"] = not unconverged
    unsuited = model.warnings(record.study, record.posterior, record.tables)
    of_data = data_warnings(record.data, sets_are_corrected=record.settings.get("batch") == "ProbeSet")
    record.warnings = (*(unconverged or doubts), *unsuited, *record.warnings, *of_data)
    record.notes = (*(note for note in record.notes if note not in of_data), *model.notes(record.study, record.tables))
    for warning in record.warnings:
        warnings.warn(warning, FitWarning, stacklevel=3)
    return Fit(record, extension)
