"""The verb ``differential``."""

import re
from argparse import Namespace
from collections.abc import Iterator, Mapping
from typing import Any

import rcrnorm_pymc as rcr
from rcrnorm_pymc.cli.inputs import given, read_gene_sets, read_input
from rcrnorm_pymc.cli.outputs import Writer, failed_lanes, start_with, tell, write_results
from rcrnorm_pymc.contrasts.lane_values import DEFAULT_SEED, cautions_of
from rcrnorm_pymc.data.counts import Counts, as_labels
from rcrnorm_pymc.errors import InputError, listed


def _splits(text: str, groups: Mapping[str, set[str]], *, known_groups: bool) -> Iterator[dict[str, str]]:
    """Yield each way to read the text as COLUMN=GROUP,... with columns of the sheet."""
    for equals in re.finditer("=", text):
        column, rest = text[: equals.start()].strip(), text[equals.end() :]
        for end in [*(comma.start() for comma in re.finditer(",", rest)), len(rest)] if column in groups else ():
            if rest[:end].strip() in groups[column] or not known_groups:
                later = [{}] if end == len(rest) else _splits(rest[end + 1 :], groups, known_groups=known_groups)
                yield from ({column: rest[:end].strip()} | others for others in later)


def baselines(texts: list[str], data: Counts) -> dict[str, str]:
    """Return the group that is named for each column."""
    groups = {str(name): set(as_labels(data.column(name)).dropna()) for name in (*data.attributes, *data.samples)}
    found: dict[str, str] = {}
    for text in texts:
        readings = list(_splits(text, groups, known_groups=True))
        if len(readings) > 1:
            ways = listed(" and ".join(f"{level!r} of {name!r}" for name, level in each.items()) for each in readings)
            raise InputError(f"{text!r} can be read in several ways: {ways}. Rename a column or a group.")
        # A mistyped name is passed on, and refused where the formula's columns are known.
        column, _, level = text.partition("=")
        found |= next(iter(readings or _splits(text, groups, known_groups=False)), {column.strip(): level.strip()})
    return found


def condition(text: str, data: Counts, formula: str) -> dict[str, str]:
    """Return one side of a contrast. A group that only one of the formula's columns has needs no column's name."""
    from rcrnorm_pymc.formulas.text import parse  # The other verbs need not wait for formulaic.

    columns = parse(formula, [*data.samples, *data.attributes]).columns
    owners = [name for name in columns if text.strip() in set(as_labels(data.column(name)))]
    if len(owners) == 1:
        return {owners[0]: text.strip()}
    if "=" not in text:
        raise InputError(
            f"--contrast: {text!r} is a group of {' and of '.join(owners) or 'no column of the formula'}. Write it as "
            f"COLUMN=GROUP. The formula's columns are {listed(columns)}."
        )
    return baselines([text], data)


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
