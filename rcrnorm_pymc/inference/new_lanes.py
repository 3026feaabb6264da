"""Normalize new lanes against a cohort's fit, which they do not change."""

from dataclasses import replace

import numpy as np
import xarray as xr

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.least_squares import TRANSFORMS, left_out_warnings, transformed, unusable_lanes
from rcrnorm_pymc.data.negatives import estimate_background
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.inference.record import Record, labelled
from rcrnorm_pymc.model.expression import evenly
from rcrnorm_pymc.model.study import Study


def _same_panel(new: Counts, cohort: Counts) -> Counts:
    """Return the new lanes with the cohort's probes in the cohort's order, or refuse another panel."""
    tables = {}
    for name in ("positive", "negative", "genes"):
        ours, theirs = getattr(cohort, name), getattr(new, name)
        suffix = r"\s*$" if name == "genes" else r"\(.*\)\s*$"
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


def normalize_against(cohort: Record, new: Counts, seed: int) -> Record:
    """Return the fit of new lanes, each on its own, given the cohort's draws of all that lanes share."""
    settings, model = cohort.settings, cohort.model
    if cohort.kappa is not None or settings["transform"] not in TRANSFORMS or "reference" in settings:
        raise InputError(
            "A reference must be a cohort's own fit of the paper, anchored or counts model, with a named transform. "
            "Fit the cohort so, or fit all lanes together."
        )
    data = _same_panel(new, cohort.data)
    unusable = unusable_lanes(data)
    if len(unusable) == len(data.lanes):
        raise InputError(
            f"{data.source}: no lane can be used ({listed(map(': '.join, unusable.items()), 3)}). Run it again."
        )

    def study_of(lanes: list[str]) -> Study:
        kept = data.select(lanes)
        y_pos, y_neg, y_gene = (
            transformed(t, settings["transform"]).T for t in (kept.positive, kept.negative, kept.genes)
        )
        return replace(
            cohort.study,
            data=kept,
            y_pos=y_pos,
            y_neg=y_neg,
            y_gene=y_gene,
            background=estimate_background(kept, cohort.study.data),
        )

    source = cohort.kappa_given_draws()
    draws = evenly(source.draws, min(len(source.affordable()), model.reference_draws))
    shared = {name: values[draws] for name, values in source.parameters.items() if name not in ("a", "b", "phi")}
    shared["cohort_mean"] = np.concatenate(
        [source.given(c, slice(None))["mean"].mean(axis=1) for c in source.chunks(draws)]
    )

    study = study_of([lane for lane in data.lanes if lane not in unusable])
    draw_lane = model.new_lane_sampler(cohort.study, settings["transform"])
    # Each lane starts from the same seed, so its values do not depend on which others come with it.
    lanes = [draw_lane(np.random.default_rng(seed), study_of([name]), shared) for name in study.data.lanes]
    own = {name: np.hstack([lane[name] for lane in lanes]) for name in lanes[0]}
    posterior = labelled({name: values[None] for name, values in (shared | own).items()}, study, model)

    warnings = left_out_warnings(data)
    warnings += [f"In the reference fit: {warning}" for warning in cohort.warnings if not warning.startswith("Lane ")]
    notes = (*data.notes, f"Normalized against the {len(cohort.study.data.lanes)} lanes of {cohort.data.source}.")
    idata = xr.DataTree.from_dict({"posterior": posterior, "observed_data": model.observed(study)})
    settings = settings | {"reference": cohort.data.source, "random_seed": seed}
    record = Record(model, data, study, idata, settings, warnings=tuple(warnings), notes=notes)
    record.tables = record.kappa_given_draws().summarize()
    return record
