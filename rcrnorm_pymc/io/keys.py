"""Find the columns of a sample sheet that could name the lanes. `choices.key` decides between them."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from unicodedata import normalize

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.io.choices.header import above_samples, sheet_cells
from rcrnorm_pymc.io.grid import Grid, cell_at, filled, key
from rcrnorm_pymc.io.headers import SAYS_FILE, SAYS_LANE, SAYS_SAMPLE
from rcrnorm_pymc.io.plexset import set_letter
from rcrnorm_pymc.io.sources import base_name, lane_name
from rcrnorm_pymc.io.writing import restored

type Spelling = Callable[[str], Hashable]


@dataclass(frozen=True, eq=False)
class Key:
    """A `column` that could join a sheet, the lane that it names in each line, and what it is `matched_with`.

    `respelled` holds the lines in which the name is not spelled as the lane's is. A PlexSet well may need a `second`
    column. `top` is the line of the header, if the user's choice of key has settled that.
    """

    grid: Grid
    column: int
    lanes: dict[int, str]
    matched_with: str
    respelled: tuple[int, ...] = ()
    second: int | None = None
    top: int | None = None

    @property
    def found(self) -> int:
        """The number of lanes that it names."""
        return len(set(self.lanes.values()))

    @cached_property
    def header_lines(self) -> list[int]:
        """The lines that could name the columns, best first."""
        return above_samples(self.grid, self.column, self.lanes) if self.top is None else [self.top]

    @cached_property
    def header(self) -> list[str]:
        """The names of the columns."""
        return sheet_cells(self.grid, self.header_lines[0], self.lanes) if self.header_lines else []

    @property
    def names(self) -> dict[int, str]:
        """The header, or else the number, of each of its columns."""
        return {k: cell_at(self.header, k) or f"number {k + 1}" for k in (self.column, self.second) if k is not None}

    @property
    def name(self) -> str:
        """What messages call it."""
        return " with ".join(self.names.values())

    @cached_property
    def numbers(self) -> list[int]:
        """Its whole numbers below the header, sorted, whether or not they name a lane."""
        below = self.grid[self.header_lines[0] + 1 :] if self.header_lines else self.grid
        rows = [row for row in below if len(filled(row)) > 1]
        return sorted(number for row in rows if (number := _whole(cell_at(row, self.column))) is not None)

    @property
    def is_numbers(self) -> bool:
        """Whether it names the lanes by whole numbers."""
        return self.second is None and all(_whole(self.grid[line][self.column]) is not None for line in self.lanes)

    @property
    def is_counter(self) -> bool:
        """Whether it is a run of whole numbers, as row numbers are even after sorting."""
        return self.is_numbers and all(second == first + 1 for first, second in pairwise(self.numbers))

    @property
    def claim(self) -> int:
        """How plainly its header says that it names the lanes. A lane's number may be its place on the cartridge."""
        label = key(self.names[self.column])
        if SAYS_FILE.fullmatch(label) or (SAYS_LANE.fullmatch(label) and not self.is_numbers):
            return 2
        return int(bool(SAYS_LANE.fullmatch(label) or SAYS_SAMPLE.fullmatch(label)))


def _whole(cell: str) -> int | None:
    """Return the whole number in a cell, even if a program has written it as 5.0 or 5E+00."""
    text = normalize("NFKC", cell).strip()
    is_number = re.fullmatch(r"\d{1,15}([.,]0+)?|\d([.,]\d+)?[eE]\+0?\d", text)
    return int(value) if is_number and (value := float(text.replace(",", "."))).is_integer() else None


def _forgiving(name: str) -> Hashable:
    """Return a name without what typing and programs change: capitals, separators, leading zeros and R's X."""
    name = normalize("NFKC", name) if (number := _whole(name)) is None else str(number)
    words = re.findall(r"(?<=\d\.)\d+|\d+|[^\W\d_]+|\+|^-|-$", re.sub(r"^X(?=\d)", "", name).casefold())
    is_decimal = re.fullmatch(r"\d+\.\d+", name)
    parts = [f"#{word if is_decimal else int(word)}#" if word.isdecimal() else word for word in words]
    return "".join(parts)


def number_in(name: str) -> Hashable:
    """Return the number in a name such as S3, if it has just one."""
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


def single_keys(grid: Grid, data: Counts, last: Spelling = _forgiving) -> list[Key]:
    """Return every column that names a lane in some way."""
    keys, columns = [], _columns(grid)
    for way, names in _ways(data).items():
        for k, cells in columns.items():
            exact, folded, near = _match(cells, dict(zip(names, data.lanes, strict=True)), (str, str.casefold, last))
            if lanes := dict(sorted((exact | folded | near).items())):
                keys.append(Key(grid, k, lanes, way, tuple(near)))
    return keys


def _keys_by_parts(grid: Grid, data: Counts) -> list[Key]:
    """Return the columns that hold a part of each lane's name, as K17 is of the instrument's run7_K17_01."""
    lanes_with: dict[Hashable, set[str]] = {}
    for lane in data.lanes:
        words = re.split(r"[_\s]+|(?<!\d)[-.]|[-.](?!\d)", lane)[:12]
        for start, stop in combinations(range(len(words) + 1), 2):
            lanes_with.setdefault(_forgiving("_".join(words[start:stop])), set()).add(lane)
    keys = []
    for k, cells in _columns(grid).items():
        # A small number may as well be the lane's place on the cartridge.
        parts = {n: _forgiving(cell.strip()) for n, cell in cells.items() if not re.fullmatch(r"\W*\d\d?\W*", cell)}
        lanes = {line: min(own) for line, part in parts.items() if len(own := lanes_with.get(part, ())) == 1}
        if len(lanes) == len(set(lanes.values())) >= max(2, 0.75 * min(len(data.lanes), len(cells) - 1)):
            keys.append(Key(grid, k, lanes, "names in part"))
    return keys


def _keys_of_wells(grid: Grid, data: Counts) -> list[Key]:
    """Return the pairs of columns that name PlexSet wells: by their file or their column, and their probe set."""
    if not {"RCC", "ProbeSet", "Well"} <= set(data.attributes):
        return []
    columns, keys = _columns(grid), []
    letters = {j: {line: set_letter(cell) for line, cell in cells.items()} for j, cells in columns.items()}
    letters = {j: own for j, own in letters.items() if any(own.values())}
    for way, places in (("files", data.attributes["RCC"]), ("columns on the plate", data.attributes["Well"].str[1:])):
        wells = dict(zip(zip(places, data.attributes["ProbeSet"], strict=True), data.lanes, strict=True))
        for k, cells in columns.items() if len(wells) == len(data.lanes) else ():
            exact, near = _match(cells, {name: name for name in places}, (str, _forgiving))
            for j in (j for j in letters if j != k and (exact or near)):
                pairs = {line: (place, letters[j].get(line)) for line, place in sorted((exact | near).items())}
                if lanes := {line: wells[pair] for line, pair in pairs.items() if pair in wells}:
                    keys.append(Key(grid, k, lanes, f"{way} and probe sets", second=j))
    return keys


def proposed_keys(grid: Grid, data: Counts) -> list[Key]:
    """Return every column that names a lane, those that name the most first."""
    keys = single_keys(grid, data) + _keys_of_wells(grid, data)
    if not any(k.found > len(data.lanes) / 2 and not k.is_numbers for k in keys):
        keys += _keys_by_parts(grid, data)
    return sorted(keys, key=lambda k: -k.found)
