"""What the verbs print and write."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path

import pandas as pd

import rcrnorm_pymc as rcr
from rcrnorm_pymc.cli.manifest import MANIFEST, earlier_results, reason_to_keep, require_replaceable, write_manifest
from rcrnorm_pymc.errors import WarningMessage, listed
from rcrnorm_pymc.io.writing import staged, write_csv
from rcrnorm_pymc.report.workers import both

type Writer = Callable[[Path], object]

# What each verb is sure to write. All other files are checked when they are written.
QC_FILES = ("qc.csv", "qc_genes.csv")
RESULTS = {
    "normalize": (
        *("expression.csv", "expression_sd.csv", "expression_relative_sd.csv", "normalized_counts.csv"),
        *("parameters.csv", "posterior.nc", "report.html"),
    ),
    "differential": ("differential.csv", "normalized_counts.csv", "volcano.png", "report.html"),
}
RESULTS_OF_SETS = {
    "normalize": ("scores.csv", "scores_sd.csv", "scores_genes.csv"),
    "differential": ("differential_sets.csv",),
}


def say(message: str) -> None:
    """Print a message beside the results."""
    print(message, file=sys.stderr, flush=True)


def tell(notes: Iterable[str], cautions: Iterable[str] = ()) -> None:
    """Print notes and warnings."""
    for line in (*(f"Note: {note}" for note in notes), *(f"Warning: {caution}" for caution in cautions)):
        say(line)


def failed_lanes(quality: "rcr.Quality") -> list[str]:
    """Return a warning if lanes fail QC."""
    failed = quality.lanes.index[~quality.lanes["passed"]]
    if failed.empty:
        return []
    text = f"{len(failed)} of {len(quality.lanes)} lanes fail a QC check (see qc.csv): {listed(failed, 4)}."
    return [WarningMessage(text, "failed_qc")]


def start_with(args: Namespace) -> str:
    """Return the sentence that points to the report, if there is one."""
    return "" if "report.html" in args.report_errors else f" Start with {args.out / 'report.html'}."


def _inputs(args: Namespace) -> list[Path]:
    """Return every path that the command was given to read."""
    named = [getattr(args, name, None) for name in ("samples", "gene_sets", "reference", "fit", "model")]
    return [Path(path).expanduser() for path in [*getattr(args, "input", []), *named] if path]


def check_out(args: Namespace) -> None:
    """Refuse an --out in which the results would overwrite a user's file, before the fit and not after it."""
    names = [*QC_FILES, *RESULTS.get(args.command, ())]
    names += RESULTS_OF_SETS[args.command] if getattr(args, "gene_sets", None) else ()
    require_replaceable(args.out, names, _inputs(args))


def _write_files(files: Mapping[str, Writer], folder: Path) -> None:
    for name, write in files.items():
        write(folder / name)


def _write_report(report: Mapping[str, Writer], folder: Path) -> dict[str, str]:
    """Write as much of a report as can be made. Return the error of each file that cannot."""
    errors = {}
    for name, write in report.items():
        try:
            write(folder / name)
        except Exception as error:  # Whatever went wrong in a plot, the tables of a long fit are still good.
            (folder / name).unlink(missing_ok=True)
            errors[name] = f"{type(error).__name__}: {error}"
    return errors


def write_results(
    args: Namespace,
    quality: "rcr.Quality",
    tables: Mapping[str, pd.DataFrame | None],
    files: Mapping[str, Writer],
    report: Mapping[str, Writer],
) -> None:
    """Write a run's QC, its `tables` and its other `files` into --out, and the files of its `report` beside them.

    What an earlier run of the same verb wrote is replaced or removed. The results of other verbs stay, and are marked.
    A file of the report that cannot be made is entered in ``args.report_errors``, and the rest is still written.
    """
    tables = {**tables, "qc": quality.lanes, "qc_genes": quality.genes}
    files = {f"{name}.csv": partial(write_csv, table) for name, table in tables.items() if table is not None} | {
        **files
    }
    names, inputs = [*files, *report], _inputs(args)
    require_replaceable(args.out, names, inputs)
    earlier = earlier_results(args.out)
    outdated = [name for name, result in earlier.items() if result.verb == args.command or name in names]
    outdated = [name for name in outdated if not reason_to_keep(args.out / name, earlier, inputs)]
    left = {name: result for name, result in earlier.items() if name not in outdated}
    with staged(args.out, remove=outdated) as folder:
        _, args.report_errors = both(partial(_write_files, files, folder), partial(_write_report, report, folder))
        write_manifest(folder, args.command, left)
    for verb in dict.fromkeys(result.verb for result in left.values()):
        own = listed((name for name, result in left.items() if result.verb == verb), 20)
        say(
            f"Note: These files in {args.out} are left from an earlier run of 'rcrnorm {verb}', and may be of other "
            f"data or settings: {own}. {MANIFEST} marks them."
        )
