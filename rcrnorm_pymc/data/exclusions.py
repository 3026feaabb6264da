"""Leave lanes out at the user's wish, and keep a record of which and why."""

from dataclasses import replace

from rcrnorm_pymc.data.conditions import meets
from rcrnorm_pymc.data.counts import Counts, Exclusion
from rcrnorm_pymc.errors import InputError, listed

NOTES = {
    "exclude": "These lanes were left out as you asked",
    "where": "These lanes do not meet the condition {}, and were left out",
    "drop_failed": "These lanes failed QC and were dropped",
}


def without(data: Counts, exclusion: Exclusion) -> Counts:
    """Return the data without some lanes, and with a note that names them."""
    if not exclusion.lanes:
        return data
    lanes = data.select(exclusion.lanes).lanes  # Refuses an unknown name.
    if len(lanes) == len(data.lanes):
        raise InputError(f"{data.source}: every lane is excluded. Keep some.")
    note = f"{NOTES[exclusion.option].format(exclusion.condition)}: {listed(lanes, 200)}."
    kept = data.select(data.lanes.drop(lanes))
    return replace(kept, notes=(*data.notes, note), exclusions=(*data.exclusions, exclusion))


def only_where(data: Counts, condition: str) -> Counts:
    """Return the lanes that meet a condition on the sample sheet. A lane whose cells leave it open does not."""
    met = meets(data, condition)
    if not met.any():
        raise InputError(f"{data.source}: no lane meets the condition {condition}. Check it against the sample sheet.")
    kept = without(data, Exclusion("where", tuple(data.lanes[~met.fillna(False)]), condition))
    if not met.hasnans:
        return kept
    note = (
        f"Of those, these have an empty cell where the condition needs a value: {listed(data.lanes[met.isna()], 200)}."
    )
    return replace(kept, notes=(*kept.notes, note))
