"""The verdict that opens a fit's report: what to do next."""

import shlex
from typing import NamedTuple

from rcrnorm_pymc.data.plate import UNCALIBRATED
from rcrnorm_pymc.data.processing import NOT_RAW
from rcrnorm_pymc.inference.result import Fit
from rcrnorm_pymc.report.lanes import Triage, lanes_in


class Verdict(NamedTuple):
    """A `level` ("good", "look" or "bad"), a `title`, and the `steps` to take, each with any option to add."""

    level: str
    title: str
    steps: list[tuple[str, str]]


def _lanes(number: int) -> str:
    return "1 lane" if number == 1 else f"{number} lanes"


def verdict(fit: Fit, lanes: Triage, mislabelled: list[str]) -> Verdict:
    """Return the verdict. Its title is that of the most pressing step."""
    found: list[tuple[str, str, str, str]] = []  # The level, the title, the step and its option.
    stop, advice = "Do not trust these values yet", " ".join(fit.warnings)
    if better := next((name for name in ("counts", "anchored") if f"Use the {name} model" in advice), None):
        step = "This model does not suit your data, as the warnings below explain. Run again with"
        found.append(("bad", f"{stop}: use the {better} model", step, f"--model {better}"))
    if not fit.converged and not any(words in advice for words in ("Run longer", "Run at least 2 chains")):
        step = "The sampler has not converged, and a longer run will not cure that. Follow the warning below."
        found.append(("bad", f"{stop}: the sampler has a problem", step, ""))
    elif not fit.converged:
        more = f"--draws {max(2 * fit.settings['draws'], 1000)}" + " --chains 4" * (fit.settings["chains"] < 2)
        found.append(("bad", f"{stop}: run the sampler longer", "The sampler has not converged. Run again with", more))
    if UNCALIBRATED in advice:
        step = "Wells of different probe sets cannot be compared yet. Name the lane that ran one RNA on all sets with"
        found.append(("bad", f"{stop}: calibrate the probe sets", step, "--calibration LANE"))
    if NOT_RAW in advice:
        step = "The counts do not look raw, as the warning below explains. Run again with the raw counts."
        found.append(("look", "These values may be wrong: check that the counts are raw", step, ""))
    if unusable := lanes_in(lanes.unusable):
        step = f"The values of {_lanes(len(unusable))} cannot be used. Run again with"
        title = f"Leave out {_lanes(len(unusable))} and run again"
        found.append(("look", title, step, f"--exclude={shlex.quote(','.join(unusable))}"))
    if mislabelled:
        step = f"{' '.join(mislabelled[:10])} Check whether a sample was swapped or mislabelled."
        found.append(("look", "These values can be used, but check the sample sheet", step, ""))
    if left_out := lanes_in(lanes.left_out):
        step = (
            f"No values could be found for {_lanes(len(left_out))}. Repeat those samples in the lab if you need them."
        )
        found.append(("look", f"These values can be used, without {_lanes(len(left_out))}", step, ""))
    if doubtful := lanes_in(lanes.doubtful):
        step = f"Check that your conclusions also hold without the {_lanes(len(doubtful))} named as doubtful below."
        found.append(("look", f"These values can be used, with care for {_lanes(len(doubtful))}", step, ""))
    if not found and fit.warnings:
        found.append(("look", "These values can be used, but read the warnings", "Read the warnings below.", ""))
    if not found:
        step = "Go on with normalized_counts.csv, or compare groups with"
        found.append(("good", "These values can be trusted", step, "rcrnorm differential"))
    return Verdict(*found[0][:2], [(step, option) for _, _, step, option in found])
