"""The data behind a report's search box, which `templates/search.js` draws."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rcrnorm_pymc.data.structure import is_scale
from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.inference.scores import Scores
from rcrnorm_pymc.plots.groups import group_labels

MOST_NAMED_GENES = 60
STEPS = 1000  # Values are stored as whole thousandths, which keeps the page small.


class Searchable(NamedTuple):
    """The `values` of one `kind` of row, with their `sd` and `unit`, and sentences `about` any row."""

    kind: str
    values: pd.DataFrame
    sd: pd.DataFrame
    unit: str
    about: Mapping[str, list[str]]


def set_members(scores: Scores) -> dict[str, list[str]]:
    """Return a sentence for each set that names its genes on the panel."""
    return {
        name: [f"Its genes on this panel are {listed(weights.index[weights != 0], MOST_NAMED_GENES)}."]
        for name, weights in scores.weights.items()
    }


def _column(name: str, values: pd.DataFrame) -> dict[str, Any]:
    if values.shape[1] == 1 and is_scale(numbers := values.iloc[:, 0]):
        return {"name": name, "numbers": [float(x) if pd.notna(x) and np.isfinite(x) else None for x in numbers]}
    return {"name": name, "groups": list(group_labels(values))}


def search_data(tables: list[Searchable], columns: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """Return the rows of the tables, and the columns that their lanes can be grouped by, the default first."""
    lanes, rows = tables[0].values.columns, []
    for kind, values, sd, unit, about in tables:
        whole, whole_sd = ((STEPS * table[lanes]).round().astype(int).to_numpy().tolist() for table in (values, sd))
        rows += [
            {"name": str(name), "kind": kind, "unit": unit, "values": v, "sd": s, "about": about.get(name, [])}
            for name, v, s in zip(values.index, whole, whole_sd, strict=True)
        ]
    groupings = [_column(str(name), values.loc[lanes]) for name, values in columns.items()]
    everything = {"name": "no grouping", "groups": ["all lanes"] * len(lanes)}
    return {"lanes": list(lanes), "steps": STEPS, "rows": rows, "columns": [*groupings, everything]}
