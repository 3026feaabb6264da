"""The report of differential expression."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rcrnorm_pymc._version import __version__
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.quality import Quality
from rcrnorm_pymc.plots.changes import by_group, overview, top_genes
from rcrnorm_pymc.report.lanes import lanes_in, mislabelled, triage
from rcrnorm_pymc.report.page import image, render

if TYPE_CHECKING:
    from rcrnorm_pymc.contrasts.result import Differential

MOST_TERMS, SHOWN_GENES = 8, 8
COLUMNS = ["log2_fold_change", "lower", "upper", "p_value", "q_value", "called", "mean_count", "at_background"]


def _section(result: Differential, data: Counts, term: str) -> dict[str, Any]:
    table, about = result.table.loc[term], result.terms.loc[term]
    figures = {"overview": image(overview(result, term))}
    if len(genes := top_genes(table, SHOWN_GENES)):
        columns = pd.DataFrame({name: data.column(name) for name in about["columns"]})
        figures["genes"] = image(by_group(result.normalized_counts.loc[genes], columns))
    return {
        "term": term,
        "about": about,
        "figures": figures,
        "table": table.sort_values(["at_background", "p_value"])[COLUMNS],
    }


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
        version=__version__,
    )
