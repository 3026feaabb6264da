"""The verdict that opens a report: what to do next. It reads the warnings' kinds and severities, never their words."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from rcrnorm_pymc.data.shell import pastable
from rcrnorm_pymc.errors import WarningMessage, as_message, listed
from rcrnorm_pymc.report.lanes import Triage, lanes_in
from rcrnorm_pymc.report.page import counted

MOST_SWAPS, MOST_NAMED = 10, 30
# For a kind of warning: the end of the title that it gives the verdict, and what is wrong. The gravest come first.
ADVICE = {
    "wrong_model": ("use another model", "This model does not suit your data."),
    "not_converged": ("run the sampler longer", "The fit has not converged."),
    "uncalibrated": (
        "calibrate the probe sets",
        "Wells of different probe sets cannot be compared until you name the lane that ran one RNA on all sets.",
    ),
    "not_raw": ("check that the counts are raw", "The counts do not look raw, and the model needs raw counts."),
    "swap": ("check the sample sheet", "Lanes that should hold the same RNA disagree."),
    "no_bridge": (
        "a lot has no bridge",
        "No RNA was run on both lots, so the lots are assumed to hold similar samples.",
    ),
    "unlike_reference": ("check the new lanes", "A new lane is unlike those of the reference."),
    "no_housekeepers": ("the housekeepers are of no use", "All housekeepers lie at background."),
    "similar_labels": ("check the sample sheet", "Some groups are spelled almost alike, and were kept apart."),
    "labels_as_numbers": ("check the formula", "A column that looks like labels was taken as a quantity."),
    "factor_confounded": ("compare a run without unwanted factors", "An unwanted factor goes with a tested column."),
    "influential_lane": ("one lane decides a slope", "A single lane decides a slope. Try a run without it."),
    "unequal_variance": ("the groups differ in their variance", "One group varies much more than another."),
    "not_measurable": (
        "some genes need another comparison",
        "Some genes are off in so many groups that a comparison cannot be measured for them. Two groups at a time can.",
    ),
    "lane_left_out": ("some lanes were left out", "Some lanes could not be used, and were left out."),
    "genes_not_converged": ("a few genes' rows are unreliable", "The fit has not converged for a few genes."),
    "lane_values": (
        "the plots of single lanes may be off",
        "The fit behind the plots and normalized_counts.csv has a warning. The tests do not depend on that fit.",
    ),
    "narrow_intervals": (
        "some of their intervals are too narrow",
        "This model states some values more precisely than their counts allow, so do not report its intervals.",
    ),
}
OPTIONS = {"narrow_intervals": "--model counts"}  # For a warning that names none, as that of an older saved fit.
# These can make every value wrong, so even a mild one comes before any trouble with single lanes.
OF_ALL_VALUES = ("wrong_model", "not_converged", "uncalibrated", "not_raw")


class Step(NamedTuple):
    """One finding: its `level`, the `title` that it would give the verdict, its `text`, and an `option` to add.

    `section` is the part of the page that says more.
    """

    level: Literal["good", "look", "bad"]
    title: str
    text: str
    option: str = ""
    section: str = ""


def _of_warning(warning: WarningMessage, noun: str) -> Step:
    is_serious = warning.severity == "serious"
    other = (
        "read the warnings",
        "Read the warnings below. One of them is serious." if is_serious else "Read the warnings below.",
    )
    action, problem = ADVICE.get(warning.kind, other)
    if warning.kind == "wrong_model" and warning.option:
        action = f"use the {warning.option.split()[-1]} model"
    elif warning.kind == "not_converged" and not warning.option:
        action = "the fit has not converged"
    if is_serious:
        title = f"Do not trust these {noun} yet: {action}"
    elif warning.kind in OF_ALL_VALUES:
        title = f"These {noun} may be wrong: {action}"
    else:
        title = f"These {noun} can be used, but {action}"
    option = warning.option or OPTIONS.get(warning.kind, "")
    text = f"{problem} Run again with" if option else problem
    section = "sampler" if warning.kind == "not_converged" and noun == "values" else "warnings"
    return Step("bad" if is_serious else "look", title, text, option, section)


def _of_lanes(lanes: Triage, noun: str) -> list[Step]:
    steps, usable = [], f"These {noun} can be used"
    if unusable := lanes_in(lanes.unusable):
        some, option = counted(len(unusable), "lane"), pastable("--exclude", ",".join(unusable))
        remedy = "Run again with" if option else f"Leave out {listed(unusable, len(unusable))} with --exclude."
        text = f"The values of {some} cannot be used. {remedy}"
        steps.append(Step("look", f"Leave out {some} and run again", text, option, "lanes"))
    if lanes.mislabelled:
        text = f"{' '.join(list(lanes.mislabelled)[:MOST_SWAPS])} Check whether a sample was swapped or mislabelled."
        steps.append(Step("look", f"{usable}, but check the sample sheet", text))
    if left_out := lanes_in(lanes.left_out):
        some = counted(len(left_out), "lane")
        names = listed(left_out, MOST_NAMED)
        text = f"No values could be found for {some}: {names}. Repeat those samples in the lab if you need them."
        steps.append(Step("look", f"{usable}, without {some}", text, section="lanes"))
    if doubtful := lanes_in(lanes.doubtful):
        some = counted(len(doubtful), "doubtful lane")
        text = f"Check that your conclusions also hold without the {some}: {listed(doubtful, MOST_NAMED)}."
        steps.append(Step("look", f"{usable}, with care for {some}", text, section="lanes"))
    return steps


def verdict(warnings: Iterable[str], lanes: Triage, noun: str) -> list[Step]:
    """Return the steps to take, the most pressing first. The first one gives the verdict its title and colour.

    `noun` is what the report holds: "values" or "results".
    """
    rank = {kind: k for k, kind in enumerate(ADVICE)}
    messages = sorted(map(as_message, warnings), key=lambda m: (m.severity != "serious", rank.get(m.kind, len(rank))))
    pressing = [m for m in messages if m.severity == "serious" or m.kind in OF_ALL_VALUES]
    said_of_lanes = ["lane_left_out"] * bool(lanes.left_out) + ["empty_wells"] * bool(lanes.unusable)
    others = [m for m in messages if m not in pressing and m.kind not in said_of_lanes]
    steps = [
        *(_of_warning(message, noun) for message in pressing),
        *_of_lanes(lanes, noun),
        *(_of_warning(message, noun) for message in others),
    ]
    return list(dict.fromkeys(steps)) or [Step("good", f"These {noun} can be trusted", "No check found a problem.")]
