"""The arguments that only ``differential`` has."""

import argparse
import re
from pathlib import Path
from typing import Any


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
