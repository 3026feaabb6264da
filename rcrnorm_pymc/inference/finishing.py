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
from rcrnorm_pymc.inference.record import Record
from rcrnorm_pymc.inference.result import Fit

if TYPE_CHECKING:
    import pymc as pm

LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy")


def versions() -> dict[str, str]:
    """Return the versions of this package, and of the libraries that can change its results."""
    return {"rcrnorm_pymc": __version__} | {library: version(library) for library in LIBRARIES}


def finish(
    record: Record, extension: pm.Model | None, relative_to: str | None, rng: np.random.Generator, workers: int = 1
) -> Fit:
    """Return the fit of a record that holds a posterior, and raise its warnings at the caller's caller."""
    tree, model = record.idata, record.model
    diverging = tree["sample_stats"].to_dataset().get("diverging") if "sample_stats" in tree else None
    sampled = record.posterior.drop_vars(model.latent, errors="ignore")
    unconverged = diagnostics.convergence(sampled, 0 if diverging is None else int(diverging.sum()))

    if extension is None:
        record.add(model.last_stage(record.kappa_given_draws(), relative_to, rng, workers))
        record.tables = record.kappa_given_draws().summarize(workers)
    else:
        from rcrnorm_pymc.inference.extension import summarize_extension

        summarize_extension(record, extension, relative_to, rng)
        record.settings["base"] = model.name

    record.settings["relative_to"] = "housekeepers" if "shared_level" in record.posterior else "panel"
    record.settings["converged"] = not unconverged
    unsuited = model.warnings(record.study, record.posterior, record.tables)
    of_data = data_warnings(record.data, sets_are_corrected=record.settings.get("batch") == "ProbeSet")
    record.warnings = (*unconverged, *unsuited, *record.warnings, *of_data)
    record.notes = (*(note for note in record.notes if note not in of_data), *model.notes(record.study, record.tables))
    for warning in record.warnings:
        warnings.warn(warning, FitWarning, stacklevel=3)
    return Fit(record, extension)
