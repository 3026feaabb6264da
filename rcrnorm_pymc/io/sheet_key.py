"""Find a sample sheet's header, and the column that names its lanes."""

import re
from typing import NamedTuple

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.count_cells import is_number
from rcrnorm_pymc.io.grid import Grid, key
from rcrnorm_pymc.io.sources import base_name, lane_name
from rcrnorm_pymc.io.writing import restored

SAYS_LANE = re.compile(r"(rcc)?(lane|file|rcc)s?(name|id|no|number)?")
SAYS_SAMPLE = re.compile(r"samples?(name|id)?|(geo)?accession|gsm")


class Key(NamedTuple):
    """A `column` that could join a sheet, the lane that it names in each line, and what it is `matched_with`."""

    place: str
    grid: Grid
    column: int
    lanes: dict[int, str]
    matched_with: str

    @property
    def found(self) -> int:
        """The number of lanes that it names."""
        return len(set(self.lanes.values()))

    def header_line(self) -> int | None:
        """Return the line that names the columns, which may follow a title or comments."""
        filled = {line: sum(bool(cell.strip()) for cell in self.grid[line]) for line in range(min(self.lanes))}
        plain = [line for line in filled if filled[line] and not "".join(self.grid[line]).startswith("#")]
        # A title has fewer cells than the header. A header that does not name the lanes has one too few.
        full = max((filled[line] for line in plain or filled), default=0)
        enough = [line for line in filled if filled[line] >= max(full - 1, min(full, 2), 1)]
        if named := [line for line in enough if self._priority(line)]:
            return max(named, key=lambda line: (filled[line], line))
        lines = [line for line in enough if line in plain] or enough[-1:]
        while len(lines) > 1 and filled[lines[0]] < filled[lines[1]] and self._is_unlike_a_row(lines[1]):
            lines.pop(0)
        return next(iter(lines), None)

    def header(self, line: int) -> list[str]:
        """Return the cells of the header, lined up with the rows."""
        cells, rows = [cell.strip() for cell in self.grid[line]], [self.grid[line] for line in self.lanes]
        has_row_names = len(cells) == min(map(len, rows)) - 1 and all(row[-1].strip() for row in rows)  # As R writes.
        return [""] * has_row_names + [cells[0].lstrip("# "), *cells[1:]]

    def label(self, line: int | None) -> str:
        """Return what that line calls the column."""
        return "" if line is None else "".join(self.header(line)[self.column : self.column + 1])

    def _priority(self, line: int | None) -> int:
        label = key(self.label(line))
        return 2 if SAYS_LANE.fullmatch(label) else 1 if SAYS_SAMPLE.fullmatch(label) else 0

    @property
    def priority(self) -> int:
        """How plainly its header says that it names the lanes: 2 for lane or file, 1 for sample, and else 0."""
        return self._priority(self.header_line())

    @property
    def name(self) -> str:
        """Its header, or else its number."""
        return self.label(self.header_line()) or f"number {self.column + 1}"

    def _is_unlike_a_row(self, line: int) -> bool:
        values = {cell.strip() for matched in self.lanes for cell in self.grid[matched]}
        cells = [cell.strip() for cell in self.grid[line] if cell.strip()]
        return not any(cell in values or is_number(cell) for cell in cells) and not re.search(r"\d", self.label(line))


def _names(data: Counts) -> dict[str, dict[str, str]]:
    """Return each way to name the lanes that tells them all apart, as the lane of each name."""
    ways = {"names": list(data.lanes)}
    if "SampleID" in data.attributes:
        ways["Sample IDs"] = [str(name).strip() for name in data.attributes["SampleID"]]
    ways["GEO accessions"] = [found[0] if (found := re.match(r"GSM\d+", lane)) else "" for lane in data.lanes]
    return {
        way: dict(zip(names, data.lanes, strict=True))
        for way, names in ways.items()
        if len({*names} - {""}) == len(names)
    }


def _keys(place: str, grid: Grid, way: str, exact: dict[str, str]) -> list[Key]:
    folded = {name.casefold(): lane for name, lane in exact.items()}
    found: dict[int, dict[int, str]] = {}
    for line, row in enumerate(grid):
        for k, cell in enumerate(row):
            names = (lane_name(cell), lane_name(restored(cell)), lane_name(base_name(cell)))
            lane = next((exact[name] for name in names if name in exact), None)
            if lane := lane or (folded.get(names[-1].casefold()) if len(folded) == len(exact) else None):
                found.setdefault(k, {})[line] = lane
    return [Key(place, grid, k, lanes, way) for k, lanes in sorted(found.items())]


def find_key(sheets: dict[str, Grid], data: Counts, source: str) -> Key:
    """Return the column to join on, or refuse if there is none or if two would pair rows and lanes differently."""
    ways = _names(data)
    keys = [k for way, names in ways.items() for place, grid in sheets.items() for k in _keys(place, grid, way, names)]
    if not keys:
        raise InputError(
            f"{next(iter(sheets), source)}: no column names any lane. Add a column of file or lane names, such as "
            f"{listed(data.lanes, 3)}."
        )
    most = max(keys, key=lambda k: k.found)
    # Row numbers can match lanes named 1, 2, 3 by accident, and even better than the right column does.
    rivals = [k for k in keys if k.place == most.place and k.found >= most.found / 2 and k.found >= 0.8 * len(k.lanes)]
    rivals = [k for k in rivals if k.matched_with == "names"] if most.matched_with == "names" else rivals
    rivals = [k for k in rivals if k.priority or k.found >= 0.75 * most.found] or [most]
    agreeing = [k for k in rivals if not _conflict(k, most)]
    best = max(rivals, key=lambda k: (k.priority, k.found))
    best = max(agreeing, key=lambda k: (k.found, k.priority)) if best in agreeing and best.found < most.found else best
    top = max(k.priority for k in rivals)
    if other := next((k for k in rivals if k.priority == top and _conflict(k, best)), None):
        raise InputError(
            f"{best.place}: the columns {best.name} and {other.name} both name lanes, but pair them with different "
            "rows. Head the right one 'lane', and rename or remove the other."
        )
    return best


def _conflict(first: Key, second: Key) -> bool:
    """Return whether two keys give one line different lanes, or one lane different lines."""
    pairs = {*first.lanes.items(), *second.lanes.items()}
    lines, lanes = (len(set(part)) for part in zip(*pairs, strict=True))
    repeats = max(len(k.lanes) - k.found for k in (first, second))
    return lines < len(pairs) or lanes + repeats < len(pairs)
