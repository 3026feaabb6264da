"""``report.html``: one page that needs no network and opens with a verdict."""

import base64
import io
import warnings
from importlib.resources import files
from os import PathLike
from pathlib import Path

import jinja2
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from rcrnorm_pymc import plots
from rcrnorm_pymc.data.quality import Quality, qc
from rcrnorm_pymc.inference.result import Fit
from rcrnorm_pymc.io.writing import staged

REASONS = {
    "calibration": "cannot be calibrated",
    "imaging": "too few fields of view",
    "binding_density": "binding density out of range",
    "linearity": "positives not on a line",
    "detection_limit": "0.5 fM positive not above background",
    "positive_factor": "positives far from the other lanes'",
    "housekeeping_mean": "housekeepers low",
    "housekeeping_factor": "housekeepers far from the other lanes'",
    "signal": "genes at background",
}


def _image(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.set_dpi(100)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # A name in a script that the font lacks.
        FigureCanvasAgg(figure).print_png(buffer)  # savefig would draw it twice.
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        size = abs(value)
        return format(value, ",.0f" if size >= 10 or size == 0 else ".3f" if size >= 0.001 else ".4f")
    return str(value)


def housekeeper_findings(fit: Fit) -> list[str]:
    """Return what is wrong with the housekeepers, in sentences."""
    table, posterior, found = fit.housekeepers(), fit.idata["posterior"], []
    if {"sigma_kappa_hk", "sigma_kappa"} <= set(posterior):
        own, regular = (float(posterior[name].median()) for name in ("sigma_kappa_hk", "sigma_kappa"))
        if own >= regular:
            found.append(f"The housekeepers vary no less than the regular genes (SD {own:.2f} against {regular:.2f}).")
    for column, fault in (("unstable", "vary more than a regular gene"), ("at_background", "lie at background")):
        if table[column].any():
            found.append(f"These housekeepers {fault}: {', '.join(table.index[table[column]])}.")
    return found


def write_report(
    fit: Fit, path: str | PathLike[str], *, quality: Quality | None = None, color: str | None = None
) -> None:
    """Write a fit's report as one self-contained HTML page.

    Parameters
    ----------
    fit : Fit
        The fit.
    path : path
        The file to write.
    quality : Quality, optional
        Default: ``qc(fit.data)``.
    color : str, optional
        The sample-sheet column that colours the plots. Default: the first with 2 to 7 groups.
    """
    quality, sheet, posterior = quality or qc(fit.data), fit.data.samples, fit.idata["posterior"]
    color = color or next((name for name in sheet if 2 <= sheet[name].nunique() <= min(7, len(sheet) - 1)), None)
    expression = fit.expression().dropna(axis=1, how="all")
    figures = {"explore": _image(plots.explore(fit.data)), "posterior": _image(plots.posterior(fit))}
    if {"a", "b"} <= set(posterior):
        figures["calibration"] = _image(plots.calibration(fit))
    if expression.shape[1] >= 3:
        figures["before_after"] = _image(plots.before_after(fit, color))
        figures["gene"] = _image(plots.gene(fit, expression.std(axis=1).idxmax(), color))

    flagged = quality.lanes[~quality.lanes["passed"]]
    reasons = {
        lane: row.left_out or "; ".join(REASONS[check] for check in row.failed.split())
        for lane, row in flagged.iterrows()
    }
    settings = fit.settings
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["cell"] = _cell
    page = environment.from_string(
        files("rcrnorm_pymc").joinpath("report/templates/normalization.html.jinja").read_text("utf-8")
    ).render(
        fit=fit,
        has_background=fit._record.model.models_background,
        untrusted=not fit.converged or any("left its controls" in warning for warning in fit.warnings),
        reasons=reasons,
        fitted=set(expression.columns),
        findings=housekeeper_findings(fit),
        quality=quality,
        checks=quality.lanes.drop(columns=["passed", "left_out"])
        .dropna(axis=1, how="all")
        .iloc[quality.lanes["passed"].argsort(kind="stable")],
        weak=list(quality.genes.index[~quality.genes["passed"]]),
        sds=[float(fit.expression_sd(relative=relative).stack().median()) for relative in (False, True)],
        summary=fit.summary(),
        figures=figures,
        versions=settings.pop("versions"),
        settings=settings,
    )
    with staged(Path(path).parent) as folder:
        (folder / Path(path).name).write_text(page, "utf-8", errors="replace")
