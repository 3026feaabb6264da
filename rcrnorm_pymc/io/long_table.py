"""Read a table with one row for each lane and probe."""

import re
from dataclasses import replace

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.choices.blocks import require_cells_in_place
from rcrnorm_pymc.io.choices.classes import with_usual_classes
from rcrnorm_pymc.io.choices.count_column import SAYS_COUNT, raw_column
from rcrnorm_pymc.io.choices.labels import Labels
from rcrnorm_pymc.io.count_cells import is_number, read_counts
from rcrnorm_pymc.io.grid import Grid, cell_at, key
from rcrnorm_pymc.io.probes import Probe, Sheet, join
from rcrnorm_pymc.io.sources import lane_name

type Rows = dict[int, list[str]]


def _as_wide(rows: Rows, probes: dict[int, Probe], lane: int, count: int, place: str) -> Sheet:
    """Return the table that one column of lanes and one of counts give."""
    lines, positions = list(rows), dict[str, list[int]]()
    values = read_counts([cell_at(row, count) for row in rows.values()], lambda k: f"{place}, line {lines[k] + 1}")
    for k, row in enumerate(rows.values()):
        positions.setdefault(lane_name(cell_at(row, lane)), []).append(k)
    sheets = [
        Sheet(f"{place}/{label}", [probes[lines[k]] for k in own], [label], values[own, None])
        for label, own in positions.items()
    ]
    return with_usual_classes(join(sheets, place))


def read_long(grid: Grid, labels: Labels, probes: dict[int, Probe], place: str) -> Sheet | None:
    """Return the counts, given the probe of each line, or None if this is not such a table."""
    if (lanes := len(probes) / max(len(set(probes.values())), 1)) < 1.5:
        return None
    rows, header = {line: grid[line] for line in probes}, [cell.strip() for cell in labels.header]
    keys = [key(cell) for cell in header]
    others = [k for k in range(len(keys)) if k not in labels.columns]
    headed = [k for k in others if SAYS_COUNT.search(keys[k])]
    could_name = [k for k in others if k not in headed and abs(len({cell_at(r, k) for r in rows.values()}) - lanes) < 1]
    if not could_name and (not headed or len(others) > 2):
        return None  # Wide tables, one above the other.
    numbers = [
        k for k in others if k not in could_name and keys[k] and all(is_number(cell_at(r, k)) for r in rows.values())
    ]
    if not (could_name and (headed or numbers)):
        raise InputError(
            f"{place}: the probes repeat, as in a table with one row for each lane and probe, but the columns "
            f"({listed(header)}) do not give each row's lane and count. Head those two Sample and Count."
        )
    require_cells_in_place(rows, header, place)
    lane = min(could_name, key=lambda k: not re.search("lane|file|sample|rcc", keys[k]))
    readings = {header[k]: _as_wide(rows, probes, lane, k, place) for k in dict.fromkeys(headed + numbers)}
    count = raw_column(readings, place)
    notes = [
        f"{place} has one row for each lane and probe. Its column {header[lane]} names the lanes, and {count} holds "
        "the counts."
    ]
    if unused := [header[k] for k in others if k != lane and header[k] not in ("", count)]:
        notes.append(f"These columns of {place} are not used: {listed(unused, 20)}. Give them in a sample sheet.")
    return replace(readings[count], notes=[*readings[count].notes, *notes])
