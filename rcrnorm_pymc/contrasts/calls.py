"""`differential`: from counts and a formula to one fit, and the comparisons that are asked of it."""

import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from numbers import Integral

import pandas as pd

from rcrnorm_pymc.contrasts import comparisons
from rcrnorm_pymc.contrasts.account import methods, notes_on
from rcrnorm_pymc.contrasts.analysis import Analysis
from rcrnorm_pymc.contrasts.design import Design, make_design
from rcrnorm_pymc.contrasts.fitting import fit_genes
from rcrnorm_pymc.contrasts.lane_values import DEFAULT_SEED, LaneValues, cautions_of, check_fit, notes_on_fit
from rcrnorm_pymc.contrasts.lanes import choose_lanes
from rcrnorm_pymc.contrasts.result import Differential
from rcrnorm_pymc.controls.detection import at_background, genes_at_background, usable
from rcrnorm_pymc.controls.plate import Calibration
from rcrnorm_pymc.count_model.model.housekeepers import check_relative_to, choose_reference
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.gene_sets import SetChoice, as_gene_sets, match_sets
from rcrnorm_pymc.errors import FitWarning, InputError, WarningMessage, as_message, listed
from rcrnorm_pymc.formulas.matrix import design_matrix
from rcrnorm_pymc.inference.results.fit import Fit, Seed, whole_seed
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.jit.progress import progress_bar
from rcrnorm_pymc.quality.checks import data_warnings

USUAL_ROUNDS = 9  # Of estimation, for the progress bar.


def differential(
    data: Counts,
    formula: str,
    *,
    test: Iterable[str] | str | None = None,
    baseline: Mapping[str, object] | None = None,
    pairs: Iterable[str] | str = (),
    contrasts: Iterable[tuple[Mapping[str, object], Mapping[str, object]]] = (),
    any_difference: Iterable[str] | str = (),
    unwanted_factors: int = 0,
    drop_missing: bool = False,
    relative_to: str | None = None,
    calibration: Calibration = None,
    gene_sets: SetChoice | None = None,
    fit: Fit | None = None,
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
        The terms to report. The others are only adjusted for. Default: all, unless `pairs` or `contrasts` are given.
    baseline : dict, optional
        For each column, the group that the others are compared with, as in ``{"diagnosis": "control"}``. Default: the
        first in sorted order, where digits come before capitals and capitals before small letters.
    pairs, contrasts, any_difference : list, optional
        More to report in the same result: columns for `Differential.pairs`, pairs of conditions for
        `Differential.contrast`, and columns for `Differential.any_difference`.
    unwanted_factors : int, default 0
        How many patterns of variation that the sample sheet does not name are estimated and adjusted for. A real change
        that follows such a pattern is removed with it.
    drop_missing : bool, default False
        Leave out, by name, the lanes that lack a value that the formula needs.
    relative_to : {"housekeepers", "panel"}, optional
        What is taken to be unchanged, as in `fit`. With "panel" it is the largest group of genes that change alike.
    calibration : str or list of str, optional
        For PlexSet, as in `fit`. Its wells give the probe sets' effects, and belong to no group.
    gene_sets : dict, optional
        Sets whose scores are tested too, with the same formula, as for `Fit.scores`. See `Differential.sets`.
    fit : Fit, optional
        A fit of the same counts, which gives the lanes' normalized counts and scores. No test depends on it. Default:
        ``fit(data, "counts", random_seed=1)`` with the same `relative_to` and `calibration`, which is run only when
        those values, or a report, are asked for.
    fdr : float, default 0.05
        The false discovery rate of each term's calls. A call with the wrong sign counts as false.
    size : float, default 1
        The log2 fold change that "p_exceeds" is about.
    draws, chains, random_seed
        `Differential.idata` holds `draws` times `chains` independent draws. No table depends on them.
    tune
        This has no effect, because the tests need no Markov chain.
    progressbar : bool, default True
        Show progress in a terminal or notebook.

    Raises
    ------
    InputError
        For an unknown column or group, a missing value, a confounded design, or a `fit` that does not suit.
    """
    _check_options(fdr, size, baseline, unwanted_factors)
    check_relative_to(relative_to)
    calibration = calibration if isinstance(calibration, str | int | None) else list(calibration)
    schedule, seed = Schedule(draws, tune, chains=chains), whole_seed(random_seed)
    study, probe_sets, left_out, of_lanes = choose_lanes(data, formula, calibration, drop_missing)
    if fit is not None:
        check_fit(fit, study.data, relative_to, calibration)
    design = make_design(study.data, design_matrix(study.data, formula, baseline, remedy="--drop-missing"))
    tested = _asked(design, test, pairs, contrasts)
    joint = {column: comparisons.any_difference(design, column) for column in _as_list(any_difference)}
    is_faint = at_background(study.data)
    gene_sets = None if gene_sets is None else as_gene_sets(gene_sets)  # A copy, since they are scored later.
    matched = None if gene_sets is None else match_sets(gene_sets, study.data, genes_at_background(usable(data)))
    choice, genes, lanes = choose_reference(study.data, relative_to), study.data.genes.index, study.data.lanes

    found = [*design.warnings, *choice.warnings, *(matched.warnings if matched else ())]
    found += data_warnings(data, sets_are_corrected=calibration is not None or "ProbeSet" in formula)
    found += [] if fit is None else cautions_of(fit, found)
    with progress_bar(progressbar) as bar:
        advance = partial(bar.advance, bar.add_task("Fitting the genes", total=USUAL_ROUNDS))
        fitted = fit_genes(study, design, choice.uses_housekeepers, unwanted_factors, probe_sets, advance)
        if len(fitted.unsettled):
            text = f"Not converged for {listed(genes[fitted.unsettled], 4)}. Treat their rows with caution."
            found.append(WarningMessage(text, "genes_not_converged"))
        weights, messages = matched.weights if matched else None, tuple(map(as_message, found))
        analysis = Analysis(
            study, fitted, is_faint, weights, fdr, size, schedule.draws * schedule.chains, seed, messages
        )
        fields = analysis.compare(tested, partial(bar.advance, bar.add_task("Comparing", total=len(tested))))
        tests = {name: analysis.test_jointly(rows, comparisons.parts_of(design, name)) for name, rows in joint.items()}
    if tests:
        fields["any_differences"] = pd.concat({name: each.genes for name, each in tests.items()}, names=["column"])
    if tests and matched:
        fields["any_differences_sets"] = pd.concat({name: each.sets for name, each in tests.items()}, names=["column"])
    for each in tests.values():
        said = {warning.kind for warning in fields["warnings"]}
        new = [warning for warning in each.cautions if warning.kind not in said]
        fields["warnings"] = tuple(dict.fromkeys([*fields["warnings"], *new, *each.unmeasured]))
    for warning in fields["warnings"]:
        warnings.warn(warning, FitWarning, stacklevel=2)

    notes = [*(note for note in data.notes if note not in found), *of_lanes, *design.coded.notes, *choice.notes]
    reference = "housekeepers" if choice.uses_housekeepers else "panel"
    notes += [] if fit is None else notes_on_fit(fit, reference)
    options = {
        "relative_to": relative_to,
        "calibration": calibration,
        "random_seed": DEFAULT_SEED,
        "progressbar": progressbar,
    }
    every = {each.name: each for each in (*comparisons.own_terms(design), *tested)}
    factors = [f"factor {k + 1}" for k in range(unwanted_factors)]
    return Differential(
        **fields,
        fdr=fdr,
        size=size,
        notes=(*notes, *notes_on(analysis), *(matched.notes if matched else ())),
        data=study.data,
        formula=formula,
        relative_to=reference,
        terms=analysis.terms(list(every.values()), tested),
        unwanted_factors=pd.DataFrame(fitted.unwanted_factors, lanes, factors),
        methods=methods(analysis, choice.uses_housekeepers, "counts" if fit is None else fit.settings["model"]),
        left_out=left_out,
        _analysis=analysis,
        _values=LaneValues(data, study.data, gene_sets, fit, options, messages),
    )


def _as_list(names: Iterable[str] | str) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _check_options(fdr: float, size: float, baseline: object, unwanted_factors: object) -> None:
    if not (0 < fdr < 1 and size >= 0):
        raise InputError(f"fdr is {fdr} and size {size}. Give an fdr between 0 and 1, and a size of at least 0.")
    if not isinstance(baseline, Mapping | None):
        raise InputError(f"baseline is {baseline!r}. Give the column too, as in baseline={{'group': 'control'}}.")
    if not isinstance(unwanted_factors, Integral) or int(unwanted_factors) < 0:
        raise InputError(f"unwanted_factors is {unwanted_factors!r}. Give a whole number, such as 2.")


def _asked(
    design: Design,
    test: Iterable[str] | str | None,
    pairs: Iterable[str] | str,
    contrasts: Iterable[tuple[comparisons.Condition, comparisons.Condition]],
) -> list[comparisons.Comparison]:
    """Return the comparisons to report, each once."""
    asked = [each for column in _as_list(pairs) for each in comparisons.pairs(design, column)]
    for conditions in contrasts:
        if not isinstance(conditions, tuple | list) or len(conditions) != 2:
            raise InputError("Give contrasts as a list of pairs, such as [({'group': 'b'}, {'group': 'a'})].")
        asked.append(comparisons.contrast(design, *conditions))
    own = comparisons.own_terms(design, test) if test is not None or not asked else []
    return list({each.name: each for each in (*own, *asked)}.values())
