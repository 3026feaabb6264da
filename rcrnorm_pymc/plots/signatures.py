"""Figures of the scores of gene sets."""

from collections.abc import Iterable

import pandas as pd
from matplotlib.figure import Figure

from rcrnorm_pymc.data.structure import most_variable
from rcrnorm_pymc.errors import InputError, listed, nearest
from rcrnorm_pymc.inference.result import Fit
from rcrnorm_pymc.inference.scores import Scores
from rcrnorm_pymc.model.expression import LOG2_OF_10
from rcrnorm_pymc.plots.groups import by_group
from rcrnorm_pymc.plots.structure import clustered

MOST_PANELS, MOST_ROWS = 12, 50


def _chosen(scores: Scores, sets: Iterable[str] | str | None, most: int) -> pd.Index:
    if sets is None:
        return scores.values.index if len(scores.values) <= most else most_variable(scores.values, most).index
    names, known = [sets] if isinstance(sets, str) else list(sets), scores.values.index
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"No set {listed(unknown)} was scored.{nearest(unknown[0], known)} There are {listed(known)}.")
    if not names:
        raise InputError("The list of sets is empty. Name at least one.")
    return pd.Index(names).unique()


def score(scores: Scores, sets: Iterable[str] | str | None = None, by: str | None = None) -> Figure:
    """Draw each lane's score with its 95% interval, by a column of the sample sheet.

    There is a panel for each of the named `sets`. The default is all of them, or the twelve that vary most.
    """
    values = scores.values.loc[_chosen(scores, sets, MOST_PANELS)].dropna(axis=1, how="all")
    column = pd.Series("all lanes", values.columns, name="") if by is None else scores.data.column(by)[values.columns]
    return by_group(values, column.to_frame(), scores.sd.loc[values.index, values.columns])


def heatmap(result: Fit | Scores, names: Iterable[str] | str | None = None, color: str | None = None) -> Figure:
    """Draw a fit's genes, or the sets of some scores, as a clustered heat map, with a column of the lanes on top.

    The default `names` are the fifty that vary most.
    """
    if isinstance(result, Scores):
        values = result.values.loc[_chosen(result, names, MOST_ROWS)]
    else:
        values = LOG2_OF_10 * result.expression()
        genes = (
            most_variable(values, MOST_ROWS).index
            if names is None
            else pd.Index(result.data.find_genes(names)).unique()
        )
        values = values.loc[genes]
    values = values.dropna(axis=1, how="all")
    if values.empty or values.shape[1] < 2:
        raise InputError("A heat map needs a gene or set, and at least 2 lanes. Name one, or normalize more lanes.")
    return clustered(values, None if color is None else result.data.column(color))
