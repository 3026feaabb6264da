"""Figures of the scores of gene sets, and the heat map of sets or genes."""

from collections.abc import Iterable, Mapping

import pandas as pd
from matplotlib.figure import Figure

from rcrnorm_pymc.controls.detection import at_background
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, listed, nearest
from rcrnorm_pymc.inference.results.fit import Fit
from rcrnorm_pymc.inference.results.scores import Scores
from rcrnorm_pymc.plots.clustering import clustered
from rcrnorm_pymc.plots.groups import by_group
from rcrnorm_pymc.plots.values import log2_counts
from rcrnorm_pymc.quality.structure import most_variable

MOST_PANELS, MOST_ROWS = 12, 50


def chosen_sets(scores: Scores, sets: Iterable[str] | str | None, most: int) -> pd.Index:
    """Return the named sets, or else those that vary most."""
    if sets is None:
        return scores.values.index if len(scores.values) <= most else most_variable(scores.values, most).index
    names, known = [sets] if isinstance(sets, str) else list(sets), scores.values.index
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"No set {listed(unknown)} was scored.{nearest(unknown[0], known)} There are {listed(known)}.")
    if not names:
        raise InputError("The list of sets is empty. Name at least one.")
    return pd.Index(names).unique()


def title_of_chosen(scores: Scores, chosen: pd.Index) -> str:
    """Return the title of a figure of the sets that `chosen_sets` took by default."""
    total = len(scores.values)
    return "Scores of gene sets" if len(chosen) == total else f"The {len(chosen)} of {total} gene sets that vary most"


def score_unit(data: Counts) -> str:
    """Return the label of an axis of scores."""
    return "score, in log2 fM" if data.has_titration else "score, in log2 normalized counts"


def sets_at_background(scores: Scores) -> pd.DataFrame:
    """Return whether all the genes of each set lie at background in each lane that has a score."""
    data = scores.data.select(scores.values.dropna(axis=1, how="all").columns)
    return (scores.weights != 0).T.astype(float) @ ~at_background(data) == 0


def score_panels(
    scores: Scores, sets: pd.Index, columns: pd.DataFrame, title: str = "", flagged: Mapping[str, str] | None = None
) -> Figure:
    """Draw some sets' scores by some columns of the lanes, with a mark on each `flagged` lane."""
    is_faint = sets_at_background(scores)
    values, sd = (table.loc[sets, is_faint.columns] for table in (scores.values, scores.sd))
    marks = {"unit": score_unit(scores.data), "at_background": is_faint, "flagged": flagged}
    return by_group(values, columns.loc[values.columns], sd, title=title, **marks)


def grouping(data: Counts, by: str | None) -> pd.DataFrame:
    """Return a column of the lanes as a table, or one group of all lanes."""
    return (pd.Series("all lanes", data.lanes, name="") if by is None else data.column(by)).to_frame()


def score(scores: Scores, sets: Iterable[str] | str | None = None, by: str | None = None) -> Figure:
    """Draw each lane's score with its 95% interval, by a column of the sample sheet.

    There is a panel for each of the named `sets`. The default is all of them, or the twelve that vary most.
    """
    chosen = chosen_sets(scores, sets, MOST_PANELS)
    return score_panels(scores, chosen, grouping(scores.data, by), title_of_chosen(scores, chosen) * (sets is None))


def heatmap(
    result: Fit | Scores, names: Iterable[str] | str | None = None, color: Iterable[str] | str | None = None
) -> Figure:
    """Draw a fit's genes, or the sets of some scores, as a clustered heat map, with columns of the lanes on top.

    The default `names` are the fifty that vary most. Genes are drawn as log2(normalized count + 1).
    """
    if isinstance(result, Scores):
        values = result.values.loc[chosen_sets(result, names, MOST_ROWS)]
        title = title_of_chosen(result, values.index) if names is None else "Scores of gene sets"
    else:
        values, title = log2_counts(result.normalized_counts()), "Normalized counts"
        if names is None:
            values = most_variable(values, MOST_ROWS)
            title = f"The {len(values)} of {len(result.data.genes)} genes that vary most"
        else:
            values = values.loc[pd.Index(result.data.find_genes(names)).unique()]
    values = values.dropna(axis=1, how="all")
    if values.empty or values.shape[1] < 2:
        raise InputError("A heat map needs a gene or set, and at least 2 lanes. Name one, or normalize more lanes.")
    columns = [] if color is None else [color] if isinstance(color, str) else color
    return clustered(values, pd.DataFrame({name: result.data.column(name) for name in columns}, values.columns), title)
