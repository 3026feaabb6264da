"""The verb ``differential``."""

from argparse import Namespace

import rcrnorm_pymc as rcr
from rcrnorm_pymc.cli.baselines import baselines
from rcrnorm_pymc.cli.inputs import COMMON, given, read_gene_sets, read_input
from rcrnorm_pymc.cli.outputs import Writer, failed_lanes, tell, write_results


def differential(args: Namespace) -> None:
    """Write the table of fold changes, the volcano plot and the report."""
    data, quality = read_input(args)
    result = rcr.differential(
        data,
        args.formula,
        test=args.test,
        baseline=baselines(args.baseline or [], data),
        gene_sets=read_gene_sets(args, data),
        fdr=args.fdr,
        size=args.size,
        random_seed=args.random_seed,
        **given(args, COMMON),
    )
    tables = {"differential": result.table, "differential_sets": result.sets if result.scores else None}
    report: dict[str, Writer] = {
        "volcano.png": lambda path: rcr.plots.volcano(result).savefig(path, dpi=150),
        "report.html": lambda path: rcr.write_report(result, path, quality=quality),
    }
    write_results(args, quality, tables, {}, report)
    tell(result.notes, [*result.warnings, *failed_lanes(quality)])
    for term, (direction, up, down) in result.summary().iterrows():
        print(f"{term}: {up} genes up and {down} down, at a false discovery rate of {args.fdr:g} ({direction}).")
        if result.scores:
            print(
                f"{term}: {result.sets.loc[term, 'called'].sum()} of {len(result.scores.values)} gene sets are called."
            )
    print(f"The table is {args.out / 'differential.csv'}. Start with {args.out / 'report.html'}.")
