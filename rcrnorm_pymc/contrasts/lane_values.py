"""The lanes' own values, for plots and scores. They are those of an ordinary `Fit`, and no test depends on them."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from rcrnorm_pymc.controls.plate import Calibration, calibration_wells
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.gene_sets import SetChoice
from rcrnorm_pymc.errors import FitWarning, InputError, WarningMessage, as_message, listed
from rcrnorm_pymc.inference import fitting
from rcrnorm_pymc.inference.results.fit import Fit
from rcrnorm_pymc.inference.results.scores import Scores

DEFAULT_SEED = 1  # That of the command, so that Python gives the values of `rcrnorm normalize --model counts`.


@dataclass(eq=False)
class LaneValues:
    """The values of the `compared` lanes.

    They come from the user's `own_fit`. Without one, the count model is fitted to all of the `data`, with these
    `options`, when a value is first asked for. The tests have already given the warnings that are `said`.
    """

    data: Counts
    compared: Counts
    gene_sets: SetChoice | None
    own_fit: Fit | None
    options: dict[str, Any]
    said: tuple[str, ...]

    @cached_property
    def fit(self) -> Fit:
        """The fit behind all values."""
        if self.own_fit is not None:
            return self.own_fit
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # The tests have given most of them.
            fit = fitting.fit(self.data, "counts", **self.options)
        for warning in cautions_of(fit, self.said):
            warnings.warn(warning, FitWarning, skip_file_prefixes=(__file__.removesuffix("lane_values.py"),))
        return fit

    def _of_compared(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.loc[self.compared.genes.index, self.compared.lanes]

    @cached_property
    def normalized_counts(self) -> pd.DataFrame:
        """Gene x lane."""
        return self._of_compared(self.fit.normalized_counts())

    @cached_property
    def counting_sd(self) -> pd.DataFrame:
        """The SD of the log2 of each normalized count."""
        return self._of_compared(self.fit.normalized_counts_sd())

    @cached_property
    def scores(self) -> Scores | None:
        """The scores of any gene sets, with the sample sheet of the comparison."""
        if self.gene_sets is None:
            return None
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # The tests have given them.
            scores = self.fit.scores(self.gene_sets)
        tables = {name: getattr(scores, name)[self.compared.lanes] for name in ("values", "sd", "total_sd")}
        return replace(scores, **tables, data=self.compared)


def cautions_of(fit: Fit, said: Collection[str]) -> list[WarningMessage]:
    """Return the fit's warnings but those `said`, reworded so that nobody takes them for warnings about the tests."""
    start = "This concerns the lanes' normalized counts and scores, and not the tests."
    own = [as_message(warning) for warning in fit.warnings if warning not in said]
    return [WarningMessage(f"{start} {warning}", "lane_values", option=warning.option) for warning in own]


def check_fit(fit: object, compared: Counts, relative_to: str | None, calibration: Calibration) -> None:
    """Refuse a fit of other counts, or one that contradicts the options."""
    if not isinstance(fit, Fit):
        raise InputError(f"fit is a {type(fit).__name__}. Give the result of rcrnorm_pymc.fit or rcrnorm_pymc.load.")
    if fault := _other_counts(fit, compared) or _other_options(fit, relative_to, calibration):
        raise InputError(
            f"The fit of {fit.data.source} does not suit this comparison, because {fault}. Give a fit of the same "
            "counts with the same options, or leave the fit out (--fit), and one will be made."
        )


def _other_counts(fit: Fit, compared: Counts) -> str:
    """Return how the fit's counts differ from those that are compared. It may have further lanes."""
    theirs, genes = fit.data, compared.genes.index
    if len(absent := compared.lanes.difference(fit.normalized_counts().dropna(axis=1, how="all").columns, sort=False)):
        return f"it has no values for lane {listed(absent)}"
    if len(unshared := genes.symmetric_difference(theirs.genes.index)):
        return f"only one of the two has the genes {listed(unshared)}"
    if (differs := (theirs.genes.loc[genes, compared.lanes] != compared.genes).any()).any():
        return f"it has other counts in lane {listed(compared.lanes[differs])}"
    if (differs := theirs.housekeeping[genes] != compared.housekeeping).any():
        return f"only one of the two has the housekeepers {listed(genes[differs])}"
    return ""


def _other_options(fit: Fit, relative_to: str | None, calibration: Calibration) -> str:
    if relative_to not in (None, measured_from(fit)):
        return f"its values are measured from the {measured_from(fit)}, and you asked for the {relative_to}"
    if calibration is not None:
        asked = calibration_wells(fit.data, calibration).dropna().unique()
        if set(asked) != set(fit.settings.get("calibration", ())):
            return f"its probe sets were not calibrated with {listed(asked)}"
    return ""


def measured_from(fit: Fit) -> str:
    """Return whether a fit takes the "housekeepers" or the "panel" to be unchanged."""
    return str(fit.settings.get("relative_to", "panel"))


def notes_on_fit(fit: Fit, relative_to: str) -> list[str]:
    """Say where the values of a user's fit may look different from tests that are `relative_to` this."""
    settings = fit.settings
    notes = [f"The lanes' normalized counts and scores are those of the {settings['model']} fit that you gave."]
    if measured_from(fit) != relative_to:
        notes.append(
            f"That fit measures its values from the {measured_from(fit)}, but the tests measure changes from the "
            f"{relative_to}. So the plots of lanes can differ from the fold changes by a shift that all genes share."
        )
    if removed := [settings[name] for name in ("batch", "remove") if settings.get(name)]:
        notes.append(
            f"That fit takes the effects of {' and '.join(removed)} out of its values. The tests start from the raw "
            "counts, and allow only for the formula's columns and any calibration."
        )
    return notes
