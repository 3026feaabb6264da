"""The report of a fit, written for the person who ran the samples."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc import plots
from rcrnorm_pymc.controls.detection import genes_at_background, unusable_lanes
from rcrnorm_pymc.controls.plate import is_plexset
from rcrnorm_pymc.errors import WarningMessage, as_message, listed
from rcrnorm_pymc.inference.results.fit import Fit
from rcrnorm_pymc.inference.results.scores import Scores
from rcrnorm_pymc.model.expression import LOG2_OF_10
from rcrnorm_pymc.plots.parameters import MEANINGS
from rcrnorm_pymc.plots.quality import control_counts, lane_checks, plate
from rcrnorm_pymc.plots.signatures import MOST_PANELS, chosen_sets, grouping, score_panels, title_of_chosen
from rcrnorm_pymc.plots.structure import associations
from rcrnorm_pymc.plots.values import log2_counts
from rcrnorm_pymc.quality.checks import Quality
from rcrnorm_pymc.quality.first_lanes import first_lanes
from rcrnorm_pymc.quality.structure import replicate_agreement
from rcrnorm_pymc.report.lanes import triage
from rcrnorm_pymc.report.methods import account_of_lanes, lanes_read
from rcrnorm_pymc.report.page import Cell, render
from rcrnorm_pymc.report.pictures import Drawings, marking, pictures
from rcrnorm_pymc.report.search import NEARLY_ZERO, NO_INTERVALS, has_sound_intervals, search_data
from rcrnorm_pymc.report.verdict import verdict

ROLES = {"keep_effect": "kept in the values", "remove_effect": "removed from the values"}
NAMED_GENES = 5


class CovariateEffects(NamedTuple):
    """A `summary` with a row for each column of the formulas, and each gene's log2 effects `by_gene`."""

    summary: pd.DataFrame
    by_gene: pd.DataFrame


def covariate_effects(fit: Fit) -> CovariateEffects | None:
    """Return the effects of the fit's formulas, if it has any."""
    posterior, rows, means = fit.idata["posterior"], {}, {}
    for name in (name for name in ROLES if name in posterior):
        effects = LOG2_OF_10 * posterior[name]
        for column in effects[effects.dims[2]].to_numpy():
            draws = effects.sel({effects.dims[2]: column})
            lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
            means[column] = mean = draws.mean(("chain", "draw")).to_series()
            is_clear = (lower > 0) | (upper < 0)
            rows[column] = {
                "role": ROLES[name],
                "median size of a gene's log2 effect": mean.abs().median(),
                "genes whose 95% interval excludes 0": int(is_clear.sum()),
                "the largest of those": listed(mean[is_clear].abs().nlargest(NAMED_GENES).index),
            }
    return CovariateEffects(pd.DataFrame.from_dict(rows, orient="index"), pd.DataFrame(means)) if rows else None


RUN_ATTRIBUTES = {"CartridgeID": "cartridge", "GeneRLF": "CodeSet (GeneRLF)", "Date": "date", "ProbeSet": "probe set"}
# The titles of the tables' columns, where a name with spaces for its underscores would not do.
TITLES = {
    "pos_e": "0.5 fM positive",
    "detection_limit": "limit of detection",
    "detected": "share detected",
    "sd": "SD",
    "vote": "weight",
    "lanes_at_background": "share of lanes at background",
    "ess_bulk": "bulk ESS",
    "ess_tail": "tail ESS",
    "r_hat": "R-hat",
}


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
            found.append(f"These were given little or no weight: {', '.join(table.index[~table['trusted']])}.")
    return found


def _titled(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: TITLES.get(name, name.replace("_", " ")))


def _figures(
    fit: Fit, quality: Quality, counts: pd.DataFrame, scores: Scores | None, colors: list[str], flagged: dict[str, str]
) -> Drawings:
    """Return the figures, under the names that the template and the saved files have. The slowest come first."""
    data, lanes, draws, color = fit.data, counts.columns, fit._record.loading(), next(iter(colors), None)
    loading = None if draws is None else draws.mean(("chain", "draw")).to_series()
    figures: Drawings = {
        "Quality checks": partial(lane_checks, data, quality, loading),
        "Counts of the controls": partial(control_counts, data, quality),
    }
    if fit._record.has_residuals:
        figures["Residuals"] = partial(plots.check, fit, color)
    if data.has_titration:
        figures["Raw counts and controls"] = partial(plots.explore, data)
    if scores:
        sets = chosen_sets(scores, None, MOST_PANELS)
        shown = scores if has_sound_intervals(fit) else replace(scores, sd=0 * scores.sd)
        title = title_of_chosen(scores, sets)
        figures["Scores of gene sets"] = partial(score_panels, shown, sets, grouping(data, color), title, flagged)
    if len(lanes) >= 3:
        columns = ({} if loading is None else {"loading": loading}) | _columns(fit, lanes)
        tables = {"Raw counts": log2_counts(data.genes[lanes]).to_numpy(), "Normalized": log2_counts(counts).to_numpy()}
        figures["Heat map of the genes that vary most"] = marking(partial(plots.heatmap, fit, color=colors), flagged)
        figures["Before and after normalizing"] = marking(partial(plots.before_after, fit, color), flagged)
        figures["What the principal components go with"] = partial(associations, tables, columns)
        if data.housekeeping.any():
            figures["Housekeepers"] = partial(plots.housekeepers, fit)
        if scores and len(scores.values) > 1:
            figures["Heat map of gene sets"] = marking(partial(plots.heatmap, scores, color=colors), flagged)
    if is_plexset(data):
        figures["Plate"] = marking(partial(plate, data, quality), flagged)
    if data.has_titration and {"a", "b"} <= set(fit.idata["posterior"]):
        figures["Calibration lines"] = partial(plots.calibration, fit)
    return figures | {"Posterior densities": partial(plots.posterior, fit)}


def _columns(fit: Fit, lanes: pd.Index) -> dict[str, pd.Series]:
    """Return what is known of the lanes: how they were run, and the sample sheet."""
    data, named = fit.data, [*filter(None, [fit.settings.get("batch")]), *fit.data.samples]
    columns = {label: data.column(name)[lanes] for name, label in RUN_ATTRIBUTES.items() if name in data.attributes}
    return columns | {
        name: data.column(name)[lanes] for name in named if name not in RUN_ATTRIBUTES or name in data.samples
    }


def _search(
    fit: Fit, counts: pd.DataFrame, scores: Scores | None, colors: list[str], flagged: dict[str, str]
) -> dict[str, Any]:
    columns = {name: fit.data.column(name) for name in colors} | _columns(fit, counts.columns)
    groupings = {name: column.to_frame() for name, column in columns.items() if column.nunique() > 1}
    return search_data(fit, counts.columns, scores, groupings, flagged, {})


def _replicates(fit: Fit, counts: pd.DataFrame, log10_sd: pd.DataFrame) -> pd.DataFrame:
    """Compare replicates by their own measurements. Their posterior values are shared, and would always agree."""
    if (sample := fit._record.study.replicate) is None or len(counts) < 3:
        return pd.DataFrame()
    return replicate_agreement(np.log10(counts.clip(lower=NEARLY_ZERO)), log10_sd, sample)


def _checks(quality: Quality) -> pd.DataFrame:
    """Return the checks of each lane, with the lanes that fail first."""
    table = quality.lanes.iloc[quality.lanes["passed"].argsort(kind="stable")]
    missed = {name: table[name].str.replace(" ", ", ").str.replace("_", " ") for name in ("failed", "flagged")}
    unused = ["passed", "left_out", *["flagged"] * bool(table["flagged"].eq("").all())]
    return _titled(table.assign(**missed).drop(columns=unused).dropna(axis=1, how="all"))


def _warnings(fit: Fit) -> list[WarningMessage]:
    """Return the fit's warnings. Those of an old saved fit have no kinds, but the fit knows whether it converged."""
    found = [as_message(warning) for warning in fit.warnings]
    if fit.converged or any(warning.kind == "not_converged" for warning in found):
        return found
    return [WarningMessage("The chains did not pass the checks of convergence.", "not_converged", "serious"), *found]


def normalization_page(fit: Fit, quality: Quality, scores: Scores | None, color: str | None) -> str:
    """Return the page."""
    data, settings, counts = fit.data, fit.settings, fit.normalized_counts().dropna(axis=1, how="all")
    sheet, warnings = data.samples, _warnings(fit)
    with_groups = [name for name in sheet if 2 <= sheet[name].nunique() <= min(7, len(sheet) - 1)]
    colors = list(dict.fromkeys([*filter(None, [color]), *with_groups]))
    lanes = triage(data, quality, counts.columns)
    reasons = unusable_lanes(data)
    left_out = {lane: reasons.get(lane, "no values could be estimated") for lane in data.lanes if lane not in counts}
    log10_sd, is_faint = np.log10(2) * fit.normalized_counts_sd(), genes_at_background(data.select(counts.columns))
    summary = fit.summary()
    if "mixed" in summary:
        summary["mixed"] = summary["mixed"].map({1: True, 0: False})
    summary["r_hat"] = summary["r_hat"].map(lambda r_hat: Cell(f"{r_hat:.3f}"), na_action="ignore")
    summary.insert(0, "meaning", [MEANINGS.get(name, "") for name in summary.index])
    return render(
        "normalization",
        fit=fit,
        model=fit._record.model,
        is_extension=fit._record.kappa is not None or "base" in settings,
        verdict=verdict(warnings, lanes, "values"),
        warnings=warnings,
        notes=[as_message(note) for note in fit.notes],
        without_intervals="" if has_sound_intervals(fit) else NO_INTERVALS,
        lanes=lanes,
        fitted=counts.shape[1],
        lanes_read=lanes_read(data),
        first_lanes=first_lanes(data),
        account_of_lanes=account_of_lanes(data, quality, lanes, left_out),
        from_housekeepers=settings.get("relative_to") == "housekeepers",
        findings=housekeeper_findings(fit),
        housekeepers=_titled(fit.housekeepers()),
        quality=quality,
        checks=_checks(quality),
        faint=list(data.genes.index[is_faint]),
        replicates=_replicates(fit, counts[~is_faint], log10_sd[~is_faint]),
        folds=[10 ** (1.96 * float(sd.stack().median())) for sd in (log10_sd, fit.expression_sd())],
        covariates=covariate_effects(fit),
        summary=_titled(summary),
        convergence_rule=fit._record.model.convergence_rule(settings["sampler"]),
        scores=scores,
        search=_search(fit, counts, scores, colors, lanes.flagged()),
        versions=settings.pop("versions"),
        settings=settings,
        # These come last. They take all cores, and until then another one writes the command's files.
        figures=pictures(_figures(fit, quality, counts, scores, colors, lanes.flagged())),
    )
