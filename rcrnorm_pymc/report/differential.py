"""The report of differential expression."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rcrnorm_pymc._version import __version__
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.quality import Quality
from rcrnorm_pymc.plots.changes import overview, top_genes
from rcrnorm_pymc.plots.groups import by_group
from rcrnorm_pymc.report.lanes import lanes_in, mislabelled, triage
from rcrnorm_pymc.report.page import Drawings, pictures, render
from rcrnorm_pymc.report.search import Searchable, search_data, set_members

if TYPE_CHECKING:
    from rcrnorm_pymc.contrasts.result import Differential

MOST_TERMS, SHOWN_GENES = 8, 8
COLUMNS = ["log2_fold_change", "lower", "upper", "p_value", "q_value", "called", "mean_count", "at_background"]


def _columns(result: Differential, data: Counts, term: str) -> pd.DataFrame:
    return pd.DataFrame({name: data.column(name) for name in result.terms.loc[term, "columns"]})


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values(["at_background", "p_value"])[[name for name in (*COLUMNS, "genes") if name in table]]


def _section(result: Differential, data: Counts, term: str) -> dict[str, Any]:
    table, columns, scores = result.table.loc[term], _columns(result, data, term), result.scores
    figures: Drawings = {"overview": partial(overview, result, term)}
    if len(genes := top_genes(table, SHOWN_GENES)):
        figures["genes"] = partial(by_group, result.normalized_counts.loc[genes], columns)
    if scores and len(sets := top_genes(result.sets.loc[term], SHOWN_GENES)):
        figures["sets"] = partial(by_group, scores.values.loc[sets], columns, scores.sd)
    return {
        "term": term,
        "about": result.terms.loc[term],
        "figures": pictures(figures),
        "table": _ranked(table),
        "sets": _ranked(result.sets.loc[term]) if scores else None,
    }


def _in_words(table: pd.DataFrame, terms: pd.Index) -> dict[str, list[str]]:
    """Return a sentence for each fold change of each gene or set."""
    found: dict[str, list[str]] = {}
    for row in table.loc[list(terms)].itertuples():
        call = "It lies at background." if row.at_background else f"The q-value is {row.q_value:.2g}."
        change = f"{row.log2_fold_change:.2f} ({row.lower:.2f} to {row.upper:.2f})"
        found.setdefault(row.Index[1], []).append(f"The log2 fold change, {row.direction}, is {change}. {call}")
    return found


def _search(result: Differential, data: Counts, terms: pd.Index) -> dict[str, Any]:
    values, changes = np.log2(result.normalized_counts), _in_words(result.table, terms)
    tables = [
        Searchable("gene", values, result.counting_sd.reindex_like(values).fillna(0), "log2 normalized count", changes)
    ]
    if scores := result.scores:
        members = set_members(scores)
        about = {name: [*words, *members[name]] for name, words in _in_words(result.sets, terms).items()}
        tables.append(Searchable("set", scores.values, scores.sd, "score, in log2", about))
    tested = [_columns(result, data, term) for term in terms]
    others = [data.column(name).to_frame() for name in data.samples if data.samples[name].nunique() > 1]
    return search_data(tables, {", ".join(map(str, columns)): columns for columns in (*tested, *others)})


def differential_page(result: Differential, data: Counts, quality: Quality) -> str:
    """Return the page."""
    summary, values = result.summary(), np.log10(result.normalized_counts)
    terms = result.terms.join(summary[["up", "down"]])
    shown = (summary["up"] + summary["down"]).nlargest(MOST_TERMS).index
    return render(
        "differential",
        result=result,
        data=data,
        terms=terms,
        sections=[_section(result, data, term) for term in summary.index if term in shown],
        unusable=lanes_in(triage(data, quality, values).unusable),
        mislabelled=mislabelled(data, values),
        search=_search(result, data, shown),
        version=__version__,
    )
