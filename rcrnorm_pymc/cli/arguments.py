"""The ``rcrnorm`` command's arguments. It imports nothing heavy, so that ``--help`` is instant."""

import argparse
import atexit
import gc
import io
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rcrnorm_pymc._version import __version__
from rcrnorm_pymc.errors import InputError


def _terms(text: str) -> list[str]:
    """Split at the commas that are outside brackets, which leaves ``poly(age, 2)`` whole."""
    return [term.strip() for term in re.split(r",(?![^()]*\))", text) if term.strip()]


def _levels(text: str) -> str:
    """Only the sample sheet can tell where such a list splits, so here it is merely checked."""
    if not re.fullmatch(r"\s*\S.*=\s*\S.*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list like group=control,sex=F")
    return text


def add_comparisons(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that say what is compared."""
    add = parser.add_argument
    add("--formula", required=True, help="such as '~ group + lot + (1 | patient)'")
    add(
        "--test",
        type=_terms,
        action="extend",
        metavar="TERM,...",
        help="the terms to report (default: all, or the comparisons below)",
    )
    add("--baseline", type=_levels, action="append", metavar="COLUMN=LEVEL,...", help="the groups to compare with")
    many: dict[str, Any] = {"action": "append", "default": []}
    add("--pairs", **many, metavar="COLUMN", help="report each pair of this column's groups")
    add("--contrast", **many, nargs=2, metavar=("A", "B"), help="report A against B, each like group=b,time=late")
    add("--any-difference", **many, metavar="COLUMN", help="also test all groups at once, or an interaction like a:b")
    add("--unwanted-factors", type=int, default=0, metavar="K", help="adjust for K patterns that no column names")
    add("--drop-missing", action="store_true", help="leave out the lanes that lack a value that the formula needs")
    add("--fit", type=Path, metavar="FILE", help="take the lanes' values from this posterior.nc, and run no sampler")
    add("--fdr", type=float, default=0.05, help="the false discovery rate of the calls (default 0.05)")
    add("--size", type=float, default=1.0, help="the log2 fold change that p_exceeds is about (default 1)")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _numbers(text: str) -> dict[str, float] | list[float]:
    try:
        if "=" in text:
            return {name: float(value) for name, value in (pair.split("=") for pair in _names(text))}
        return [float(value) for value in _names(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list like 1,2 or NAME=1,OTHER=2") from None


def _add_input(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", nargs="+", type=Path, metavar="INPUT", help="RCC files, a folder or archive of them, or a table")
    add("--samples", type=Path, metavar="FILE", help="a sample sheet with a column of file or lane names")
    add("--sample-key", metavar="NAME", help="the column of the sample sheet that names the lanes")
    add("--tab", metavar="NAME", help="the sheet of a workbook that holds the counts")
    add("--gene-column", metavar="NAME", help="the column of a table that names the genes")
    add("--lanes", type=_names, action="extend", metavar="NAME,...", help="the columns of a table that are lanes")
    add("--exclude", type=_names, action="extend", metavar="LANE,...", help="lanes to leave out")
    add(
        "--where",
        action="append",
        metavar="CONDITION",
        help="keep only such lanes, as in 'tissue == skin and age > 50'",
    )
    add("--housekeeping", type=_names, metavar="A,B,C", help="the housekeepers, in place of those the file marks")
    add("--concentrations", type=_numbers, metavar="FM,...", help="of the positives in order, or as POS_A=128,...")
    add("--thresholds", type=_numbers, default={}, metavar="NAME=X,...", help="QC limits, such as imaging=0.8")


def _add_sampling(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--drop-failed", action="store_true", help="drop the lanes that fail QC (default: flag and keep them)")
    add("--relative-to", choices=["housekeepers", "panel"], help="what counts as unchanged (default: housekeepers)")
    add("--calibration", type=_names, action="extend", metavar="LANE,...", help="PlexSet: ran one RNA on all sets")
    add("--gene-sets", type=Path, metavar="FILE", help="gene sets or signatures to score: GMT, YAML or a table")
    add("--draws", type=int, metavar="N", help="draws kept from each chain (default 1000; counts model: as needed)")
    add("--tune", type=int, metavar="N", help="draws discarded first (default: as the sampler needs)")
    add("--chains", type=int, metavar="N", help="default 4")
    add("--seed", type=int, default=1, dest="random_seed", metavar="N", help="one seed, one result (default 1)")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="rcrnorm", description="Normalize NanoString nCounter counts with RCRnorm.")
    parser.add_argument("--version", action="version", version=f"rcrnorm_pymc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        # An abbreviated flag would stop working when a later flag began the same way.
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    normalize = command("normalize", "normalize raw counts, with QC and a report")
    _add_input(normalize)
    _add_sampling(normalize)
    add = normalize.add_argument
    add(
        "--model", metavar="NAME|FILE.py", help="counts (recommended), anchored (default), paper, or a file of your own"
    )
    add("--batch", metavar="COLUMN", help="the column or RCC attribute that gives each lane's lot (counts model)")
    add("--replicates", metavar="COLUMN", help="the column in which lanes of the same RNA agree (counts model)")
    add("--keep", metavar="FORMULA", help="biology that the values must keep, such as '~ group' (counts model)")
    add("--remove", metavar="FORMULA", help="technical effects to take out, such as '~ block_age' (counts model)")
    add(
        "--factors",
        type=int,
        metavar="K",
        help="the number of latent factors of the counts model (default 3, 0 for none)",
    )
    add("--sampler", choices=["gibbs", "nuts"], help="default: gibbs, or nuts for a file of your own")
    add("--reference", type=Path, metavar="FILE", help="normalize against this posterior.nc and leave it unchanged")
    add("--priors", choices=["published", "diffuse", "metanorm", "weak"], help="default published")
    add("--sweep", choices=["collapsed", "conjugate"], help="the Gibbs sweep (default collapsed)")
    add("--thin", type=int, metavar="N", help="keep one draw in N")
    add("--target-accept", type=float, metavar="P", help="for NUTS (default: 0.8, or 0.7 for a large count model)")
    add("--cores", type=int, metavar="N", help="default: all")
    add("--color", metavar="COLUMN", help="the column or RCC attribute that colours the report's plots")

    qc = command("qc", "check the lanes without fitting")
    _add_input(qc)
    qc.add_argument("--out", type=Path, metavar="DIR", help="also write qc.csv and qc_genes.csv here")

    differential = command("differential", "find the genes that change with columns of the sample sheet")
    _add_input(differential)
    _add_sampling(differential)
    add_comparisons(differential)

    add = command("study", "run the paper's simulation studies; an interrupted run resumes").add_argument
    add("settings", nargs="*", metavar="SETTING", help="I-1 to V-3 (default: all 20)")
    add("--replicates", type=int, default=50, metavar="N", help="default 50")
    add(
        "--methods",
        type=_names,
        metavar="A,B",
        help="of paper, anchored, counts, NanoStringNorm, NAPPA, NanoStringDiff, RUVg",
    )
    add("--out", type=Path, required=True, metavar="FILE", help="the CSV file of results")
    add("--figures", type=Path, metavar="DIR", help="also draw one figure per study here")
    add("--seed", type=int, default=0, dest="random_seed", metavar="N", help="default 0")

    add = command("demo", "simulate a study, normalize it, and say how well the truth was recovered").add_argument
    add("--out", type=Path, default=Path("rcrnorm_demo"), metavar="DIR", help="default rcrnorm_demo")
    add("--seed", type=int, default=1, dest="random_seed", metavar="N", help="default 1")
    return parser


def _own_the_process() -> None:
    """Spare a small run the seconds that libraries spend on what the command does not need."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    gc.set_threshold(1_000_000)  # Their many objects would be searched for garbage as they load, and again at exit.
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Return 0 on success, 1 if only the report failed, 2 on unusable input, 130 if interrupted."""
    args = _parser().parse_args(argv, argparse.Namespace(report_errors={}))
    if argv is None:
        _own_the_process()
        if isinstance(sys.stdout, io.TextIOWrapper):  # A lane's name may be in a script that the terminal lacks.
            sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from rcrnorm_pymc.cli.verbs import run

        run(args, owns_process=argv is None)
    except (InputError, OSError) as error:  # A full disk can also stop the printing, or the cache of compiled code.
        print(f"rcrnorm: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("rcrnorm: interrupted.", file=sys.stderr)
        return 130
    for name, reason in args.report_errors.items():
        print(f"rcrnorm: {name} could not be made ({reason}). All other results are in {args.out}.", file=sys.stderr)
    return 1 if args.report_errors else 0
