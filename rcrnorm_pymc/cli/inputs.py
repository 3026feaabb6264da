"""What the verbs read: the counts, the gene sets and the options that were given."""

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np

import rcrnorm_pymc as rcr
from rcrnorm_pymc.cli.outputs import check_out
from rcrnorm_pymc.data.counts import Exclusion
from rcrnorm_pymc.data.exclusions import without
from rcrnorm_pymc.data.gene_sets import GeneSets, match_sets
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.quality.processing import with_signs_of_processing

READING = ("samples", "sample_key", "tab", "gene_column", "lanes", "exclude", "housekeeping", "concentrations")
COMMON = ("relative_to", "calibration", "draws", "tune", "chains")


def given(args: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Return those of the named options that the user gave."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _all_of(conditions: list[str] | None) -> str | None:
    """Return the one condition that several uses of --where make."""
    if not conditions:
        return None
    return conditions[0] if len(conditions) == 1 else " and ".join(f"({each})" for each in conditions)


def read_input(args: Namespace) -> tuple["rcr.Counts", "rcr.Quality"]:
    """Read and check the input, and drop failed lanes if asked to."""
    known = [field.name for field in fields(rcr.Thresholds)]
    if not isinstance(args.thresholds, dict) or set(args.thresholds) - set(known):
        raise InputError(f"--thresholds takes NAME=VALUE, with names from {listed(known, 20)}.")
    if args.out:
        check_out(args)
    data = rcr.read(args.input, where=_all_of(args.where), **given(args, READING))
    quality = rcr.qc(data, rcr.Thresholds(**args.thresholds))
    passed = quality.lanes["passed"]
    if getattr(args, "drop_failed", False) and not passed.all():
        if not passed.any():
            raise InputError(f"{data.source}: every lane fails QC. See why with 'rcrnorm qc', or keep them.")
        data = with_signs_of_processing(without(data, Exclusion("drop_failed", tuple(data.lanes[~passed]))))
    return data, quality


def read_gene_sets(args: Namespace, data: "rcr.Counts") -> GeneSets | None:
    """Read any gene sets, and refuse those that cannot be scored before the fit, and not after it."""
    if args.gene_sets is None:
        return None
    sets = rcr.read_gene_sets(args.gene_sets)
    match_sets(sets, data, np.zeros(len(data.genes), bool))
    return sets
