"""`write_report`: one page that needs no network."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.inference.results.fit import Fit
from rcrnorm_pymc.inference.results.scores import Scores
from rcrnorm_pymc.io.writing import staged
from rcrnorm_pymc.quality.checks import Quality, qc
from rcrnorm_pymc.report.differential import differential_page
from rcrnorm_pymc.report.normalization import normalization_page

if TYPE_CHECKING:
    from rcrnorm_pymc.contrasts.result import Differential


def write_report(
    fit: Fit | Differential,
    path: str | PathLike[str],
    *,
    quality: Quality | None = None,
    color: str | None = None,
    scores: Scores | None = None,
) -> None:
    """Write a report as one self-contained HTML page.

    Parameters
    ----------
    fit : Fit or Differential
        The result of `fit` or of `differential`.
    path : path
        The file to write.
    quality : Quality, optional
        Default: ``qc(fit.data)``.
    color : str, optional
        The column of the sample sheet, or the RCC attribute, that colours a fit's plots. Default: the first column
        with 2 to 7 groups.
    scores : Scores, optional
        The scores of gene sets to show in a fit's report, from `Fit.scores`. A `Differential` brings its own.
    """
    if (data := getattr(fit, "data", None)) is None:
        raise InputError(f"A report needs the result of fit or of differential, and this is a {type(fit).__name__}.")
    quality = quality or qc(data)
    if scores is not None and not (isinstance(scores, Scores) and scores.data.genes.equals(data.genes)):
        raise InputError("These are not the scores of this fit. Give scores=fit.scores(sets).")
    page = (
        normalization_page(fit, quality, scores, color)
        if isinstance(fit, Fit)
        else differential_page(fit, data, quality)
    )
    with staged(Path(path).parent) as folder:
        (folder / Path(path).name).write_text(page, "utf-8", errors="replace")
