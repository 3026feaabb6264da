"""Normalize new lanes against a cohort's fit, which they do not change."""

from dataclasses import replace

import numpy as np
import xarray as xr

from rcrnorm_pymc.controls.detection import left_out_warnings, unusable_lanes
from rcrnorm_pymc.controls.least_squares import TRANSFORMS, transformed
from rcrnorm_pymc.controls.negatives import estimate_background
from rcrnorm_pymc.count_model.model.formulas import columns_of_new_lanes
from rcrnorm_pymc.data.counts import SEE_MESSAGE, Counts, as_labels
from rcrnorm_pymc.errors import InputError, WarningMessage, as_message, listed
from rcrnorm_pymc.inference.results.record import Record, dims_of, labelled
from rcrnorm_pymc.model.expression import evenly
from rcrnorm_pymc.model.interface import Reference
from rcrnorm_pymc.quality.checks import data_warnings
from rcrnorm_pymc.study import Options, Study, with_labels

TIMES_THE_USUAL_DISTANCE = 3.0
LEAST_LOADING_MARGIN = 0.3  # A factor of 2 in RNA.


def _correlations(y: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """Return each lane's correlation over genes with its column of `profile`. A constant lane has 0."""
    u, v = y - y.mean(axis=0), profile - profile.mean(axis=0)
    return (u * v).sum(axis=0) / np.maximum(np.sqrt((u * u).sum(axis=0) * (v * v).sum(axis=0)), 1e-12)


def unlike_cohort(new: Counts, cohort: Counts) -> list[str]:
    """Warn of lanes whose genes follow the cohort's average profile much less than the cohort's own lanes do."""
    y = transformed(cohort.genes)
    total = y.sum(axis=1, keepdims=True)
    own, found = _correlations(y, total - y), _correlations(transformed(new.genes), total)
    usual = np.quantile(own, 0.1)
    odd = (1 - found > TIMES_THE_USUAL_DISTANCE * (1 - usual) + 0.01) | (found < min(own.min(), usual / 2))
    if not odd.any():
        return []
    text = (
        f"These lanes are unlike the reference: {listed(new.lanes[odd])}. Their genes correlate with the reference's "
        f"average at as little as {found[odd].min():.2f}, where its own lanes have about {np.median(own):.2f}. Check "
        "that each is the same kind of sample, and that its genes are in the right rows."
    )
    return [WarningMessage(text, "unlike_reference")]


def unusual_loading(phi: xr.DataArray | None, cohort_phi: xr.DataArray | None) -> list[str]:
    """Warn of lanes with far more or far less RNA than any lane of the cohort."""
    if phi is None or cohort_phi is None:
        return []
    new, own = (values.mean(("chain", "draw")).to_series() for values in (phi, cohort_phi))
    margin, found = max(own.std(), LEAST_LOADING_MARGIN), list[str]()
    for beyond, words in ((own.min() - new, "less"), (new - own.max(), "more")):
        if (beyond > margin).any():
            text = (
                f"These lanes have a loading far outside the reference's range: {listed(new.index[beyond > margin])}. "
                f"They have up to {10 ** beyond.max():.0f} times {words} RNA than any of its lanes, so treat their "
                "values with caution."
            )
            found.append(WarningMessage(text, "unlike_reference"))
    return found


def other_codeset(new: Counts, cohort: Counts) -> list[str]:
    """Warn of lanes whose RCC files name a CodeSet that no lane of the cohort has."""
    if "GeneRLF" not in new.attributes or "GeneRLF" not in cohort.attributes:
        return []
    codeset, known = new.column("GeneRLF").dropna(), cohort.column("GeneRLF").dropna()
    other = codeset[~codeset.isin(known)]
    if other.empty or known.empty:
        return []
    text = (
        f"These lanes were run on another CodeSet ({listed(other.unique())}) than the reference, and that was not "
        f"corrected: {listed(other.index)}. With a reference of the counts model, give --batch GeneRLF and "
        "--replicates."
    )
    return [WarningMessage(text, "other_codeset")]


EARLIER_RELEASE = (
    "The reference was fitted by an earlier release, whose count model had no latent factors. The new lanes follow "
    "today's model with that fit's parameters. For the best values, fit the cohort again."
)


def _same_panel(new: Counts, cohort: Counts) -> Counts:
    """Return the new lanes with the cohort's probes in the cohort's order, or refuse another panel."""
    tables = {}
    if not cohort.has_titration:  # The reference has no use for controls that it lacks.
        new = replace(
            new, positive=new.positive.iloc[:0], negative=new.negative.iloc[: None if len(cohort.negative) else 0]
        )
    for name in ("positive", "negative", "genes"):
        ours, theirs = getattr(cohort, name), getattr(new, name)
        suffix = rf"(?i)({SEE_MESSAGE.pattern})?\s*$" if name == "genes" else r"\(.*\)\s*$"
        wanted, given = (table.index.str.replace(suffix, "", regex=True) for table in (ours, theirs))
        if wanted.has_duplicates or given.has_duplicates:
            wanted, given = ours.index, theirs.index
        if set(wanted) != set(given):
            raise InputError(
                f"{new.source}: this is another panel than the reference's; only one of them has "
                f"{listed(sorted(set(wanted) ^ set(given)))}. Use a reference fit of the same panel."
            )
        rows = given.get_indexer(wanted)
        tables[name] = theirs.iloc[rows].set_axis(ours.index)
        if name == "positive" and not np.allclose(new.concentration.iloc[rows], cohort.concentration):
            raise InputError(f"{new.source}: the positives' concentrations differ from the reference's. Check them.")
    return replace(new, **tables, concentration=cohort.concentration, housekeeping=cohort.housekeeping)


def _study_of(data: Counts, cohort: Record) -> Study:
    """Return the usable new lanes as the cohort's model sees them."""
    unusable = unusable_lanes(data, cohort.study.data)
    if len(unusable) == len(data.lanes):
        reasons = listed(map(": ".join, unusable.items()), 3)
        raise InputError(f"{data.source}: no lane can be used ({reasons}). Run it again.")
    kept = data.select(lane for lane in data.lanes if lane not in unusable)
    tables = (kept.positive, kept.negative, kept.genes)
    y_pos, y_neg, y_gene = (transformed(table, cohort.settings["transform"]).T for table in tables)
    background = estimate_background(kept, cohort.study.data)
    return Study(kept, y_pos, y_neg, y_gene, cohort.study.priors, background, relative_to=cohort.study.relative_to)


def _label(cohort: Record, study: Study, batch: str | None, replicates: str | None) -> tuple[Study, Study]:
    """Return the cohort's study and the new one, with lots and replicates. The defaults are the cohort's columns."""
    old, own_batch, own_replicates = cohort.study, cohort.settings.get("batch"), cohort.settings.get("replicates")
    if batch is None and (old.lot_codes.any() or _has(study.data, own_batch)):
        batch = own_batch
        if not _has(study.data, batch):
            raise InputError(
                f"{study.data.source}: the reference was corrected for {batch}, so each new lane needs that column "
                "too. Give it in a sample sheet (--samples)."
            )
    if replicates is None and _has(study.data, own_replicates):
        replicates = own_replicates
    if batch is None and replicates is None:
        return old, study
    if not cohort.model.corrects_lots:
        cohort.model.with_options(study, Options(batch, replicates))  # Refuses them.
    if batch is not None and old.lot is None and _has(old.data, batch):
        old = replace(old, lot=as_labels(old.data.column(batch)).fillna(""))
    study = with_labels(study, batch, replicates)
    if study.replicate is not None:
        labels = as_labels(old.data.column(replicates)) if replicates and _has(old.data, replicates) else old.replicate
        # A bridge may also be named by its lane in the cohort.
        names = old.data.lanes.to_series().astype(object)
        labels = names if labels is None else labels.fillna(names)
        named = study.replicate.isin(names) & ~study.replicate.isin(labels)
        study = replace(study, replicate=study.replicate.mask(named, study.replicate.map(labels)))
        old = replace(old, replicate=labels)
    return old, study


def _has(data: Counts, column: str | None) -> bool:
    return column in data.samples or column in data.attributes


def _with_formulas(cohort: Record, study: Study) -> Study:
    """Return the new lanes with the columns of the cohort's formulas. A kept one may be unknown, as a diagnosis is."""
    for verb, field in (("remove", "removed"), ("keep", "kept")):
        if formula := cohort.settings.get(verb):
            columns, notes, warnings = columns_of_new_lanes(cohort.study.data, verb, formula, study.data)
            study = replace(study, **{field: columns}).told(notes, warnings)
    return study


def _reference(cohort: Record, study: Study) -> Reference:
    """Return as many of the cohort's draws as a new lane needs, with each gene's mean over the cohort."""
    parameters, dims = cohort.parameters(), dims_of(cohort.model, cohort.study)
    number, most = len(parameters["lam"]), cohort.model.reference_draws(study)
    if "cohort_mean" in parameters:
        chosen = evenly(number, most)
        draws = {name: values[chosen] for name, values in parameters.items()}
    else:
        source = cohort.built_in_kappa()
        chosen = evenly(number, min(len(source.affordable()), most))
        means = [source.given(chunk, slice(None))["mean"].mean(axis=1) for chunk in source.chunks(chosen)]
        draws = {name: values[chosen] for name, values in parameters.items()} | {"cohort_mean": np.concatenate(means)}
    of_lanes = [name for name in draws if {"lane", "specimen"} & set(dims.get(name, ()))]
    return Reference(
        replace(study, replicate=cohort.study.replicate), draws, of_lanes, cohort.settings, study.replicate
    )


def _require_reference(cohort: Record) -> None:
    """Refuse a fit that new lanes cannot be normalized against."""
    settings = cohort.settings
    if block := settings.get("changed_block"):
        raise InputError(
            f"This model has its own {block} block, which does not say what to expect of a lane that it has not seen. "
            f"Fit all lanes together, or keep the {cohort.model.name} model's {block} block."
        )
    if cohort.kappa is not None and block is None:
        raise InputError("This extension was saved by an earlier release, and cannot be a reference. Fit it again.")
    if settings["transform"] not in TRANSFORMS or "reference" in settings:
        raise InputError(
            "A reference must be a cohort's own fit, with a named transform. Fit the cohort so, or all lanes together."
        )


def normalize_against(cohort: Record, new: Counts, seed: int, batch: str | None, replicates: str | None) -> Record:
    """Return the fit of new lanes, given the cohort's draws of all that lanes share."""
    settings, model = cohort.settings, cohort.model
    _require_reference(cohort)
    data = _same_panel(new, cohort.data)
    old, study = _label(cohort, _study_of(data, cohort), batch, replicates)
    found = model.new_lanes(_reference(cohort, old), _with_formulas(cohort, study), seed)
    study = found.study or study

    posterior = labelled({name: values[None] for name, values in found.draws.items()}, study, model)
    idata = xr.DataTree.from_dict({"posterior": posterior, "observed_data": model.observed(study)})
    columns = {"batch": study.lot, "replicates": study.replicate}
    settings = {key: value for key, value in settings.items() if key not in columns}
    settings |= {key: labels.name for key, labels in columns.items() if labels is not None}
    record = Record(model, data, study, idata, settings | {"reference": cohort.data.source, "random_seed": seed})
    record.cohort = cohort.about_cohort()
    record.tables = found.tables or record.kappa_given_draws().summarize()
    record.tables |= model.measurements(study, record.parameters(), record.spread(), 0.0)
    # The cohort's values come from all its draws, and these from a few. So they are measured from the cohort's means,
    # which takes the Monte Carlo error of the probes' effects out of any comparison with it.
    for name in {"mean", "measured"} & set(record.tables):
        record.tables[name] += cohort.tables["mean"].mean(axis=0) - found.draws["cohort_mean"].mean(axis=0)
    record.add_summaries()

    inherited = [message for message in map(as_message, cohort.warnings) if message.kind != "lane_left_out"]
    of_data = data_warnings(data, sets_are_corrected=study.lot is not None)
    left_out = left_out_warnings(data, old.data)
    record.warnings = (
        *unlike_cohort(study.data, old.data),
        *unusual_loading(record.loading(), cohort.loading()),
        *([] if study.lot is not None else other_codeset(study.data, old.data)),
        *study.warnings,
        *found.warnings,
        *(warning for warning in of_data if as_message(warning).kind != "lane_left_out"),
        *left_out,
        *(WarningMessage(f"In the reference fit: {text}", text.kind, text.severity) for text in inherited),
    )
    origin = f"Normalized against the {len(old.data.lanes)} lanes of {cohort.data.source}."
    record.notes = (
        *(note for note in data.notes if note not in of_data),
        origin,
        *([EARLIER_RELEASE] if cohort.is_migrated else []),
        *study.notes,
        *found.notes,
        *model.notes(study, record.posterior, record.tables),
    )
    return record
