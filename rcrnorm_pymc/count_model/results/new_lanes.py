"""New lanes against a cohort's fit: the same model, with the genes' parameters given."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd

from rcrnorm_pymc.count_model.model.background import positive_offsets
from rcrnorm_pymc.count_model.model.design import Design, Term, shows_technical_error, with_kept_as_factors
from rcrnorm_pymc.count_model.model.likelihood import normal_approximation
from rcrnorm_pymc.count_model.results import new_lots
from rcrnorm_pymc.count_model.results.kappa import CountKappa
from rcrnorm_pymc.count_model.sampler.given import Given
from rcrnorm_pymc.count_model.sampler.state import OF_ERROR
from rcrnorm_pymc.gibbs.new_lane import draw_line
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.expression import Tables
from rcrnorm_pymc.model.interface import Draws, Outcome, Reference, lane_streams
from rcrnorm_pymc.study import Study

OF_A_SAMPLE = ("sample_level", "factor_score")
OF_THE_COHORTS_LOTS = (
    *("lot_effect", "lot_shift", "lam_shift"),
    *(f"{parameter}_{term}" for parameter in ("sigma", "mu", "score_slope") for term in ("lot", "shift")),
)


def _lines(reference: Reference, study: Study, joined: new_lots.Joined, streams: list[np.random.Generator]) -> Draws:
    """Return the lines of the bridges, as the cohort has them, and draws of the new lanes' from their positives."""
    cohort, p, lanes = reference.study, reference.draws, len(joined.design.lot)
    if not study.data.has_titration:
        return {"a": np.zeros((len(p["lam"]), lanes)), "b": np.ones((len(p["lam"]), lanes))}
    count, (level, dispersion) = study.data.positive.to_numpy().T, study.background
    centre, precision = normal_approximation(count, level[:, None], dispersion)
    offsets, lot = dict(zip(cohort.lot_codes, positive_offsets(cohort), strict=True)), joined.design.lot[-len(level) :]
    lines = [
        draw_line(rng, p, study.x_pos, centre[i] - offsets.get(lot[i], 0.0), 1 / precision[i])
        for i, rng in enumerate(streams)
    ]
    return {name: np.hstack([p[name][:, joined.bridges], *(line[name] for line in lines)]) for name in ("a", "b")}


class _Collected:
    """The lanes' draws and values, which their chains fill in."""

    def __init__(self, design: Design, cohort_mean: np.ndarray) -> None:
        shape, self.cohort_mean = (len(cohort_mean), len(design.lot)), cohort_mean
        self.draws = {"phi": np.empty(shape), "sample_level": np.empty(shape)}
        self.draws["factor_score"] = np.empty((*shape, design.factors))
        self.tables: Tables = {name: np.empty(design.counts.shape) for name in ("mean", "sd", "relative_sd")}
        self.of_genes: Draws = {}

    def add(self, lanes: np.ndarray, kappa: np.ndarray, variables: Draws, sample: np.ndarray) -> None:
        """Keep what one chain found."""
        for name, values in self.draws.items():
            values[:, lanes] = variables[name][:, sample] if name in OF_A_SAMPLE else variables[name]
        self.tables["mean"][lanes], self.tables["sd"][lanes] = kappa.mean(axis=0, dtype=float), kappa.std(axis=0)
        self.tables["relative_sd"][lanes] = (kappa - self.cohort_mean[:, None]).std(axis=0)
        if "new_lot_effect" in variables:
            self.of_genes = variables


def _kept_as_factors(design: Design, kept: Term) -> Design:
    """Return the design in which the kept columns are factors, with known scores in the lanes that have a value."""
    others, unknown = tuple(term for term in design.terms if term is not kept), np.nan * design.factor_term.columns
    scores = np.hstack([unknown, kept.columns / kept.unit])
    return design._replace(terms=others, factors=scores.shape[1], known_scores=scores)


def _chains(joined: new_lots.Joined, study: Study, shared: Draws) -> tuple[list[tuple[Given, np.ndarray]], bool]:
    """Return each chain's given draws and its lanes, and whether one of them learns the technical error.

    Each sample has a chain of its own, unless it has something to share: the lanes of new lots share those lots'
    effects, and replicates share a technical error if the cohort showed none.
    """
    design, is_new = joined.design, np.isin(joined.design.lot, joined.new)
    lot = np.where(is_new, 1 + np.searchsorted(joined.new, design.lot), 0)
    learns_error = not design.has_technical_error and shows_technical_error(design.sample, lot)
    together = np.isin(design.sample, design.sample[is_new | (learns_error & design.is_replicate)])

    alone = Given(design, study.priors, shared)
    chains = [(alone, np.flatnonzero(design.sample == sample)) for sample in np.unique(design.sample[~together])]
    if together.any():
        terms = (*design.terms, *new_lots.terms_of_new_lots(joined))
        whole = design._replace(terms=terms, has_technical_error=design.has_technical_error or learns_error)
        chains.append((Given(whole, study.priors, shared), np.flatnonzero(together)))
    return chains, learns_error


def normalize_lanes(reference: Reference, study: Study, seed: int) -> Outcome:
    """Return the draws and the values of new lanes."""
    cohort, lot = reference.study, new_lots.lot_numbers(reference.study, study)
    study, fitted = new_lots.with_backgrounds(cohort, study, lot), CountKappa(cohort, reference.draws)
    joined, streams = new_lots.join(fitted, reference.replicate, study, lot), lane_streams(study, seed)
    design, first_new = joined.design, len(joined.bridges)

    shared = {name: values for name, values in fitted.parameters.items() if name not in reference.of_lanes}
    shared["rho"] = new_lots.backgrounds_of_lots(shared["rho"], cohort.lot_codes.max() + 1, len(joined.new))
    of_lanes = _lines(reference, study, joined, streams)
    if "lane_noise_slope" in shared:
        of_lanes["lane_noise"] = np.exp(np.outer(shared["lane_noise_slope"], design.lane_signal(fitted.design)))
    kept, given = next((term for term in design.terms if term.name == "keep_effect"), None), shared
    if kept is not None:
        joined, given = joined._replace(design=_kept_as_factors(design, kept)), with_kept_as_factors(shared, kept.unit)
    (chains, learns_error), found = _chains(joined, study, given), _Collected(joined.design, shared["cohort_mean"])

    def complete(given: Given, lanes: np.ndarray) -> None:
        rng = streams[lanes[lanes >= first_new][0] - first_new]
        found.add(lanes, *given.complete(lanes, {name: values[:, lanes] for name, values in of_lanes.items()}, rng))

    with ThreadPoolExecutor(Schedule().workers) as pool:
        list(pool.map(complete, *zip(*chains, strict=True)))

    found.draws["factor_score"], of_kept = np.split(found.draws["factor_score"], [design.factors], axis=-1)
    if study.replicate is not None:  # A swapped lane was not taken as a replicate.
        study = replace(study, replicate=study.replicate.where(design.is_replicate[first_new:]))
    first_lanes = np.unique(study.sample_codes, return_index=True)[1]
    draws = shared | {name: values[:, first_new:] for name, values in (of_lanes | found.draws).items()}
    draws = {
        name: values for name, values in draws.items() if name in reference.draws and name not in OF_THE_COHORTS_LOTS
    }
    draws |= {name: draws[name][:, first_lanes] for name in OF_A_SAMPLE if name in draws}
    if kept is not None and np.isnan(np.asarray(study.kept)).any():
        draws["kept_value"] = of_kept[:, first_new:] * kept.unit
    draws |= {name: found.of_genes[name] for name in OF_ERROR * learns_error}
    draws |= new_lots.by_lot(shared, found.of_genes, joined, None if study.lot is None else pd.unique(lot))
    tables = {name: table[first_new:] for name, table in found.tables.items()}
    return Outcome(draws, *new_lots.remarks(study, lot, joined), study, tables)
