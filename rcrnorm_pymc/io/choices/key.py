"""Which column of a sample sheet names the lanes? It names most of them, once each, and is more than a counter."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.io.choices.header import above_samples, sheet_cells
from rcrnorm_pymc.io.grid import Grid, cell_at, key
from rcrnorm_pymc.io.headers import SAYS_FILE, SAYS_LANE, SAYS_SAMPLE, SAYS_SPECIMEN
from rcrnorm_pymc.io.plexset import set_letter
from rcrnorm_pymc.io.sources import base_name, lane_name
from rcrnorm_pymc.io.writing import restored

type Spelling = Callable[[str], Hashable]


@dataclass(frozen=True, eq=False)
class Key:
    """A `column` that could join a sheet, the lane that it names in each line, and what it is `matched_with`.

    `respelled` holds the lines in which the name is not spelled as the lane's is.
    """

    grid: Grid
    column: int
    lanes: dict[int, str]
    matched_with: str
    respelled: tuple[int, ...] = ()

    @property
    def found(self) -> int:
        """The number of lanes that it names."""
        return len(set(self.lanes.values()))

    @cached_property
    def header_lines(self) -> list[int]:
        """The lines that could name the columns, best first."""
        return above_samples(self.grid, self.column, self.lanes)

    @cached_property
    def header(self) -> list[str]:
        """The names of the columns."""
        return sheet_cells(self.grid, self.header_lines[0], self.lanes) if self.header_lines else []

    @property
    def name(self) -> str:
        """Its header, or else its number."""
        return cell_at(self.header, self.column) or f"number {self.column + 1}"

    @property
    def cells(self) -> list[str]:
        """Its cells in the lines that name a lane."""
        return [self.grid[line][self.column].strip() for line in self.lanes]

    @property
    def is_counter(self) -> bool:
        """Whether it only counts the rows."""
        numbers = [int(cell) if cell.isdecimal() else -1 for cell in self.cells]
        return numbers[0] >= 0 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))

    @property
    def claim(self) -> int:
        """How plainly its header says that it names the lanes. A lane's number may be its place on the cartridge."""
        label, is_numbers = key(self.name), all(cell.isdecimal() for cell in self.cells)
        if SAYS_FILE.fullmatch(label) or (SAYS_LANE.fullmatch(label) and not is_numbers):
            return 2
        return int(bool(SAYS_LANE.fullmatch(label) or SAYS_SAMPLE.fullmatch(label)))


def _forgiving(name: str) -> Hashable:
    """Return a name without what typing and programs change: capitals, separators, leading zeros and R's X."""
    words = re.findall(r"(?<=\d\.)\d+|\d+|[^\W\d_]+|\+|^-|-$", re.sub(r"^X(?=\d)", "", name).casefold())
    is_decimal = re.fullmatch(r"\d+\.\d+", name)
    parts = [f"#{word if is_decimal else int(word)}#" if word.isdecimal() else word for word in words]
    return "".join(parts)


def _number_in(name: str) -> Hashable:
    numbers = re.findall(r"\d+", name)
    return int(numbers[0]) if len(numbers) == 1 else name


def _ways(data: Counts) -> dict[str, list[str]]:
    """Return each way to name the lanes that tells them all apart."""
    ways = {"names": list(data.lanes)}
    for attribute, way in (("SampleID", "Sample IDs"), ("Well", "wells")):
        if attribute in data.attributes:
            ways[way] = [str(name).strip() for name in data.attributes[attribute]]
    ways["GEO accessions"] = [found[0] if (found := re.match(r"GSM\d+", lane)) else "" for lane in data.lanes]
    return {way: names for way, names in ways.items() if len({*names} - {""}) == len(names)}


def _match(cells: dict[int, str], lanes: dict[str, str], spellings: tuple[Spelling, ...]) -> list[dict[int, str]]:
    """Return the lane of each line under each spelling. A later one is only for the lanes and lines that are left."""
    found: list[dict[int, str]] = []
    for spell in spellings:
        lines, taken = {line for each in found for line in each}, {lane for each in found for lane in each.values()}
        known = {spell(name): lane for name, lane in lanes.items()}
        known = {name: lane for name, lane in known.items() if lane not in taken} if len(known) == len(lanes) else {}
        found.append({})
        for line, cell in cells.items() if known else ():
            names = {lane_name(cell): 0, lane_name(restored(cell)): 0, lane_name(base_name(cell)): 0}
            if line not in lines and (lane := next(filter(None, (known.get(spell(name)) for name in names)), None)):
                found[-1][line] = lane
    return found


def _columns(grid: Grid) -> dict[int, dict[int, str]]:
    columns: dict[int, dict[int, str]] = {}
    for line, row in enumerate(grid):
        for k, cell in enumerate(row):
            if cell.strip():
                columns.setdefault(k, {})[line] = cell
    return dict(sorted(columns.items()))


def _single_keys(grid: Grid, data: Counts, last: Spelling = _forgiving) -> list[Key]:
    """Return every column that names a lane in some way."""
    keys, columns = [], _columns(grid)
    for way, names in _ways(data).items():
        for k, cells in columns.items():
            exact, folded, near = _match(cells, dict(zip(names, data.lanes, strict=True)), (str, str.casefold, last))
            if lanes := dict(sorted((exact | folded | near).items())):
                keys.append(Key(grid, k, lanes, way, tuple(near)))
    return keys


def _keys_of_file_and_set(grid: Grid, data: Counts) -> list[Key]:
    """Return the pairs of columns that name PlexSet wells, by their RCC file and their probe set."""
    if not {"RCC", "ProbeSet"} <= set(data.attributes):
        return []
    files, columns = data.attributes["RCC"], _columns(grid)
    wells = dict(zip(zip(files, data.attributes["ProbeSet"], strict=True), data.lanes, strict=True))
    keys = []
    for k, cells in columns.items():
        exact, near = _match(cells, {name: name for name in files}, (str, _forgiving))
        for sets in (sets for j, sets in columns.items() if j != k):
            pairs = {line: (file, set_letter(sets.get(line, ""))) for line, file in sorted((exact | near).items())}
            if lanes := {line: wells[pair] for line, pair in pairs.items() if pair in wells}:
                keys.append(Key(grid, k, lanes, "files, beside a column of their probe sets", tuple(near)))
    return keys


def _conflict(first: Key, second: Key) -> bool:
    """Return whether two keys give one line different lanes, or one lane different lines."""
    pairs = {*first.lanes.items(), *second.lanes.items()}
    lines, lanes = (len(set(part)) for part in zip(*pairs, strict=True))
    repeats = max(len(k.lanes) - k.found for k in (first, second))
    return lines < len(pairs) or lanes + repeats < len(pairs)


def _rivals(keys: list[Key], most: Key) -> list[Key]:
    """Return the keys that name about as many lanes as the one that names `most`, and about once each."""
    rivals = [k for k in keys if k.found >= most.found / 2 and k.found >= 0.8 * len(k.lanes)]
    rivals = [k for k in rivals if k.matched_with == "names"] if most.matched_with == "names" else rivals
    return [k for k in rivals if k.claim or k.found >= 0.75 * most.found]


def _outranks(best: Key, other: Key) -> bool:
    """Return whether the header of one key settles its conflict with another."""
    if best.claim == 1 and SAYS_LANE.fullmatch(key(best.name)) and SAYS_SPECIMEN.fullmatch(key(other.name)):
        return False
    return best.claim > other.claim


def proposed_keys(grid: Grid, data: Counts) -> list[Key]:
    """Return every column that names a lane, those that name the most first."""
    return sorted(_single_keys(grid, data) + _keys_of_file_and_set(grid, data), key=lambda k: -k.found)


def choose_key(place: str, keys: list[Key], data: Counts) -> Key:
    """Return the column to join on. Refuse if two would pair rows and lanes differently."""
    most = keys[0]
    rivals = _rivals(keys, most) or [most]
    best = max(rivals, key=lambda k: (k.claim, k.found))
    if best.found < most.found and not _conflict(best, most):
        best = max((k for k in rivals if not _conflict(k, most)), key=lambda k: (k.found, k.claim))
    if best.is_counter and not best.claim:  # Row numbers match lanes 1, 2, 3 by accident, where S3, S1, S2 is meant.
        rivals += _rivals(_single_keys(most.grid, data, _number_in), most)
    if other := next((k for k in rivals if _conflict(k, best) and not _outranks(best, k)), None):
        raise InputError(
            f"{place}: the columns {best.name} and {other.name} both name lanes, but pair them with different rows. "
            "Spell the lanes in the right one as the counts do, and head it 'file'."
        )
    return best
