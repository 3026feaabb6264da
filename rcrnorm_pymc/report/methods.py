"""The part of the methods paragraph that both reports share: what became of each lane, and how lanes were checked."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from rcrnorm_pymc.controls.ligation import has_mrna_housekeepers
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.quality.checks import Quality, densest_allowed
from rcrnorm_pymc.report.lanes import Triage, lanes_in
from rcrnorm_pymc.report.page import counted

MOST_NAMED = 12
LIGATION_CREDIT = (
    "The ligation checks are not the vendor's: that of the weakest positive control is this package's own, and the "
    "others follow the R package NACHO."
)


def _joined(parts: Iterable[str]) -> str:
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last


def _named(lanes: Iterable[str]) -> str:
    """Return the start of a sentence about some lanes."""
    names = list(lanes)
    if len(names) == 1:
        return f"One lane ({names[0]}) was"
    return f"{len(names)} lanes ({listed(names, MOST_NAMED)}) were"


def lanes_read(data: Counts, left_out: Iterable[str] = ()) -> int:
    """Return how many lanes the input had, with those that the user or the analysis left out."""
    return len({*data.lanes, *left_out, *(lane for exclusion in data.exclusions for lane in exclusion.lanes)})


def _checks(data: Counts, quality: Quality) -> dict[str, tuple[str, str]]:
    """Return the checks that the files allowed, each in words and with its limits."""
    t = quality.thresholds
    densest = " or ".join(f"{limit:g}" for limit in np.unique(densest_allowed(data, t)))
    words = {
        "imaging": ("imaging", f"at least {100 * t.imaging:g}% of the fields of view counted"),
        "binding_density": ("binding density", f"{t.binding_density_min:g} to {densest} spots per µm²"),
        "linearity": ("the positive controls' linearity", f"R² of at least {t.linearity:g}"),
        "detection_limit": (
            "the limit of detection",
            f"the 0.5 fM control {t.detection_sds:g} SDs above the negatives",
        ),
        "positive_factor": ("the positives' scaling factor", f"{t.positive_factor_min:g} to {t.positive_factor_max:g}"),
        "housekeeping_mean": ("the housekeepers' geometric mean", f"at least {t.housekeeping_mean:g} counts"),
        "housekeeping_factor": (
            "the housekeepers' scaling factor",
            f"{t.housekeeping_factor_min:g} to {t.housekeeping_factor_max:g}",
        ),
        "signal": (
            "the overall signal",
            f"a ratio of the genes' mean count to the largest negative of at least {t.signal:g}",
        ),
        "well_signal": ("the well's signal", f"at least {100 * t.well_signal:g}% of the typical well's"),
        "ligation_order": ("the positive ligation controls' order", "falling from A to C"),
        "ligation_linearity": ("the positive ligation controls' linearity", f"R² of at least {t.linearity:g}"),
        "ligation_positive": ("the weakest positive ligation control", "above the limit of detection"),
        "ligation_negative": (
            "the negative ligation controls",
            f"at most {t.ligation_negative:g} times the limit of detection",
        ),
    }
    measured = quality.lanes.dropna(axis=1, how="all")
    if "pos_e" not in measured:
        del words["detection_limit"]
    if has_mrna_housekeepers(data):  # They are measured, but no lane fails for them.
        del words["housekeeping_mean"], words["housekeeping_factor"]
    return {check: words[check] for check in words if check in measured}


def account_of_lanes(data: Counts, quality: Quality, lanes: Triage, left_out: Mapping[str, str]) -> list[str]:
    """Return sentences that account for every lane. `left_out` gives the reason for each that the analysis dropped."""
    used, found = [lane for lane in data.lanes if lane not in left_out], []
    if checks := _checks(data, quality):
        found.append(f"Lanes were checked for {_joined(f'{name} ({limits})' for name, limits in checks.values())}.")
    if any(check.startswith("ligation") for check in checks):
        found.append(LIGATION_CREDIT)
    for option, names, condition in data.exclusions:
        reason = {
            "exclude": "excluded before the analysis [state why]",
            "where": f"left out for not meeting the condition {condition}",
            "drop_failed": "excluded for failing a check",
        }
        found.append(f"{_named(names)} {reason[option]}.")
    for cause in dict.fromkeys(left_out.values()):
        alike = [lane for lane in left_out if left_out[lane] == cause]
        because = cause if len(alike) == 1 else re.sub(r"\bits\b", "their", cause)
        found.append(f"{_named(alike)} left out because {because}.")
    failed, flagged = (quality.lanes[kind].reindex(used).fillna("").str.split() for kind in ("failed", "flagged"))
    for check, (name, _) in checks.items():
        if failing := [lane for lane in used if check in failed[lane]]:
            found.append(f"{_named(failing)} kept despite failing the check of {name}.")
        if missing := [lane for lane in used if check in flagged[lane]]:
            found.append(f"{_named(missing)} flagged by the check of {name}, which fails no lane.")
    if checks and not any(failed) and not any(flagged):
        found.append(f"The {counted(len(used), 'lane')} in use passed every check.")
    if unusable := [lane for lane in lanes_in(lanes.unusable) if not failed[lane]]:
        found.append(f"{_named(unusable)} kept despite having very little RNA.")
    if swapped := lanes_in(lanes.mislabelled):
        found.append(f"{_named(swapped)} kept as labelled, despite resembling another group.")
    return found
