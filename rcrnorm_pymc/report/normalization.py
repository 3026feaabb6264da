"""The report of a fit, written for the person who ran the samples."""

from functools import partial
from typing import Any

import pandas as pd

from rcrnorm_pymc import plots
from rcrnorm_pymc.data.least_squares import transformed
from rcrnorm_pymc.data.plate import is_plexset
from rcrnorm_pymc.data.quality import Quality
from rcrnorm_pymc.data.structure import replicate_agreement
from rcrnorm_pymc.inference import diagnostics
from rcrnorm_pymc.inference.result import Fit
from rcrnorm_pymc.inference.scores import Scores
from rcrnorm_pymc.plots.plate import plate
from rcrnorm_pymc.plots.quality import control_counts, lane_checks
from rcrnorm_pymc.plots.structure import associations
from rcrnorm_pymc.report.lanes import mislabelled, triage
from rcrnorm_pymc.report.page import Drawings, pictures, render
from rcrnorm_pymc.report.search import Searchable, search_data, set_members
from rcrnorm_pymc.report.verdict import verdict

RUN_ATTRIBUTES = {"CartridgeID": "cartridge", "GeneRLF": "CodeSet (GeneRLF)", "Date": "date", "ProbeSet": "probe set"}


def housekeeper_findings(fit: Fit) -> list[str]:
    """Return what is wrong with the housekeepers, and which were trusted, in sentences."""
    table, posterior, found = fit.housekeepers(), fit.idata["posterior"], []
    if {"sigma_kappa_hk", "sigma_kappa"} <= set(posterior):
        own, regular = (float(posterior[name].median()) for name in ("sigma_kappa_hk", "sigma_kappa"))
        if own >= regular:
            found.append(f"The housekeepers vary no less than the regular genes (SD {own:.2f} against {regular:.2f}).")
    for column, fault in (("unstable", "vary more than a regular gene"), ("at_background", "lie at background")):
        if table[column].any():
            found.append(f"These housekeepers {fault}: {', '.join(table.index[table[column]])}.")
    if "trusted" in table:
        found.append(f"These housekeepers were trusted: {', '.join(table.index[table['trusted']])}.")
        if not table["trusted"].all():
            found.append(f"These had little or no vote: {', '.join(table.index[~table['trusted']])}.")
    return found


def _figures(fit: Fit, quality: Quality, values: pd.DataFrame, scores: Scores | None, color: str | None) -> Drawings:
    data, lanes, draws = fit.data, values.columns, fit._record.loading()
    loading = None if draws is None else draws.mean(("chain", "draw")).to_series()
    figures: Drawings = {
        "checks": partial(lane_checks, data, quality, loading),
        "controls": partial(control_counts, data, quality),
        "posterior": partial(plots.posterior, fit),
    }
    if is_plexset(data):
        figures["plate"] = partial(plate, data, quality)
    if data.has_titration:
        figures["explore"] = partial(plots.explore, data)
    if data.has_titration and {"a", "b"} <= set(fit.idata["posterior"]):
        figures["calibration"] = partial(plots.calibration, fit)
    if scores:
        figures["scores"] = partial(plots.score, scores, by=color)
    if len(lanes) >= 3:
        columns = ({} if loading is None else {"loading": loading}) | _columns(fit, lanes)
        tables = {"Raw counts": transformed(data.genes[lanes]), "Normalized": values.to_numpy()}
        if data.housekeeping.any():
            figures["housekeepers"] = partial(plots.housekeepers, fit)
        figures["before_after"] = partial(plots.before_after, fit, color)
        figures["associations"] = partial(associations, tables, columns)
        figures["heatmap"] = partial(plots.heatmap, fit, color=color)
        figures["gene"] = partial(plots.gene, fit, values.std(axis=1).idxmax(), color)
        if scores and len(scores.values) > 1:
            figures["score_heatmap"] = partial(plots.heatmap, scores, color=color)
    return figures


def _columns(fit: Fit, lanes: pd.Index) -> dict[str, pd.Series]:
    """Return what is known of the lanes: how they were run, and the sample sheet."""
    data, named = fit.data, [*filter(None, [fit.settings.get("batch")]), *fit.data.samples]
    columns = {label: data.column(name)[lanes] for name, label in RUN_ATTRIBUTES.items() if name in data.attributes}
    return columns | {
        name: data.column(name)[lanes] for name in named if name not in RUN_ATTRIBUTES or name in data.samples
    }


def _search(fit: Fit, values: pd.DataFrame, scores: Scores | None, color: str | None) -> dict[str, Any]:
    tables = [Searchable("gene", values, fit.expression_sd(relative=True), fit._record.study.unit, {})]
    if scores:
        tables.append(Searchable("set", scores.values, scores.sd, "score, in log2", set_members(scores)))
    columns = ({} if color is None else {color: fit.data.column(color)}) | _columns(fit, values.columns)
    return search_data(tables, {name: column.to_frame() for name, column in columns.items() if column.nunique() > 1})


def normalization_page(fit: Fit, quality: Quality, scores: Scores | None, color: str | None) -> str:
    """Return the page."""
    sheet, settings, values = fit.data.samples, fit.settings, fit.expression().dropna(axis=1, how="all")
    color = color or next((name for name in sheet if 2 <= sheet[name].nunique() <= min(7, len(sheet) - 1)), None)
    lanes, odd, sample = triage(fit.data, quality, values), mislabelled(fit.data, values), fit._record.study.replicate
    relative_sd = fit.expression_sd(relative=True)
    failed_first = quality.lanes.iloc[quality.lanes["passed"].argsort(kind="stable")]
    rule = diagnostics
    return render(
        "normalization",
        fit=fit,
        model=fit._record.model,
        is_extension=fit._record.kappa is not None or "base" in settings,
        verdict=verdict(fit, lanes, odd),
        lanes=lanes,
        fitted=values.shape[1],
        from_housekeepers=settings.get("relative_to") == "housekeepers",
        findings=housekeeper_findings(fit),
        quality=quality,
        checks=failed_first.drop(columns=["passed", "left_out"]).dropna(axis=1, how="all"),
        weak=list(quality.genes.index[~quality.genes["passed"]]),
        replicates=pd.DataFrame() if sample is None else replicate_agreement(values, relative_sd, sample),
        folds=[10 ** (1.96 * float(sd.stack().median())) for sd in (relative_sd, fit.expression_sd())],
        summary=fit.summary(),
        limits=(rule.MAX_R_HAT, rule.MIN_ESS),
        figures=pictures(_figures(fit, quality, values, scores, color)),
        scores=scores,
        search=_search(fit, values, scores, color),
        versions=settings.pop("versions"),
        settings=settings,
    )
