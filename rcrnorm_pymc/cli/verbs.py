"""What each of the command's verbs does."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rcrnorm_pymc as rcr
from rcrnorm_pymc.cli.baselines import baselines
from rcrnorm_pymc.cli.practice import write_practice_study
from rcrnorm_pymc.data.gene_sets import GeneSets, match_sets
from rcrnorm_pymc.errors import FitWarning, InputError, listed
from rcrnorm_pymc.io.writing import staged, write_csv
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.jit.compiling import announce_compiling
from rcrnorm_pymc.report.workers import forking, side_by_side

COMMON = ("relative_to", "calibration", "draws", "tune", "chains")
FITTING = (*COMMON, "model", "sampler", "priors", "sweep", "thin", "target_accept", "cores")


def run(args: Namespace, *, may_fork: bool = False) -> None:
    """Run the verb that was asked for."""
    verbs = {"normalize": normalize, "qc": qc, "differential": differential, "study": study, "demo": demo}
    cores = Schedule(cores=getattr(args, "cores", None)).workers if may_fork else 1
    # A fit's warnings are printed from the result, in plain words.
    with announce_compiling(_say), forking(cores), warnings.catch_warnings(action="ignore", category=FitWarning):
        verbs[args.command](args)


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _tell(notes: Iterable[str], cautions: Iterable[str] = ()) -> None:
    for line in (*(f"Note: {note}" for note in notes), *(f"Warning: {caution}" for caution in cautions)):
        _say(line)


def _given(args: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _read(args: Namespace) -> tuple["rcr.Counts", "rcr.Quality"]:
    """Read and check the input, and drop failed lanes if asked to."""
    known = [field.name for field in fields(rcr.Thresholds)]
    if not isinstance(args.thresholds, dict) or set(args.thresholds) - set(known):
        raise InputError(f"--thresholds takes NAME=VALUE, with names from {listed(known, 20)}.")
    if args.out and args.out.exists() and not args.out.is_dir():
        raise InputError(f"{args.out} is a file. Give --out a folder.")
    data = rcr.read(
        args.input,
        samples=args.samples,
        exclude=args.exclude,
        housekeeping=args.housekeeping,
        concentrations=args.concentrations,
    )
    quality = rcr.qc(data, rcr.Thresholds(**args.thresholds))
    passed = quality.lanes["passed"]
    if getattr(args, "drop_failed", False) and not passed.all():
        if not passed.any():
            raise InputError(f"{data.source}: every lane fails QC. See why with 'rcrnorm qc', or keep them.")
        note = f"These lanes failed QC and were dropped: {listed(data.lanes[~passed], 100)}."
        data = replace(data.select(data.lanes[passed]), notes=(*data.notes, note))
    return data, quality


def _failed(quality: "rcr.Quality") -> list[str]:
    failed = quality.lanes.index[~quality.lanes["passed"]]
    if failed.empty:
        return []
    return [f"{len(failed)} of {len(quality.lanes)} lanes fail a QC check (see qc.csv): {listed(failed, 4)}."]


def _write_quality(quality: "rcr.Quality", folder: Path) -> None:
    write_csv(quality.lanes, folder / "qc.csv")
    write_csv(quality.genes, folder / "qc_genes.csv")


def _read_gene_sets(args: Namespace, data: "rcr.Counts") -> GeneSets | None:
    """Read any gene sets, and refuse those that cannot be scored before the fit, and not after it."""
    if args.gene_sets is None:
        return None
    sets = rcr.read_gene_sets(args.gene_sets)
    match_sets(sets, data, np.zeros(len(data.genes), bool))
    return sets


def _write_tables(tables: dict[str, pd.DataFrame | None], folder: Path) -> None:
    for name, table in tables.items():
        if table is not None:
            write_csv(table, folder / f"{name}.csv")


def _remove_stale(tables: dict[str, pd.DataFrame | None], out: Path) -> None:
    """Remove the tables that this run does not have, since an earlier run's would be taken for its own."""
    for name in (name for name, table in tables.items() if table is None):
        (out / f"{name}.csv").unlink(missing_ok=True)


def _write_fit(
    fit: "rcr.Fit", quality: "rcr.Quality", out: Path, color: str | None = None, scores: "rcr.Scores | None" = None
) -> None:
    tables = {
        "expression": fit.expression(),
        "normalized_counts": fit.normalized_counts(),
        "expression_sd": fit.expression_sd(),
        "expression_relative_sd": fit.expression_sd(relative=True),
        "parameters": fit.summary(),
        "above_background": fit.above_background() if "above_background" in fit._record.tables else None,
        "scores": scores.values if scores else None,
        "scores_sd": scores.sd if scores else None,
        "scores_total_sd": scores.total_sd if scores and not scores.total_sd.equals(scores.sd) else None,
        "scores_genes": scores.sets if scores else None,
    }
    with staged(out) as folder:

        def write_files() -> None:
            _write_tables(tables, folder)
            _write_quality(quality, folder)
            fit.save(folder / "posterior.nc")

        def write_page() -> None:
            rcr.write_report(fit, folder / "report.html", quality=quality, color=color, scores=scores)

        side_by_side({"files": write_files, "page": write_page})
    _remove_stale(tables, out)


def normalize(args: Namespace) -> None:
    """Fit a study, or normalize it against a saved fit, and write the results."""
    data, quality = _read(args)
    options, columns = _given(args, FITTING), _given(args, ["batch", "replicates"])
    sets = _read_gene_sets(args, data)
    if args.color:
        data.column(args.color)  # Refuses an unknown name before the fit, and not after it.
    if args.reference is None:
        fit = rcr.fit(data, **options, **columns, random_seed=args.random_seed)
    elif options:
        raise InputError(f"With --reference, the saved fit sets {listed(options)}. Leave that out.")
    elif args.reference.resolve().parent == args.out.resolve():
        raise InputError(f"{args.out} holds the reference, whose results would be overwritten. Choose another --out.")
    else:
        fit = rcr.load(args.reference).normalize(data, **columns, random_seed=args.random_seed)
    scores = None if sets is None else fit.scores(sets)
    _write_fit(fit, quality, args.out, args.color, scores)
    _tell(fit.notes, [*fit.warnings, *_failed(quality)])
    if scores:
        _tell(scores.notes, scores.warnings)
    lanes = fit.idata["posterior"].sizes.get("lane", len(data.lanes))
    print(f"Normalized {len(data.genes)} genes in {lanes} lanes. Start with {args.out / 'report.html'}.")


def qc(args: Namespace) -> None:
    """Print the lanes that fail a check."""
    data, quality = _read(args)
    _tell(data.notes)
    if args.out:
        with staged(args.out) as folder:
            _write_quality(quality, folder)
    for lane, row in quality.lanes[~quality.lanes["passed"]].iterrows():
        print(f"{lane}: fails {row['failed'].replace(' ', ', ')}")
    lanes, genes = (f"{table['passed'].sum()} of {len(table)}" for table in (quality.lanes, quality.genes))
    print(f"{lanes} lanes pass every check. {genes} genes lie above background.")


def differential(args: Namespace) -> None:
    """Write the table of fold changes, the volcano plot and the report."""
    data, quality = _read(args)
    result = rcr.differential(
        data,
        args.formula,
        test=args.test,
        baseline=baselines(args.baseline or [], data),
        gene_sets=_read_gene_sets(args, data),
        fdr=args.fdr,
        size=args.size,
        random_seed=args.random_seed,
        **_given(args, COMMON),
    )
    tables = {"differential": result.table, "differential_sets": result.sets if result.scores else None}
    with staged(args.out) as folder:
        _write_tables(tables, folder)
        _write_quality(quality, folder)
        rcr.plots.volcano(result).savefig(folder / "volcano.png", dpi=150)
        rcr.write_report(result, folder / "report.html", quality=quality)
    _remove_stale(tables, args.out)
    _tell(result.notes, [*result.warnings, *_failed(quality)])
    for term, (direction, up, down) in result.summary().iterrows():
        print(f"{term}: {up} genes up and {down} down, at a false discovery rate of {args.fdr:g} ({direction}).")
        if result.scores:
            print(
                f"{term}: {result.sets.loc[term, 'called'].sum()} of {len(result.scores.values)} gene sets are called."
            )
    print(f"The table is {args.out / 'differential.csv'}. Start with {args.out / 'report.html'}.")


def study(args: Namespace) -> None:
    """Run simulation studies, and print each method's mean correlation with the truth."""
    results = rcr.evaluation.run_study(
        args.settings, args.replicates, out=args.out, random_seed=args.random_seed, **_given(args, ["methods"])
    )
    print(results.pivot_table("mean", "setting", "method", sort=False).to_string(float_format="%.3f"))
    if args.figures:
        with staged(args.figures) as folder:
            for name, rows in results.groupby(results["setting"].str.split("-").str[0]):
                rcr.plots.study(rows).savefig(folder / f"study_{name}.png", dpi=80)


def demo(args: Namespace) -> None:
    """Normalize a simulated study, and compare the result with the truth."""
    if args.random_seed < 0:
        raise InputError(f"The seed is {args.random_seed}. Give a whole number of at least 0.")
    simulated = rcr.simulate(random_seed=args.random_seed)
    data, truth = simulated.data, simulated.kappa[~simulated.data.housekeeping]
    fit = rcr.fit(data, random_seed=args.random_seed)
    _write_fit(fit, rcr.qc(data), args.out)
    with staged(args.out) as folder:
        data.to_frame().to_csv(folder / "counts.csv")
    write_practice_study(args.out / "study")
    _tell(fit.notes, fit.warnings)
    raw, normalized = (
        rcr.evaluation.truth_correlation(values, truth)["mean"] for values in (data.genes, fit.expression())
    )
    covered = rcr.evaluation.coverage(*fit.expression_interval(relative=True), truth, relative=True)
    print(f"Simulated {len(data.lanes)} FFPE lanes of {len(data.genes)} genes, like the paper's lung study.")
    print(f"Mean correlation of a gene with its truth: {raw:.2f} raw, {normalized:.2f} normalized.")
    print(f"The relative 95% intervals hold the truth in {covered:.1%} of cases.")
    print(f"The counts and results are in {args.out}. Start with {args.out / 'report.html'}.")
    print(f"RCC files of another simulated study, to practise on, are in {args.out / 'study'}.")
