"""What each of the command's verbs does."""

import warnings
from argparse import Namespace
from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from importlib import import_module
from pathlib import Path

import rcrnorm_pymc as rcr
from rcrnorm_pymc.cli.inputs import COMMON, given, read_gene_sets, read_input
from rcrnorm_pymc.cli.outputs import Writer, failed_lanes, start_with, tell, write_results
from rcrnorm_pymc.cli.practice import write_practice_study
from rcrnorm_pymc.cli.signals import end_workers_with_the_command, stop_cleanly_on_signals
from rcrnorm_pymc.errors import FitWarning, InputError, listed
from rcrnorm_pymc.io.writing import reserved, staged
from rcrnorm_pymc.jit.chains import Schedule
from rcrnorm_pymc.quality.first_lanes import first_lanes
from rcrnorm_pymc.report.workers import both, forking

FITTING = (
    *COMMON,
    *("model", "sampler", "priors", "sweep", "thin", "target_accept", "cores", "keep", "remove", "factors"),
)


def run(args: Namespace, *, owns_process: bool = False) -> None:
    """Run the verb that was asked for."""
    verbs = {"normalize": normalize, "qc": qc, "differential": differential, "study": study, "demo": demo}
    cores = Schedule(cores=getattr(args, "cores", None)).workers if owns_process else 1
    if owns_process:
        stop_cleanly_on_signals()
        end_workers_with_the_command()
    with (
        reserved(args.out) if args.out and args.command != "study" else nullcontext(),  # Its --out is a file.
        forking(cores),
        warnings.catch_warnings(action="ignore", category=FitWarning),  # They are printed from the result.
    ):
        verbs[args.command](args)


def _write_fit(
    fit: "rcr.Fit",
    quality: "rcr.Quality",
    args: Namespace,
    color: str | None = None,
    scores: "rcr.Scores | None" = None,
    files: Mapping[str, Writer] | None = None,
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

    def write_page(path: Path) -> None:  # Matplotlib is imported only here, while the other files are being written.
        rcr.write_report(fit, path, quality=quality, color=color, scores=scores)

    write_results(args, quality, tables, {"posterior.nc": fit.save, **(files or {})}, {"report.html": write_page})


def normalize(args: Namespace) -> None:
    """Fit a study, or normalize it against a saved fit, and write the results."""
    if args.reference and args.reference.resolve().parent == args.out.resolve():
        raise InputError(f"{args.out} holds the reference, whose results would be overwritten. Choose another --out.")
    # Importing ArviZ, which checks the fit, takes longer than reading a usual study.
    data, quality = both(partial(read_input, args), partial(import_module, "arviz_stats"))[0]
    options, columns = given(args, FITTING), given(args, ["batch", "replicates"])
    sets = read_gene_sets(args, data)
    if args.color:
        data.column(args.color)  # Refuses an unknown name before the fit, and not after it.
    if args.reference is None:
        fit = rcr.fit(data, **options, **columns, random_seed=args.random_seed)
    elif options:
        raise InputError(f"With --reference, the saved fit sets {listed(options)}. Leave that out.")
    else:
        fit = rcr.load(args.reference).normalize(data, **columns, random_seed=args.random_seed)
    scores = None if sets is None else fit.scores(sets)
    _write_fit(fit, quality, args, args.color, scores)
    tell(fit.notes, [*fit.warnings, *failed_lanes(quality)])
    if scores:
        tell(scores.notes, scores.warnings)
    lanes = fit.idata["posterior"].sizes.get("lane", len(data.lanes))
    print(f"Normalized {len(data.genes)} genes in {lanes} lanes.{start_with(args)}")


def qc(args: Namespace) -> None:
    """Print the lanes that fail a check, or are flagged by one."""
    data, quality = read_input(args)
    tell(data.notes)
    if first := first_lanes(data):
        print(f"{first.caption}\n{first.table.to_string()}\n")
    if args.out:
        write_results(args, quality, {}, {}, {})
    for lane, row in quality.lanes.iterrows():
        if row["failed"]:
            print(f"{lane}: fails {row['failed'].replace(' ', ', ')}")
        if row["flagged"]:
            print(f"{lane}: is flagged for {row['flagged'].replace(' ', ', ')}, which alone fails no lane")
    lanes, genes = (f"{table['passed'].sum()} of {len(table)}" for table in (quality.lanes, quality.genes))
    print(f"{lanes} lanes pass every check. {genes} genes lie above background.")


def differential(args: Namespace) -> None:
    """Find the genes that change. The other verbs need not wait for the imports of this one."""
    from rcrnorm_pymc.cli.differential import differential

    differential(args)


def study(args: Namespace) -> None:
    """Run simulation studies, and print each method's mean correlation with the truth."""
    results = rcr.evaluation.run_study(
        args.settings, args.replicates, out=args.out, random_seed=args.random_seed, **given(args, ["methods"])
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
    _write_fit(fit, rcr.qc(data), args, files={"counts.csv": data.to_frame().to_csv})
    tell([*fit.notes, *write_practice_study(args.out / "study")], fit.warnings)
    raw, normalized = (
        rcr.evaluation.truth_correlation(values, truth)["mean"] for values in (data.genes, fit.expression())
    )
    covered = rcr.evaluation.coverage(*fit.expression_interval(relative=True), truth, relative=True)
    print(f"Simulated {len(data.lanes)} FFPE lanes of {len(data.genes)} genes, like the paper's lung study.")
    print(f"Mean correlation of a gene with its truth: {raw:.2f} raw, {normalized:.2f} normalized.")
    print(f"The relative 95% intervals hold the truth in {covered:.1%} of cases.")
    print(f"The counts and results are in {args.out}.{start_with(args)}")
    print(f"RCC files of another simulated study, to practise on, are in {args.out / 'study'}.")
