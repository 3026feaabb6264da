"""The report of differential expression."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from rcrnorm_pymc._version import __version__
from rcrnorm_pymc.contrasts.lane_values import cautions_of
from rcrnorm_pymc.controls.detection import at_background
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.plots.changes import directions, p_values_and_ma, top_genes, volcano
from rcrnorm_pymc.plots.clustering import clustered
from rcrnorm_pymc.plots.groups import by_group, is_one_scale
from rcrnorm_pymc.plots.signatures import MOST_ROWS, score_panels
from rcrnorm_pymc.plots.style import group_codes, text
from rcrnorm_pymc.plots.values import log2_counts
from rcrnorm_pymc.quality.checks import Quality
from rcrnorm_pymc.quality.first_lanes import first_lanes
from rcrnorm_pymc.report.change_tables import any_difference_table, changes_table
from rcrnorm_pymc.report.lanes import triage
from rcrnorm_pymc.report.methods import account_of_lanes, lanes_read
from rcrnorm_pymc.report.page import Cell, render
from rcrnorm_pymc.report.pictures import Drawings, marking, pictures
from rcrnorm_pymc.report.search import NO_INTERVALS, faint_counts, has_sound_intervals, search_data
from rcrnorm_pymc.report.verdict import verdict

if TYPE_CHECKING:
    from rcrnorm_pymc.contrasts.result import Differential

# These keep the page of an 800-gene panel under 5 MB. The sections with the most calls come first in line.
MOST_SECTIONS, MOST_WITH_ALL_FIGURES = 8, 3
SHOWN_GENES, SHOWN_SETS, MOST_GENES_OF_A_SET = 8, 8, 40


class Section(NamedTuple):
    """One comparison, or without a `term` one test of any difference, with its `genes` and `sets` and its `columns`."""

    title: str
    term: str | None
    genes: pd.DataFrame
    sets: pd.DataFrame
    columns: pd.DataFrame


def _columns(data: Counts, names: Iterable[str]) -> pd.DataFrame:
    return pd.DataFrame({name: data.column(name) for name in names}, data.lanes)


def _rows_of(table: pd.DataFrame, key: str) -> pd.DataFrame:
    return table if table.empty else table.loc[key]


def _sections(result: Differential, data: Counts) -> list[Section]:
    """Return all tests, each with a title of its own."""
    found = []
    for column in [] if result.any_differences.empty else result.any_differences.index.unique(0):
        names = [column] if column in data.samples else column.split(":")
        title = f"Any difference by {column}" if len(names) == 1 else f"Any interaction of {' and '.join(names)}"
        sets = _rows_of(result.any_differences_sets, column)
        found.append(Section(title, None, result.any_differences.loc[column], sets, _columns(data, names)))
    tested = result.terms.loc[result.table.index.unique(0)]
    for term, about in tested.iterrows():
        is_repeated = (tested["direction"] == about["direction"]).sum() > 1  # Two columns may both hold yes and no.
        title = f"{', '.join(about['columns'])}: " * int(is_repeated) + about["direction"]
        if title not in (section.title for section in found):  # A pair may repeat a term of the formula.
            columns = _columns(data, about["columns"])
            found.append(Section(title, term, result.table.loc[term], _rows_of(result.sets, term), columns))
    return found


def _compared_lanes(result: Differential, section: Section) -> pd.Index:
    """Return the lanes of the two groups that are compared, or all lanes if it is no such comparison."""
    lanes, (codes, groups) = section.columns.index, group_codes(section.columns)
    sides = [] if section.term is None else list(result.terms.loc[section.term, ["group", "reference"]])
    return lanes[pd.Index(groups).isin(sides)[codes]] if sides and set(sides) <= set(groups) else lanes


def _how_many_called(rows: pd.DataFrame) -> str:
    return "" if rows["called"].all() else f" ({rows['called'].sum() or 'none'} of them called)"


def _figures(
    result: Differential, section: Section, design: pd.DataFrame, flagged: dict[str, str], *, in_full: bool
) -> Drawings:
    """Return a section's figures, under the names that the template and the saved files have."""
    title, counts = text(section.title, 80), result.normalized_counts
    figures: Drawings = {}
    if section.term is not None:
        figures["Volcano plot"] = partial(volcano, result, section.term)
    if len(called := top_genes(section.genes[section.genes["called"]], MOST_ROWS)) > 1:
        lanes, total = _compared_lanes(result, section), section.genes["called"].sum()
        which = (
            f"the {total} called genes" if total == len(called) else f"the top {len(called)} of {total} called genes"
        )
        strips = design[list(dict.fromkeys([*section.columns, *design]))]
        heat_map = partial(clustered, log2_counts(counts.loc[called, lanes]), strips, f"{title}: {which}")
        figures["Heat map"] = marking(heat_map, flagged)
    if in_full and section.term is not None:
        figures["P-values and MA plot"] = partial(p_values_and_ma, result, section.term)
    if in_full and len(genes := top_genes(section.genes, SHOWN_GENES)):
        marks = {"at_background": faint_counts(result.fit), "flagged": flagged}
        heading = f"{title}: the genes with the smallest p-values{_how_many_called(section.genes.loc[genes])}"
        figures["Top genes"] = partial(by_group, counts.loc[genes], section.columns, title=heading, **marks)
    if in_full and result.scores and len(section.sets) and len(sets := top_genes(section.sets, SHOWN_SETS)):
        heading = f"{title}: the gene sets with the smallest p-values{_how_many_called(section.sets.loc[sets])}"
        scores = result.scores if has_sound_intervals(result.fit) else replace(result.scores, sd=0 * result.scores.sd)
        figures["Top sets"] = partial(score_panels, scores, sets, section.columns, heading, flagged)
    return {f"{name}, {section.title}": draw for name, draw in figures.items()}


def _tables(result: Differential, section: Section) -> dict[str, Any]:
    """Return a section's tables of genes and of sets, and the rows of the genes of its first called sets."""
    words = None if section.term is None else directions(result, section.term)
    tabulate = any_difference_table if words is None else partial(changes_table, words=words)
    genes = tabulate(section.genes)
    if result.scores is None or section.sets.empty:
        return {"words": words, "genes": genes, "sets": None}
    is_member = result.scores.weights.loc[genes.index] != 0
    members = {name: genes[is_member[name]] for name in top_genes(section.sets[section.sets["called"]], SHOWN_SETS)}
    sets, total = tabulate(section.sets), (result.scores.weights != 0).sum()
    sets["genes tested"] = [Cell(f"{number} of {total[name]}", number) for name, number in sets["genes tested"].items()]
    return {"words": words, "genes": genes, "sets": sets, "members": members}


def _remarks(result: Differential, data: Counts) -> dict[tuple[str, str], str]:
    """Return why a housekeeper has no result, and why a set's result is not the gap between its plotted scores."""
    role = "are taken to be steady, and the other genes' changes are measured from them"
    if result.relative_to == "panel":
        role = "are not tested, even though this run measures changes from the whole panel"
    advice = "To test it, name only the others with --housekeeping."
    remark = f"There is no result for this gene, because housekeepers {role}. {advice}"
    found = {("gene", gene): remark for gene in data.genes.index[data.housekeeping]}
    is_off = at_background(data).all(axis=1)
    for name, weights in result.scores.weights.items() if result.scores else ():
        genes = weights.index[weights != 0]
        tested = genes[~is_off[genes]]
        if 0 < len(tested) < len(genes):
            found["set", str(name)] = (
                f"The plotted score is made of all {len(genes)} genes, but the test used only {len(tested)} of them "
                f"({listed(tested)}), because the others lie at background in all lanes. They dilute the score, so "
                "the fold change below can be much larger than the gap in the plot."
            )
    return found


def _groupings(data: Counts, sections: list[Section], design: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return what the search box can group the lanes by: first the tested columns, then the rest of the sheet."""
    tested = [section.columns for section in sections]
    crossed = design[[name for name in design if not is_one_scale(design[[name]])]]
    others = [data.column(name).to_frame() for name in data.samples if data.samples[name].nunique() > 1]
    every = (*tested, *([crossed] if 1 < crossed.shape[1] <= 3 else []), *others)
    return {", ".join(map(str, columns)): columns for columns in every if columns.shape[1]}


def _with_directions(sentence: str, result: Differential) -> str:
    """Replace a term's name, such as group[T.b], by its direction."""
    for term in sorted(result.terms.index, key=len, reverse=True):
        if "[" in term or "=" in term:
            sentence = sentence.replace(term, f"“{result.terms.loc[term, 'direction']}”")
    return sentence


def _design_table(result: Differential) -> pd.DataFrame:
    is_tested, direction = result.terms["tested"], result.terms["direction"]
    terms = result.terms[is_tested | ~direction.isin(direction[is_tested])]  # Pairs repeat the design's own columns.
    columns = {
        "role": terms["tested"].map({True: "tested", False: "in the model"}),
        "ratio of RNA input": 2 ** terms["log2_rna_input"].clip(-100, 100),
        "its p-value": terms["rna_p_value"],
        "name in the CSV files": terms.index.to_series().where(terms["tested"]),
    }
    return pd.DataFrame(columns).set_axis(terms["direction"])


def differential_page(result: Differential, data: Counts, quality: Quality) -> str:
    """Return the page."""
    every, lanes = _sections(result, data), triage(data, quality, data.lanes)
    by_calls = [section.title for section in sorted(every, key=lambda section: -section.genes["called"].sum())]
    sections = [section for section in every if section.title in by_calls[:MOST_SECTIONS]]
    in_design = (*(name for section in every for name in section.columns), *result.terms["columns"].explode().dropna())
    design, flagged = _columns(data, dict.fromkeys(in_design)), lanes.flagged()
    drawings: Drawings = {}
    for section in sections:
        in_full = section.title in by_calls[:MOST_WITH_ALL_FIGURES]
        drawings |= _figures(result, section, design, flagged, in_full=in_full)
    of_sets = (*result.scores.warnings, *result.scores.notes) if result.scores else ()
    with_values = dict.fromkeys([*result.warnings, *cautions_of(result.fit, result.warnings)])
    warnings, notes = ([line for line in lines if line not in of_sets] for lines in (with_values, result.notes))
    groupings = _groupings(data, sections, design)
    return render(
        "differential",
        result=result,
        data=data,
        verdict=verdict(warnings, lanes, "results"),
        warnings=[_with_directions(warning, result) for warning in warnings],
        notes=notes,
        lanes=lanes,
        lanes_read=lanes_read(data, result.left_out),
        first_lanes=first_lanes(data),
        account_of_lanes=account_of_lanes(data, quality, lanes, result.left_out),
        design=_design_table(result),
        sections=[(section, _tables(result, section)) for section in sections],
        sections_not_shown=by_calls[MOST_SECTIONS:],
        without_intervals="" if has_sound_intervals(result.fit) else NO_INTERVALS,
        most_genes_of_a_set=MOST_GENES_OF_A_SET,
        figures=pictures(drawings),
        search=search_data(result.fit, data.lanes, result.scores, groupings, flagged, _remarks(result, data)),
        version=__version__,
    )
