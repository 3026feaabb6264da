"""`differential`: one fit gives each gene's fold change, its interval and its call."""

import warnings
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from rcrnorm_pymc.contrasts.design import Design, make_design
from rcrnorm_pymc.contrasts.effects import Changes, Effects, estimate_effects
from rcrnorm_pymc.contrasts.probe_sets import set_effects
from rcrnorm_pymc.contrasts.result import Differential
from rcrnorm_pymc.contrasts.set_tests import set_changes
from rcrnorm_pymc.contrasts.table import tabulate
from rcrnorm_pymc.count_model.reference_genes import check_relative_to
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.gene_sets import SetChoice, match_sets
from rcrnorm_pymc.data.plate import Calibration, calibration_wells
from rcrnorm_pymc.data.quality import data_warnings
from rcrnorm_pymc.errors import FitWarning, InputError, listed
from rcrnorm_pymc.inference.registry import COUNTS
from rcrnorm_pymc.inference.result import Seed, whole_seed
from rcrnorm_pymc.inference.scores import Scores
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.model.expression import LOG2_OF_10
from rcrnorm_pymc.model.study import Study


def differential(
    data: Counts,
    formula: str,
    *,
    test: Iterable[str] | str | None = None,
    baseline: Mapping[str, object] | None = None,
    relative_to: str | None = None,
    calibration: Calibration = None,
    gene_sets: SetChoice | None = None,
    fdr: float = 0.05,
    size: float = 1.0,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Differential:
    """Estimate each gene's change with the columns of the sample sheet, together with the normalization.

    Parameters
    ----------
    data : Counts
        The raw counts, with a sample sheet.
    formula : str
        Such as ``"~ region + diagnosis"``, with columns of the sample sheet or RCC attributes. Add ``(1 | patient)``
        if a patient has several lanes. A number's effect is per unit.
    test : str or list of str, optional
        The terms to report. The others are only adjusted for. Default: all.
    baseline : dict, optional
        For each column, the group that the others are compared with, as in ``{"diagnosis": "control"}``. Default: the
        first in sorted order, where digits come before capitals and capitals before small letters.
    relative_to : {"housekeepers", "panel"}, optional
        What is taken to be unchanged, as in `fit`. With "panel" it is the largest group of genes that change alike.
    calibration : str or list of str, optional
        For PlexSet, as in `fit`. Its wells give the probe sets' effects, and belong to no group.
    gene_sets : dict, optional
        Sets whose scores are tested too, with the same formula, as for `Fit.scores`. See `Differential.sets`.
    fdr : float, default 0.05
        The false discovery rate of each term's calls. A call with the wrong sign counts as false.
    size : float, default 1
        The log2 fold change that "p_exceeds" is about.
    draws, chains, random_seed
        The number and the seed of the draws in `Differential.idata`. The table depends on them only through a
        calibration, and then slightly.
    tune, progressbar
        These have no effect, because the fit needs no Markov chain.

    Raises
    ------
    InputError
        For an unknown column or group, a missing value, a group of one lane or a confounded design.
    """
    if not (0 < fdr < 1 and size >= 0):
        raise InputError(f"fdr is {fdr} and size {size}. Give an fdr between 0 and 1, and a size of at least 0.")
    if not isinstance(baseline, Mapping | None):
        raise InputError(f"baseline is {baseline!r}. Give the column too, as in baseline={{'group': 'control'}}.")
    check_relative_to(relative_to)
    schedule, rng = Schedule(draws, tune, chains=chains), np.random.default_rng(whole_seed(random_seed))
    study, probe_sets = COUNTS.prepare(data), None
    if calibration is not None:
        wells = calibration_wells(study.data, calibration)
        probe_sets, study = set_effects(study, wells, rng), study.reordered(np.flatnonzero(wells.isna()))
    design = make_design(study, formula, test, baseline or {})
    tested = design.matrix.columns.get_indexer(list(design.tested))
    effects = estimate_effects(study, design.matrix.to_numpy(), tested, design.patient, relative_to, probe_sets)

    regular, genes, changes = ~study.housekeeping, study.data.genes.index, effects.genes
    directions, mean_count = {term: design.directions[term] for term in design.tested}, study.data.genes.mean(axis=1)
    table, of_sets = tabulate(changes, directions, mean_count, regular, fdr, size), {}
    found = [*design.warnings, *effects.choice.warnings]
    found += data_warnings(data, sets_are_corrected=calibration is not None or "ProbeSet" in formula)
    if effects.unsettled.any():
        found.append(f"Not converged for {listed(genes[effects.unsettled], 4)}. Treat their rows with caution.")
    notes = [*(note for note in data.notes if note not in found), *design.notes, *effects.choice.notes]
    if not data.has_titration:
        notes.append("There is no titration of positive controls, so RNA input cannot be told from the assay's yield.")
    if calibration is not None:
        notes.append(f"The wells of {listed(wells.dropna().unique())} calibrate the probe sets, and are not compared.")
    if faint := (changes.at_background & regular).sum():
        notes.append(f"{faint} genes are at background in all lanes. They are marked in the table, and never called.")
    if gene_sets is not None:
        scores, tested_sets = _test_sets(study, effects, gene_sets)
        counts = (mean_count @ abs(scores.weights)).rename_axis("set")
        sets = tabulate(tested_sets, directions, counts, np.ones(len(counts), bool), fdr, size)
        used = (scores.sets["genes"] - scores.sets["at_background"]).rename("genes")
        of_sets = {"sets": sets.join(used), "scores": scores}
        found, notes = [*found, *scores.warnings], [*notes, *scores.notes]
    for warning in found:
        warnings.warn(warning, FitWarning, stacklevel=2)
    return Differential(
        table,
        _draws(study, changes, list(design.tested), schedule, rng),
        fdr,
        size,
        tuple(found),
        tuple(notes),
        data=study.data,
        formula=formula,
        relative_to="housekeepers" if effects.choice.uses_housekeepers else "panel",
        terms=_terms(study, design, effects.regression.offset),
        normalized_counts=pd.DataFrame(10**changes.log_signal, genes, study.data.lanes),
        counting_sd=pd.DataFrame(LOG2_OF_10 * changes.log_signal_sd, genes, study.data.lanes),
        **of_sets,
    )


def _test_sets(study: Study, effects: Effects, gene_sets: SetChoice) -> tuple[Scores, Changes]:
    """Return the lanes' scores, and the design's effects on them."""
    weights, about, notes, cautions = match_sets(gene_sets, study.data, effects.genes.at_background)
    changes = set_changes(effects, weights.to_numpy().T)
    if about["at_background"].any():
        notes += ("A set is tested without its genes that lie at background, and never called if it has no others.",)
    values, sd = (
        pd.DataFrame(LOG2_OF_10 * table, weights.columns, study.data.lanes)
        for table in (changes.log_signal, changes.log_signal_sd)
    )
    return Scores(values, sd, sd, about, weights, cautions, notes, study.data), changes


def _terms(study: Study, design: Design, offset: np.ndarray) -> pd.DataFrame:
    """Return a row for each column of the design, with a least-squares test of whether it goes with RNA input."""
    rna = offset - (study.y_pos.mean(axis=1) if study.data.has_titration else 0)
    x = np.column_stack([np.ones(len(rna)), design.matrix])
    solver, freedom = np.linalg.pinv(x), len(x) - len(x.T)
    effect = solver @ rna
    error = np.sqrt((solver**2).sum(axis=1) * ((rna - x @ effect) ** 2).sum() / freedom + 1e-12)
    names = design.matrix.columns
    columns = {
        "direction": [design.directions[name] for name in names],
        "tested": names.isin(list(design.tested)),
        "columns": [tuple(design.tested.get(name, ())) for name in names],
        "log2_rna_input": LOG2_OF_10 * effect[1:],
        "rna_p_value": 2 * special.stdtr(freedom, -abs(effect / error))[1:],
    }
    return pd.DataFrame(columns, pd.Index(names, name="term"))


def _draws(study: Study, e: Changes, terms: list[str], schedule: Schedule, rng: np.random.Generator) -> xr.DataTree:
    """Return independent draws from the distribution that gives each row's interval."""
    regular, shape = ~study.housekeeping, (schedule.chains, schedule.draws)
    values = np.empty((*shape, len(terms), regular.sum()), np.float32)
    for k in range(len(terms)):
        estimate, error, freedom, outward = (part[regular, k] for part in e[:4])
        t = rng.standard_t(freedom, (*shape, len(freedom)))
        values[:, :, k] = LOG2_OF_10 * (estimate + t * np.where(t * estimate > 0, outward, error))
    genes = study.data.genes.index[regular].to_numpy(str)
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1]), "term": terms, "gene": genes}
    return xr.DataTree.from_dict({"posterior": xr.DataArray(values, coords).to_dataset(name="log2_fold_change")})
