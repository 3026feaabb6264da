"""What the verbs print and write."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import pandas as pd

import rcrnorm_pymc as rcr
from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.io.writing import staged, write_csv
from rcrnorm_pymc.report.workers import side_by_side

type Writer = Callable[[Path], object]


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
    return [f"{len(failed)} of {len(quality.lanes)} lanes fail a QC check (see qc.csv): {listed(failed, 4)}."]


def write_results(
    args: Namespace,
    quality: "rcr.Quality",
    tables: Mapping[str, pd.DataFrame | None],
    files: Mapping[str, Writer],
    report: Mapping[str, Writer],
) -> None:
    """Write a run's QC, its `tables` and its other `files` into --out, and the files of its `report` beside them."""
    with staged(args.out) as folder:

        def write_files() -> None:
            for name, table in {**tables, "qc": quality.lanes, "qc_genes": quality.genes}.items():
                if table is not None:
                    write_csv(table, folder / f"{name}.csv")
            for name, write in files.items():
                write(folder / name)

        def write_report() -> None:
            for name, write in report.items():
                write(folder / name)

        side_by_side({"files": write_files, "page": write_report})
    for name in (name for name, table in tables.items() if table is None):
        (args.out / f"{name}.csv").unlink(missing_ok=True)
