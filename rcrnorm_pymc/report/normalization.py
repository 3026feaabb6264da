"""The report of a fit, written for the person who ran the samples."""

import pandas as pd

from rcrnorm_pymc import plots
from rcrnorm_pymc.data.least_squares import transformed
from rcrnorm_pymc.data.quality import Quality
from rcrnorm_pymc.data.structure import replicate_agreement
from rcrnorm_pymc.inference.result import Fit
from rcrnorm_pymc.plots.quality import control_counts, lane_checks
from rcrnorm_pymc.plots.structure import associations, heatmap
from rcrnorm_pymc.report.lanes import mislabelled, triage
from rcrnorm_pymc.report.page import image, render
from rcrnorm_pymc.report.verdict import verdict

RUN_ATTRIBUTES = {"CartridgeID": "cartridge", "GeneRLF": "CodeSet (GeneRLF)", "Date": "date"}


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


def _figures(fit: Fit, quality: Quality, values: pd.DataFrame, color: str | None) -> dict[str, str]:
    data, posterior, lanes = fit.data, fit.idata["posterior"], values.columns
    draws = fit._record.loading()
    loading = None if draws is None else draws.mean(("chain", "draw")).to_series()
    figures = {
        "checks": image(lane_checks(data, quality, loading)),
        "controls": image(control_counts(data, quality)),
        "explore": image(plots.explore(data)),
        "posterior": image(plots.posterior(fit)),
    }
    if {"a", "b"} <= set(posterior):
        figures["calibration"] = image(plots.calibration(fit))
    if len(lanes) >= 3:
        columns = {} if loading is None else {"loading": loading}
        columns |= {
            label: data.column(name)[lanes] for name, label in RUN_ATTRIBUTES.items() if name in data.attributes
        }
        named = [*filter(None, [fit.settings.get("batch")]), *data.samples]
        columns |= {
            name: data.column(name)[lanes] for name in named if name not in RUN_ATTRIBUTES or name in data.samples
        }
        tables = {"Raw counts": transformed(data.genes[lanes]), "Normalized": values.to_numpy()}
        if data.housekeeping.any():
            figures["housekeepers"] = image(plots.housekeepers(fit))
        figures["before_after"] = image(plots.before_after(fit, color))
        figures["associations"] = image(associations(tables, columns))
        figures["heatmap"] = image(heatmap(values, None if color is None else data.column(color)))
        figures["gene"] = image(plots.gene(fit, values.std(axis=1).idxmax(), color))
    return figures


def normalization_page(fit: Fit, quality: Quality, color: str | None) -> str:
    """Return the page."""
    sheet, settings, values = fit.data.samples, fit.settings, fit.expression().dropna(axis=1, how="all")
    color = color or next((name for name in sheet if 2 <= sheet[name].nunique() <= min(7, len(sheet) - 1)), None)
    lanes, odd, sample = triage(fit.data, quality, values), mislabelled(fit.data, values), fit._record.study.replicate
    relative_sd = fit.expression_sd(relative=True)
    failed_first = quality.lanes.iloc[quality.lanes["passed"].argsort(kind="stable")]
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
        figures=_figures(fit, quality, values, color),
        versions=settings.pop("versions"),
        settings=settings,
    )
