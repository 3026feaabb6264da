"""Normalize new lanes against a cohort's fit, which they do not change."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rcrnorm_pymc import counting
from rcrnorm_pymc.background import estimate_background
from rcrnorm_pymc.counts import Counts
from rcrnorm_pymc.crude import TRANSFORMS, crude_estimates, lane_lines, transformed, unusable_lanes
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.expression import CountKappa, GaussianKappa, evenly
from rcrnorm_pymc.gibbs.collapsed import without_intercept
from rcrnorm_pymc.gibbs.conditionals import intercept
from rcrnorm_pymc.gibbs.draws import from_precision, slice_step, truncated_normal
from rcrnorm_pymc.gibbs.sums import Sums, point
from rcrnorm_pymc.kappa import marginal_variance
from rcrnorm_pymc.record import Record, labelled, observed
from rcrnorm_pymc.study import Study

type Draws = dict[str, np.ndarray]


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


def _draw_line(rng: np.random.Generator, p: dict[str, Any], x: Any, y: Any, noise: np.ndarray | float) -> Draws:
    """Draw a lane's line from its positives, once for each of the cohort's draws. `noise` adds to sigma_e^2."""
    weight = 1 / (p["sigma_e"][:, None] ** 2 + noise) * np.ones_like(x)
    t = Sums(*np.sum(np.array(point(x, y - p["d_pos"], weight)), axis=2))
    precision, linear = without_intercept(t, p["mu_a"], p["sigma_a"])
    b = rng.normal(*from_precision(precision + 1 / p["sigma_b"] ** 2, linear + p["mu_b"] / p["sigma_b"] ** 2))
    a = rng.normal(*intercept(t, b, p["mu_a"], p["sigma_a"]))
    return {"a": np.reshape(a, (-1, 1)), "b": np.reshape(b, (-1, 1))}


def _loading_given(y: np.ndarray, lane: Study, p: Draws) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and SD of a lane's phi given its genes' Y, for each draw."""
    draws = np.arange(len(p["a"]))
    expected, b, _, sigma, sigma_e = GaussianKappa(lane, p | {"phi": np.zeros_like(p["a"])}).terms(draws, slice(None))
    weight = b / marginal_variance(b, sigma, sigma_e)
    return from_precision((weight * b).sum(axis=(1, 2)), (weight * (y - expected)).sum(axis=(1, 2)))


def _gaussian_lane(rng: np.random.Generator, lane: Study, p: Draws, gene_means: np.ndarray, half: float) -> Draws:
    line = _draw_line(rng, p, lane.x_pos, lane.y_pos[0], 0.0)
    a, b = lane_lines(lane.y_pos.T, lane.x_pos)
    # The same prior as a lane of the cohort has: uniform around the crude estimate.
    crude = ((lane.y_gene[0] - a) / b - gene_means)[~lane.housekeeping].mean()
    normals = zip(*_loading_given(lane.y_gene, lane, p | line), strict=True)
    return line | {"phi": np.array([[truncated_normal(rng, normal, crude - half, crude + half)] for normal in normals])}


def _count_lane(rng: np.random.Generator, lane: Study, p: Draws) -> Draws:
    level = lane.background.level[0]
    centre, precision = np.array(
        [counting.normal_likeness(count, level, lane.background.dispersion) for count in lane.data.positive.iloc[:, 0]]
    ).T
    p = p | _draw_line(rng, p, lane.x_pos, centre, 1 / np.maximum(precision, 1e-9))
    start, width = _loading_given(np.log10(np.maximum(lane.data.genes.to_numpy().T - level, 1)), lane, p)
    p["phi"] = np.zeros_like(p["a"])
    kappa = CountKappa(lane, p)

    def log_density(phi: float, k: Any) -> float:
        p["phi"][k] = phi
        fit = kappa.integrals(np.array([k]), slice(None))[counting.LOG_LIKELIHOOD].sum()
        return float(fit - (phi / lane.priors.phi.sigma) ** 2 / 2)

    offset = 0.0  # From the Gaussian guess, which follows each new calibration.
    for k in range(len(start)):
        phi = start[k] + offset
        for _ in range(2 if k else 20):
            phi = slice_step(rng, log_density, phi, 6 * width[k], k)
        p["phi"][k], offset = phi, phi - start[k]
    return {name: p[name] for name in ("a", "b", "phi")}


def normalize_against(cohort: Record, new: Counts, seed: int) -> Record:
    """Return the fit of new lanes, each on its own, given the cohort's draws of all that lanes share."""
    settings, counts = cohort.settings, cohort.settings["likelihood"] == "counts"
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
    draws = evenly(source.draws, min(len(source.affordable()), 400 if counts else 2000))
    shared = {name: values[draws] for name, values in source.parameters.items() if name not in ("a", "b", "phi")}
    shared["cohort_mean"] = np.concatenate(
        [source.given(c, slice(None))["mean"].mean(axis=1) for c in source.chunks(draws)]
    )
    if not counts:
        gene_means = crude_estimates(cohort.study.data, settings["transform"]).x_gene.mean(axis=1)
        lower, upper = cohort.study.priors.phi.bounds(cohort.study.data.lanes)

    study, lanes = study_of([lane for lane in data.lanes if lane not in unusable]), []
    for name in study.data.lanes:
        rng, lane = np.random.default_rng(seed), study_of([name])  # So a lane's values do not depend on its batch.
        lanes.append(
            _count_lane(rng, lane, shared)
            if counts
            else _gaussian_lane(rng, lane, shared, gene_means, np.median(upper - lower) / 2)
        )
    own = {name: np.hstack([lane[name] for lane in lanes]) for name in lanes[0]}
    posterior = labelled({name: values[None] for name, values in (shared | own).items()}, study)

    warnings = [f"Lane {lane} is left out: {reason}." for lane, reason in unusable.items()]
    warnings += [f"In the reference fit: {warning}" for warning in cohort.warnings if not warning.startswith("Lane ")]
    notes = (*data.notes, f"Normalized against the {len(cohort.study.data.lanes)} lanes of {cohort.data.source}.")
    idata = xr.DataTree.from_dict({"posterior": posterior, "observed_data": observed(study, counts)})
    settings = settings | {"reference": cohort.data.source, "random_seed": seed}
    record = Record(data, study, idata, settings, warnings=tuple(warnings), notes=notes)
    record.tables = record.kappa_given_draws().summarize()
    return record
