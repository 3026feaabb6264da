"""The verb ``differential``."""

from argparse import Namespace
from typing import Any

import rcrnorm_pymc as rcr
from rcrnorm_pymc.cli.baselines import baselines, condition
from rcrnorm_pymc.cli.inputs import given, read_gene_sets, read_input
from rcrnorm_pymc.cli.outputs import Writer, failed_lanes, start_with, tell, write_results
from rcrnorm_pymc.contrasts.lane_values import DEFAULT_SEED, cautions_of
from rcrnorm_pymc.errors import InputError, listed

# The command writes no draws, so it asks for the fewest.
WITHOUT_DRAWS: dict[str, Any] = {"draws": 4, "chains": 1}


def _sampling(args: Namespace) -> dict[str, Any]:
    """Return what the user has set for the fit behind the lanes' values. The tests need no sampler."""
    sampling = given(args, ["draws", "tune", "chains"])
    if args.random_seed != DEFAULT_SEED:
        sampling["random_seed"] = args.random_seed
    if args.fit and sampling:
        flags = listed(f"--{name.removeprefix('random_')}" for name in sampling)
        raise InputError(f"With --fit no sampler is run, so {flags} would have no effect. Leave that out.")
    return sampling


def differential(args: Namespace) -> None:
    """Write the table of fold changes, the normalized counts, the volcano plot and the report."""
    sampling = _sampling(args)
    data, quality = read_input(args)
    contrasts = [(condition(a, data, args.formula), condition(b, data, args.formula)) for a, b in args.contrast]
    result = rcr.differential(
        data,
        args.formula,
        test=args.test,
        baseline=baselines(args.baseline or [], data),
        pairs=args.pairs,
        contrasts=contrasts,
        any_difference=args.any_difference,
        unwanted_factors=args.unwanted_factors,
        drop_missing=args.drop_missing,
        gene_sets=read_gene_sets(args, data),
        fit=rcr.load(args.fit) if args.fit else None,
        fdr=args.fdr,
        size=args.size,
        random_seed=args.random_seed,
        **WITHOUT_DRAWS | given(args, ["relative_to", "calibration"]),
    )
    assert result._values is not None
    result._values.options |= sampling
    tables = {
        "differential": result.table,
        "normalized_counts": result.fit.normalized_counts().filter(data.lanes),
        "differential_sets": result.sets,
        "any_difference": result.any_differences,
        "any_difference_sets": result.any_differences_sets,
        "unwanted_factors": result.unwanted_factors,
    }
    report: dict[str, Writer] = {
        "volcano.png": lambda path: rcr.plots.volcano(result).savefig(path, dpi=150),
        "report.html": lambda path: rcr.write_report(result, path, quality=quality),
    }
    write_results(args, quality, {name: table for name, table in tables.items() if not table.empty}, {}, report)
    tell(
        result.notes,
        dict.fromkeys([*result.warnings, *cautions_of(result.fit, result.warnings), *failed_lanes(quality)]),
    )
    rate = f"at a false discovery rate of {args.fdr:g}"
    for term, (direction, up, down) in result.summary().iterrows():
        print(f"{term}: {up} genes up and {down} down, {rate} ({direction}).")
        if not result.sets.empty:
            called = result.sets.loc[term, "called"]
            print(f"{term}: {called.sum()} of {len(called)} gene sets are called.")
    for what, name in (("genes", "any_difference"), ("gene sets", "any_difference_sets")):
        for column in () if tables[name].empty else tables[name].index.unique("column"):
            called = tables[name].loc[column, "called"]
            print(f"{column}: {called.sum()} of {len(called)} {what} show some difference, {rate} (see {name}.csv).")
    print(f"The table is {args.out / 'differential.csv'}.{start_with(args)}")
