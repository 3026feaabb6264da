"""Join new lanes to the lots of a cohort, and bridge the lots that it has not seen."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.controls.negatives import estimate_background
from rcrnorm_pymc.count_model.model.design import Design, Term, by_sample, linked_lots
from rcrnorm_pymc.count_model.model.options import LIKE_SAMPLES
from rcrnorm_pymc.count_model.model.swaps import find_swaps
from rcrnorm_pymc.count_model.results.kappa import CountKappa
from rcrnorm_pymc.errors import WarningMessage, listed
from rcrnorm_pymc.model.interface import Draws
from rcrnorm_pymc.study import Study, sample_codes

BY_LOT = ("lot_effect", "lot_shift")


class Joined(NamedTuple):
    """One `design` that holds the cohort's `bridges`, and then the new lanes.

    The `new` lots are numbered after the cohort's, and `is_linked` says whether bridges join each to the cohort.
    """

    design: Design
    bridges: np.ndarray
    new: np.ndarray
    is_linked: np.ndarray
    warnings: list[str]


def lot_numbers(cohort: Study, study: Study) -> np.ndarray:
    """Return each new lane's lot, numbered as the cohort's are. A new lot comes after those."""
    if study.lot is None:
        return np.zeros(len(study.y_gene), int)
    known = [None] if cohort.lot is None else list(cohort.lot.unique())
    return pd.Index(list(dict.fromkeys([*known, *study.lot]))).get_indexer(study.lot)


def with_backgrounds(cohort: Study, study: Study, lot: np.ndarray) -> Study:
    """Return the new lanes with backgrounds that borrow from the cohort's lanes of their lot, if it has any."""
    level = study.background.level.copy()
    for k in np.unique(lot) if study.lot is not None else ():
        lanes, in_cohort = study.data.select(study.data.lanes[lot == k]), cohort.lot_codes == k
        peers = cohort.data.select(cohort.data.lanes[in_cohort]) if in_cohort.any() else lanes
        level[lot == k] = estimate_background(lanes, peers).level
    return replace(study, background=study.background._replace(level=level))


def join(fitted: CountKappa, replicate: pd.Series | None, study: Study, lot: np.ndarray) -> Joined:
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
            columns = np.asarray(study.kept if term.is_kept else study.removed)
        terms.append(term._replace(columns=np.vstack([term.columns[bridges], columns])))
    sample = sample_codes(labels.iloc[rows])
    # Replicates hold one sample, so they agree in every kept column. A bridge has the values that it had in the cohort.
    for k, term in enumerate(terms):
        if term.is_kept:
            terms[k] = term._replace(columns=pd.DataFrame(term.columns).groupby(sample).transform("first").to_numpy())
    design = old._replace(
        counts=count[rows], background=background[rows], sample=sample, lot=lots[rows], terms=(*terms,)
    )
    linked = linked_lots(sample, np.maximum(design.lot - known + 1, 0))  # Here the cohort's lots count as one.
    return Joined(design, bridges, np.unique(lot[lot >= known]), linked[1:] == linked[0], warnings)


def terms_of_new_lots(joined: Joined) -> list[Term]:
    """Return each new lot's effect, and its samples' real difference from the cohort's if bridges can show that."""
    design, linked = joined.design, joined.new[joined.is_linked]
    is_new_sample = ~np.isin(design.sample, design.sample[: len(joined.bridges)])
    shift = by_sample((design.lot[:, None] == linked) * 1.0, design.sample) * is_new_sample[:, None]
    return [
        Term("new_lot_shift", "new_shift", shift, pd.Index(linked), True),
        Term("new_lot_effect", "new_lot", (design.lot[:, None] == joined.new) * 1.0, pd.Index(joined.new), False),
    ]


def backgrounds_of_lots(rho: np.ndarray, known: int, new: int) -> np.ndarray:
    """Return the draws of rho for the cohort's lots, and then for the new ones, which get their geometric mean."""
    rho = rho.reshape(len(rho), -1, rho.shape[-1])
    average = np.exp(np.log(rho).mean(axis=1, keepdims=True))
    return np.concatenate([np.broadcast_to(rho, (len(rho), known, rho.shape[2])), *[average] * new], axis=1)


def by_lot(shared: Draws, found: Draws, joined: Joined, lots: np.ndarray | None) -> Draws:
    """Return the parameters of each of the new lanes' `lots`, from those of the cohort and those that were `found`."""
    rho = shared["rho"]
    if lots is None:
        return {"rho": rho[:, 0]}
    tables = {name: np.zeros_like(rho) for name in BY_LOT}
    for name, rows in zip(BY_LOT, (joined.new, joined.new[joined.is_linked]), strict=True):
        if name in shared:
            tables[name][:, : shared[name].shape[1]] = shared[name]
        if len(rows):
            tables[name][:, rows] = found[f"new_{name}"]
    return {name: values[:, lots] for name, values in (tables | {"rho": rho}).items()}


def remarks(study: Study, lot: np.ndarray, joined: Joined) -> tuple[list[str], list[str]]:
    """Return the notes and warnings on the new lots."""
    notes, warnings = list[str](), list(joined.warnings)
    if study.lot is None:
        return notes, warnings
    name, bridges = study.lot.name, len(set(joined.design.sample[: len(joined.bridges)]))
    if joined.is_linked.any():
        notes.append(
            f"The effect of each new {name} comes from the {bridges} of the reference's samples that were run again."
        )
    if not joined.is_linked.all():
        apart = listed(study.lot[np.isin(lot, joined.new[~joined.is_linked])].unique())
        text = f"No bridge links {name} {apart} to the reference. {LIKE_SAMPLES.format(name)}"
        warnings.append(WarningMessage(text, "no_bridge"))
    return notes, warnings
