"""Normalize new lanes against a cohort's fit of the count model, also on a lot that the cohort never saw."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rcrnorm_pymc.count_model.background import positive_offsets
from rcrnorm_pymc.count_model.expression import CountKappa
from rcrnorm_pymc.count_model.lane_noise import Trend
from rcrnorm_pymc.count_model.likelihood import normal_likeness
from rcrnorm_pymc.count_model.lots import Lanes, correct, gene_sd, lanes_of
from rcrnorm_pymc.count_model.shared_stage import levels_of_new_lanes
from rcrnorm_pymc.data.negatives import estimate_background
from rcrnorm_pymc.gibbs.draws import slice_step
from rcrnorm_pymc.gibbs.new_lane import draw_line, loading_given
from rcrnorm_pymc.model.interface import Draws, Outcome, Reference, each_lane
from rcrnorm_pymc.model.study import Study

UNKNOWN_LOT_SD = 0.15  # About how far a gene moves on a new lot, in log10, until the bridges say.
BY_LOT = ("lam_shift", "rho", "lot_effect")
COHORT = "(that of the reference)"


def _draw_lane(rng: np.random.Generator, lane: Study, p: Draws, offsets: np.ndarray | float) -> Draws:
    """Draw a, b and phi of one lane for each of the cohort's draws `p`. Its lot adds `offsets` to its positives."""
    level, count = lane.background.level[0], lane.data.genes.to_numpy().T
    own = {"phi": np.zeros((len(p["lam"]), 1))}
    if lane.data.has_titration:
        centre, precision = normal_likeness(lane.data.positive.to_numpy()[:, 0], level, lane.background.dispersion)
        own = draw_line(rng, p, lane.x_pos, centre - offsets, 1 / precision) | own
    p = p | own
    start, width = loading_given(np.log10(np.maximum(count - lane.gene_background, 1)), lane, p)
    kappa = CountKappa(lane, p)

    def log_density(phi: float, k: Any) -> float:
        p["phi"][k] = phi
        fit = kappa.integrals(np.array([k]), slice(None)).log_likelihood.sum()
        return float(fit - (phi / lane.priors.phi.sigma) ** 2 / 2)

    offset = 0.0  # From the Gaussian guess, which follows each new calibration.
    for k in range(len(start)):
        phi = start[k] + offset
        for _ in range(2 if k else 20):
            phi = slice_step(rng, log_density, phi, 6 * width[k], k)
        p["phi"][k], offset = phi, phi - start[k]
    return own


def _lot_parameters(reference: Reference, in_cohort: np.ndarray) -> Draws:
    """Return the draws that belong to the lot of some lanes of the cohort, or to an average lot if there are none."""
    p = reference.shared
    if "lam_shift" not in p:
        return {"rho": p["rho"]} if "rho" in p else {}
    if in_cohort.any():
        return {name: p[name][:, reference.study.lot_codes[in_cohort][0]] for name in BY_LOT}
    return {"rho": np.exp(np.log(p["rho"]).mean(axis=1))}


def normalize_lanes(reference: Reference, study: Study, seed: int) -> Outcome:
    """Return the draws of the new lanes, which have the cohort's background as a start."""
    cohort, lot = reference.study, study.lot_codes
    shared = {name: values for name, values in reference.shared.items() if name not in BY_LOT}
    level, by_lot, own, is_new = study.background.level.copy(), [], dict[str, np.ndarray](), []
    for k in range(lot.max() + 1):
        in_cohort = np.ones(len(cohort.y_gene), bool)
        if study.lot is not None:
            in_cohort = cohort.lot.to_numpy() == study.lot.unique()[k] if cohort.lot is not None else ~in_cohort
        is_new.append(not in_cohort.any())
        by_lot.append(_lot_parameters(reference, in_cohort))
        lanes = study.reordered(np.flatnonzero(lot == k))
        peers = lanes.data if is_new[k] else cohort.data.select(cohort.data.lanes[in_cohort])
        level[lot == k] = estimate_background(lanes.data, peers).level
        lanes = replace(lanes, background=study.background._replace(level=level[lot == k]))
        p = shared | by_lot[k] | {"sigma_gene": np.hypot(shared["sigma_gene"], UNKNOWN_LOT_SD * is_new[k])}
        offsets = positive_offsets(cohort)[in_cohort][0] if "lam_shift" in by_lot[k] else 0.0
        for name, values in each_lane(lanes, seed, partial(_draw_lane, p=p, offsets=offsets)).items():
            own.setdefault(name, np.empty((len(values), len(lot))))[:, lot == k] = values

    study = replace(study, background=study.background._replace(level=level))
    if study.lot is None:
        draws = shared | own | by_lot[0]
    else:
        absent = {"lam_shift": 0 * shared["lam"], "lot_effect": 0 * shared["lam"]}
        by_lot = [absent | parameters for parameters in by_lot]
        draws = shared | own | {name: np.stack([p[name] for p in by_lot], axis=1) for name in by_lot[0]}
    found = _bridge(reference, study, draws, np.array(is_new), np.random.default_rng(seed))

    kappa, last = CountKappa(study, found.draws), {}
    if "noise_trend" in reference.constants:
        factor = Trend(*reference.constants["noise_trend"]).factor(kappa.lane_signal())
        last["lane_noise"] = np.tile(np.sqrt(factor), (kappa.draws, 1))
    if "shared_level" in reference.draws:
        last["shared_level"] = levels_of_new_lanes(kappa, reference.constants, seed)
    return found._replace(draws=found.draws | last, study=study)


def _bridge(reference: Reference, study: Study, draws: Draws, is_new: np.ndarray, rng: np.random.Generator) -> Outcome:
    """Add the effects of the new lots, measured from the cohort through the lanes that hold the same RNA."""
    cohort, kappa = reference.study, CountKappa(study, draws)
    learns_error = study.replicate is not None and "sigma_technical" not in draws
    if not (is_new.any() or learns_error):
        return Outcome(draws)
    wide = np.hypot(draws["sigma_gene"], UNKNOWN_LOT_SD * is_new.any())
    unshrunk, sd = CountKappa(study, draws | {"sigma_gene": wide}), gene_sd(kappa)
    old, new = lanes_of(CountKappa(cohort, reference.draws)), lanes_of(unshrunk)
    # Give the new values the cohort's shrinkage, so that one SD undoes it for all lanes.
    value, variance, _ = new.measured(gene_sd(unshrunk))
    weight = sd**2 / (sd**2 + variance)
    new = new._replace(mean=new.prior_mean + weight * (value - new.prior_mean), variance=weight * variance)

    index = pd.Index([*(f"{lane} (reference)" for lane in cohort.data.lanes), *study.data.lanes])
    new_lots = np.where(is_new[study.lot_codes], np.asarray(study.lot), COHORT)
    lot = pd.Series([*[COHORT] * len(old.mean), *new_lots], index, name=getattr(study.lot, "name", None))
    labels = [[None] * len(s.y_gene) if s.replicate is None else s.replicate for s in (cohort, study)]
    replicate = pd.Series([*labels[0], *labels[1]], index, object, getattr(study.replicate, "name", None))
    both = Lanes(*map(np.concatenate, zip(old, new, strict=True)))
    # A fit saved in format 1 or 2 took all lanes to be equally noisy, and still does.
    found = correct(both, kappa, lot, replicate, rng, uneven="relative_to" in reference.settings)
    if (noise := found.draws.pop("lane_noise", None)) is not None and learns_error:
        found.draws["lane_noise"] = noise[:, len(old.mean) :]

    if is_new.any():
        effect = found.draws.pop("lot_effect")
        from_cohort = effect[:, 1:] - effect[:, :1]
        draws["lot_effect"][:, is_new], draws["lam_shift"][:, is_new] = from_cohort, from_cohort.mean(axis=0)
    return found._replace(draws=found.draws | draws)
