"""New lanes against a cohort's fit: the same model with the genes' parameters given, also on a lot that is new."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.count_model.background import positive_offsets
from rcrnorm_pymc.count_model.likelihood import normal_approximation
from rcrnorm_pymc.count_model.model.design import Design, Term, by_sample, linked_lots, shows_technical_error
from rcrnorm_pymc.count_model.model.options import LIKE_SAMPLES
from rcrnorm_pymc.count_model.model.swaps import find_swaps
from rcrnorm_pymc.count_model.results.kappa import CountKappa
from rcrnorm_pymc.count_model.sampler.given import Given
from rcrnorm_pymc.count_model.sampler.state import OF_ERROR
from rcrnorm_pymc.data.negatives import estimate_background
from rcrnorm_pymc.errors import WarningMessage, listed
from rcrnorm_pymc.gibbs.new_lane import draw_line
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.expression import Tables
from rcrnorm_pymc.model.interface import Draws, Outcome, Reference, lane_streams
from rcrnorm_pymc.model.study import Study, sample_codes

BY_LOT = ("lot_effect", "lot_shift")
OF_A_SAMPLE = ("sample_level", "factor_score")


class Joined(NamedTuple):
    """The cohort's bridges and then the new lanes, as one `design`. The `new` lots come after the cohort's."""

    design: Design
    bridges: np.ndarray
    new: np.ndarray
    warnings: list[str]


def _lot_numbers(cohort: Study, study: Study) -> np.ndarray:
    """Return each new lane's lot, numbered as the cohort's are. A new lot comes after those."""
    if study.lot is None:
        return np.zeros(len(study.y_gene), int)
    known = [None] if cohort.lot is None else list(cohort.lot.unique())
    return pd.Index(list(dict.fromkeys([*known, *study.lot]))).get_indexer(study.lot)


def _with_backgrounds(cohort: Study, study: Study, lot: np.ndarray) -> Study:
    """Return the new lanes with backgrounds that borrow from the cohort's lanes of their lot, if it has any."""
    level = study.background.level.copy()
    for k in np.unique(lot) if study.lot is not None else ():
        lanes, in_cohort = study.data.select(study.data.lanes[lot == k]), cohort.lot_codes == k
        peers = cohort.data.select(cohort.data.lanes[in_cohort]) if in_cohort.any() else lanes
        level[lot == k] = estimate_background(lanes, peers).level
    return replace(study, background=study.background._replace(level=level))


def _join(fitted: CountKappa, replicate: pd.Series | None, study: Study, lot: np.ndarray) -> Joined:
    """Return the design of the new lanes, with those of the cohort whose RNA was run again on a new lot."""
    old, cohort, known = fitted.design, fitted.study, fitted.design.lot.max() + 1
    count = np.vstack([old.counts, study.data.genes.to_numpy().T])
    background, lots = np.vstack([old.background, study.gene_background]), np.r_[cohort.lot_codes, lot]
    labels = pd.Series(None, [*(f"{lane} (reference)" for lane in cohort.data.lanes), *study.data.lanes], object)
    warnings, bridges = list[str](), np.empty(0, int)
    if study.replicate is not None and replicate is not None:
        is_bridge = replicate.isin(study.replicate[lot >= known].dropna())
        labels[:], labels.name = [*replicate.where(is_bridge), *study.replicate], study.replicate.name
        labels, warnings = find_swaps(count, background, study.priors.dispersion, lots, labels)
        bridges = np.flatnonzero(labels.isin(labels[len(old.counts) :].dropna())[: len(old.counts)])

    rows, terms = np.r_[bridges, len(old.counts) + np.arange(len(lot))], []
    for term in old.terms:
        if term.name in BY_LOT:
            columns = (lot[:, None] == np.arange(known)).astype(float)
        else:
            x = study.kept if term.is_kept else study.removed
            columns = np.zeros((len(lot), len(term.labels))) if x is None else x.to_numpy()
        terms.append(term._replace(columns=np.vstack([term.columns[bridges], columns])))
    sample = sample_codes(labels.iloc[rows])
    # Replicates hold one sample, so they agree in every kept column. A bridge has the values that it had in the cohort.
    first = np.unique(sample, return_index=True)[1][sample]
    terms = [term._replace(columns=term.columns[first]) if term.is_kept else term for term in terms]
    design = old._replace(
        counts=count[rows], background=background[rows], sample=sample, lot=lots[rows], terms=(*terms,)
    )
    return Joined(design, bridges, np.unique(lot[lot >= known]), warnings)


def _terms_of_new_lots(joined: Joined, is_linked: np.ndarray) -> list[Term]:
    """Return each new lot's effect, and its samples' real difference from the cohort's if bridges can show that."""
    design, linked = joined.design, joined.new[is_linked]
    is_new_sample = ~np.isin(design.sample, design.sample[: len(joined.bridges)])
    shift = by_sample((design.lot[:, None] == linked) * 1.0, design.sample) * is_new_sample[:, None]
    return [
        Term("new_lot_shift", "new_shift", shift, pd.Index(linked), True),
        Term("new_lot_effect", "new_lot", (design.lot[:, None] == joined.new) * 1.0, pd.Index(joined.new), False),
    ]


def _lines(reference: Reference, study: Study, joined: Joined, streams: list[np.random.Generator]) -> Draws:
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


def normalize_lanes(reference: Reference, study: Study, seed: int) -> Outcome:
    """Return the draws and the values of new lanes. Each sample has its own chain, unless it has something to share."""
    cohort, lot = reference.study, _lot_numbers(reference.study, study)
    study = _with_backgrounds(cohort, study, lot)
    fitted = CountKappa(cohort, reference.draws)
    joined, p = _join(fitted, reference.replicate, study, lot), fitted.parameters
    design, first_new, known = joined.design, len(joined.bridges), cohort.lot_codes.max() + 1

    shared = {name: values for name, values in p.items() if name not in reference.of_lanes}
    rho = shared["rho"].reshape(fitted.draws, -1, design.counts.shape[1])
    average = np.exp(np.log(rho).mean(axis=1, keepdims=True))  # That of a new lot's probes.
    shared["rho"] = np.concatenate(
        [np.broadcast_to(rho, (len(rho), known, rho.shape[2])), *[average] * len(joined.new)], 1
    )

    # The lanes of new lots share those lots' effects. Replicates share a technical error, if the cohort showed none.
    linked = linked_lots(design.sample, np.where(design.lot < known, 0, design.lot - known + 1))
    is_linked, has_error = linked[1:] == linked[0], design.has_technical_error
    learns_error = not has_error and shows_technical_error(design.sample, np.maximum(design.lot - known + 1, 0))
    shares = (design.lot >= known) | (learns_error & (np.bincount(design.sample)[design.sample] > 1))
    together = np.isin(design.sample, design.sample[shares])
    unknown = ["keep_effect"] * (study.kept is None)

    alone, streams = Given(design, study.priors, shared, unknown), lane_streams(study, seed)
    jobs = [(alone, np.flatnonzero(design.sample == sample)) for sample in np.unique(design.sample[~together])]
    if together.any():
        terms = (*design.terms, *_terms_of_new_lots(joined, is_linked))
        whole = design._replace(terms=terms, has_technical_error=has_error or learns_error)
        jobs.append((Given(whole, study.priors, shared, unknown), np.flatnonzero(together)))
    lines, own = _lines(reference, study, joined, streams), _Collected(fitted, len(design.lot))
    if "lane_noise_slope" in p:
        lines["lane_noise"] = np.exp(np.outer(p["lane_noise_slope"], design.lane_signal(fitted.design)))

    def complete(job: tuple[Given, np.ndarray]) -> None:
        given, lanes = job
        rng = streams[lanes[lanes >= first_new][0] - first_new]
        own.add(lanes, *given.complete(lanes, {name: values[:, lanes] for name, values in lines.items()}, rng))

    with ThreadPoolExecutor(Schedule().workers) as pool:
        list(pool.map(complete, jobs))

    new_lanes = slice(first_new, None)
    if study.replicate is not None:  # A swapped lane was not taken as a replicate.
        is_replicate = np.bincount(design.sample)[design.sample[new_lanes]] > 1
        study = replace(study, replicate=study.replicate.where(is_replicate))
    samples = np.unique(study.sample_codes, return_index=True)[1]
    draws = {name: values for name, values in shared.items() if name in reference.draws}
    draws |= {name: values[:, new_lanes] for name, values in lines.items() if name in reference.draws}
    draws |= {
        name: v[:, new_lanes][:, samples if name in OF_A_SAMPLE else slice(None)] for name, v in own.draws.items()
    }
    if learns_error:
        draws |= {name: own.of_genes[name] for name in OF_ERROR}
    draws = {name: values for name, values in draws.items() if not name.endswith(("_lot", "_shift", "lot_effect"))}
    draws |= _by_lot(shared, own.of_genes, joined.new, is_linked, pd.unique(lot) if study.lot is not None else None)
    notes, warnings = _told(study, lot, joined, is_linked)
    return Outcome(draws, notes, warnings, study, {name: table[new_lanes] for name, table in own.tables.items()})


class _Collected:
    """The lanes' draws and values, which their chains fill in."""

    def __init__(self, fitted: CountKappa, lanes: int) -> None:
        p = fitted.parameters
        shapes = {name: (fitted.draws, lanes, *p[name].shape[2:]) for name in ("phi", *OF_A_SAMPLE) if name in p}
        self.draws, self.cohort_mean = {name: np.empty(shape) for name, shape in shapes.items()}, p["cohort_mean"]
        self.tables: Tables = {name: np.empty((lanes, p["lam"].shape[1])) for name in ("mean", "sd", "relative_sd")}
        self.of_genes: Draws = {}

    def add(self, lanes: np.ndarray, kappa: np.ndarray, variables: Draws, sample: np.ndarray) -> None:
        """Keep what one chain found."""
        for name, values in self.draws.items():
            values[:, lanes] = variables[name][:, sample] if name == "sample_level" else variables[name]
        self.tables["mean"][lanes], self.tables["sd"][lanes] = kappa.mean(axis=0, dtype=float), kappa.std(axis=0)
        self.tables["relative_sd"][lanes] = (kappa - self.cohort_mean[:, None]).std(axis=0)
        if "new_lot_effect" in variables:
            self.of_genes = variables


def _by_lot(shared: Draws, found: Draws, new: np.ndarray, is_linked: np.ndarray, lots: np.ndarray | None) -> Draws:
    """Return the parameters of each of the new lanes' `lots`, from those of the cohort and those that were `found`."""
    rho = shared["rho"]
    if lots is None:
        return {"rho": rho[:, 0]}
    tables = {name: np.zeros_like(rho) for name in BY_LOT}
    for name, rows in zip(BY_LOT, (new, new[is_linked]), strict=True):
        if name in shared:
            tables[name][:, : shared[name].shape[1]] = shared[name]
        if len(rows):
            tables[name][:, rows] = found[f"new_{name}"]
    return {name: values[:, lots] for name, values in (tables | {"rho": rho}).items()}


def _told(study: Study, lot: np.ndarray, joined: Joined, is_linked: np.ndarray) -> tuple[list[str], list[str]]:
    """Return the notes and warnings on the new lots."""
    notes, warnings = list[str](), list(joined.warnings)
    if study.lot is None:
        return notes, warnings
    name, bridges = study.lot.name, len(set(joined.design.sample[: len(joined.bridges)]))
    if is_linked.any():
        notes.append(
            f"The effect of each new {name} comes from the {bridges} of the reference's samples that were run again."
        )
    if not is_linked.all():
        apart = listed(study.lot[np.isin(lot, joined.new[~is_linked])].unique())
        text = f"No bridge links {name} {apart} to the reference. {LIKE_SAMPLES.format(name)}"
        warnings.append(WarningMessage(text, "no_bridge"))
    return notes, warnings
