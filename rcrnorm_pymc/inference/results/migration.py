"""Bring fits that earlier releases saved up to today's format. docs/files.md says what they can then do."""

from dataclasses import replace
from typing import Any

import numpy as np

from rcrnorm_pymc.count_model.model.housekeepers import choose_reference
from rcrnorm_pymc.count_model.model.priors import CountPriors
from rcrnorm_pymc.errors import WarningMessage
from rcrnorm_pymc.inference.results.record import Record
from rcrnorm_pymc.model.interface import Draws
from rcrnorm_pymc.priors.families import Normal

LEAST_LEVEL_SCALE = 0.01  # As in a quiet cohort of today's model.
PARTIAL_EFFECTS = (
    "This fit was made by an earlier release, in which the latent factors could take over the effect of a column in "
    "keep or remove. It has the values that it was saved with, so a removed effect may still be in them, and "
    "keep_effect may be far too small. Fit the study again."
)
# Before format 4 a warning was only a text. These are the words by which its kind was known.
KINDS = {
    "Use the counts model": ("wrong_model", "serious", "--model counts"),
    "Use the anchored model": ("wrong_model", "serious", "--model anchored"),
    "Not converged": ("not_converged", "serious", ""),
    "NUTS diverged": ("not_converged", "serious", ""),
    "cannot be compared": ("uncalibrated", "serious", "--calibration LANE"),
    "do not look raw": ("not_raw", "caution", ""),
    "is left out": ("lane_left_out", "caution", ""),
    "swapped": ("swap", "caution", ""),
}


def migrate_description(about: dict[str, Any], version: int) -> dict[str, Any]:
    """Return the JSON part of a file as today's format would hold it."""
    if version == 1:  # It had no lots.
        about = about | {"lot": None, "replicate": None}
    if isinstance(priors := about["priors"], CountPriors) and version < 3:  # No background came from ligation.
        one_background = {"log_rho": Normal(0.0, 1e-6), "dispersion": float(about["background"][1])}
        about = about | {"priors": priors.replace(ligation=0.0, **one_background if version == 1 else {})}
    if version < 4:
        facts = [next((KINDS[words] for words in KINDS if words in text), ()) for text in about["warnings"]]
        warnings = [WarningMessage(text, *own) for text, own in zip(about["warnings"], facts, strict=True)]
        about = about | {"warnings": warnings, "kept": None, "removed": None, "is_migrated": False}
    if version == 4 and {"keep", "remove"} & set(about["settings"]):
        about = about | {"warnings": [*about["warnings"], WarningMessage(PARTIAL_EFFECTS, "fit_again", "serious")]}
    return about


def _todays_parameters(record: Record) -> Draws:
    """Return the draws of an earlier count model as those of today's model without factors.

    Its phi held the level that the regular genes share, its "lam_shift" held the lots' effects, and its housekeepers'
    SDs were measured from that phi.
    """
    old, study, tables = record.flat() | record.derived, record.study, record.tables
    samples = np.unique(study.sample_codes, return_index=True)[1]
    level = old.get("shared_level", np.zeros_like(old["phi"]))
    found = {"phi": old["phi"] - level}
    if "lam_shift" in old and "lot_effect" in old:
        found["lot_shift"] = old["lam_shift"] - old["lot_effect"]
    if "cohort_mean" not in old:
        d = old.get("d_gene", np.zeros_like(old["lam"]))
        found["cohort_mean"] = tables["mean"].mean(axis=0) - (d - d.mean(axis=0))
    if "noise_trend" in record.idata.get("constant_data", ()):  # It was the slope of the log of a variance.
        found["lane_noise_slope"] = np.full(len(level), float(record.idata["constant_data"]["noise_trend"][1]) / 2)
    if choose_reference(study.data, record.settings.get("relative_to")).uses_housekeepers:
        found["sample_level"] = level[:, samples]
        found["sigma_level"] = np.maximum(level.std(axis=1) / np.sqrt(2), LEAST_LEVEL_SCALE)
        if "shared_level" in old and "cohort_mean" not in old:
            found["sigma_gene"] = np.where(study.housekeeping, record.spread(), old["sigma_gene"])
    return found


def migrate_record(record: Record, version: int) -> Record:
    """Return a fit whose values and posterior are as they were saved, with today's parameters derived from them."""
    if version >= 4 or not record.model.models_background or not {"phi", "lam"} <= {*record.posterior, *record.derived}:
        return record
    return replace(record, derived=record.derived | _todays_parameters(record), is_migrated=True)
