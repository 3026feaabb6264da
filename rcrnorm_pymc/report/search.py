"""The data behind a report's search box, which `templates/search.js` draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rcrnorm_pymc.controls.detection import at_background
from rcrnorm_pymc.errors import as_message
from rcrnorm_pymc.inference.results.fit import Fit
from rcrnorm_pymc.inference.results.scores import Scores
from rcrnorm_pymc.plots import flags, groups
from rcrnorm_pymc.plots.signatures import score_unit, sets_at_background
from rcrnorm_pymc.plots.style import COLORS, group_codes

STEPS = 1000  # Logarithms are stored as whole thousandths, which keeps the page small.
NEARLY_ZERO = 0.01  # A count of zero has no logarithm.
NO_INTERVALS = "No intervals are drawn, because this model's are too narrow. Use --model counts."


def has_sound_intervals(fit: Fit) -> bool:
    """Return whether a report may draw the fit's intervals."""
    return all(as_message(warning).kind != "narrow_intervals" for warning in fit.warnings)


def faint_counts(fit: Fit) -> pd.DataFrame:
    """Return whether each count of the fitted lanes lies at background."""
    return at_background(fit.data.select(fit.normalized_counts().dropna(axis=1, how="all").columns))


def _column(name: str, values: pd.DataFrame) -> dict[str, Any]:
    if groups.is_one_scale(values):
        numbers = values.iloc[:, 0]
        return {"name": name, "numbers": [float(x) if pd.notna(x) and np.isfinite(x) else None for x in numbers]}
    codes, names = group_codes(values)
    return {"name": name, "codes": codes.tolist(), "groups": names}


def _rows(kind: str, values: pd.DataFrame, sd: pd.DataFrame, is_faint: pd.DataFrame) -> list[dict[str, Any]]:
    """Return each row's log2 values and their SDs, and a string with a 1 for each lane at background."""
    whole, whole_sd = ((STEPS * t.reindex_like(values).fillna(0)).round().astype(int).to_numpy() for t in (values, sd))
    faint = np.where(is_faint.reindex_like(values), "1", "0")
    return [
        {"name": str(name), "kind": kind, "values": v, "sd": s, "faint": "".join(f)}
        for name, v, s, f in zip(values.index, whole.tolist(), whole_sd.tolist(), faint.tolist(), strict=True)
    ]


def search_data(
    fit: Fit,
    lanes: pd.Index,
    scores: Scores | None,
    columns: Mapping[str, pd.DataFrame],
    flagged: Mapping[str, str],
    remarks: Mapping[tuple[str, str], str],
) -> dict[str, Any]:
    """Return these lanes' normalized counts and scores, and the `columns` to group them by, the default first.

    `remarks` has what must be said beside the results of a gene or a set, by its kind and its name.
    """
    data, counts, absent_sets = fit.data, fit.normalized_counts()[lanes], []
    rows = _rows("gene", np.log2(counts.clip(lower=NEARLY_ZERO)), fit.normalized_counts_sd(), faint_counts(fit))
    for row, is_housekeeper in zip(rows, data.housekeeping[counts.index].tolist(), strict=True):
        row["housekeeper"] = is_housekeeper
    if scores:
        absent_sets = [str(name) for name in scores.sets.index if name not in scores.values.index]
        of_sets = _rows("set", scores.values[lanes], scores.sd, sets_at_background(scores))
        for row, (name, weights) in zip(of_sets, scores.weights.items(), strict=True):
            row["genes"] = list(weights[weights != 0].round(4).items())
            row["missing"] = scores.sets.loc[name, "missing_genes"]
        rows += of_sets
    for row in (row for row in rows if (row["kind"], row["name"]) in remarks):
        row["remark"] = remarks[row["kind"], row["name"]]
    everything = {"name": "no grouping", "codes": [0] * len(lanes), "groups": ["all lanes"]}
    return {
        "lanes": list(lanes),
        "flagged": [flagged.get(lane, "") for lane in lanes],
        "steps": STEPS,
        "withoutIntervals": "" if has_sound_intervals(fit) else NO_INTERVALS,
        "rows": rows,
        "absentSets": absent_sets,
        "columns": [*(_column(str(name), values.loc[lanes]) for name, values in columns.items()), everything],
        "style": {
            "colors": COLORS,
            "leastCount": groups.LEAST_COUNT,
            "units": {"gene": groups.COUNT_UNIT, "set": score_unit(data)},
            "hollow": groups.HOLLOW,
            "flags": {reason: [marker, flags.KEY[reason]] for reason, marker in flags.MARKERS.items()},
        },
    }
