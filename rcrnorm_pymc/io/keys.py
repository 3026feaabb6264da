"""Find the columns of a sample sheet that could name the lanes. `choices.key` decides between them."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise, zip_longest
from unicodedata import normalize

from rcrnorm_pymc.data.counts import Counts, as_labels
from rcrnorm_pymc.io.choices.header import above_samples, sheet_cells
from rcrnorm_pymc.io.grid import Grid, cell_at, filled, key
from rcrnorm_pymc.io.headers import SAYS_FILE, SAYS_LANE, SAYS_SAMPLE, SAYS_SUBJECT
from rcrnorm_pymc.io.plexset import set_letter
from rcrnorm_pymc.io.sources import base_name, lane_name
from rcrnorm_pymc.io.writing import restored

ATTRIBUTE_WAYS = {"SampleID": "Sample IDs", "Description": "descriptions", "Comments": "comments", "Well": "wells"}

BETWEEN_WORDS, BEFORE_A_SUFFIX = (
    r"[_\s]+|(?<!\d)[-.]|[-.](?!\d)",
    r"(?<=\d)(?=[^\W\d_])|(?<=\d)[-.](?=\d)",
)  # P1a, P1-2.
SMALL_NUMBER = re.compile(r"\W*\d\d?\W*")

type Spelling = Callable[[str], Hashable]


@dataclass(frozen=True, eq=False)
class Key:
    """A `column` that could join a sheet, the lanes that it names in each line, and what it is `matched_with`.

    `respelled` holds the lines in which the name is not spelled as the lane's is. A PlexSet well may need a `second`
    column. `top` is the line of the header, if the user's choice of key has settled that.
    """

    grid: Grid
    column: int
    lanes: dict[int, list[str]]
    matched_with: str
    respelled: tuple[int, ...] = ()
    second: int | None = None
    top: int | None = None

    @property
    def pairs(self) -> list[tuple[int, str]]:
        """Each line with each of its lanes."""
        return [(line, lane) for line, own in self.lanes.items() for lane in own]

    @cached_property
    def found(self) -> int:
        """The number of lanes that it names."""
        return len({lane for _, lane in self.pairs})

    @property
    def is_shared(self) -> bool:
        """Whether some line names several lanes, as in a sheet of subjects."""
        return any(len(own) > 1 for own in self.lanes.values())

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


def _ways(data: Counts) -> dict[str, dict[str, str]]:
    """Return the name of each lane, or of its subject, in each way that the data have. It is empty if missing."""
    columns = {way: data.attributes[name] for name, way in ATTRIBUTE_WAYS.items() if name in data.attributes}
    columns |= {str(name): cells for name, cells in data.samples.items() if SAYS_SUBJECT.fullmatch(key(str(name)))}
    ways = {way: list(as_labels(cells).fillna("")) for way, cells in columns.items()}
    accessions = [found[0] if (found := re.match(r"GSM\d+", lane)) else "" for lane in data.lanes]
    ways = {"names": list(data.lanes), **ways, "GEO accessions": accessions}
    return {way: dict(zip(data.lanes, names, strict=True)) for way, names in ways.items()}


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
        lane_of = {name: lane for lane, name in names.items() if name}
        for k, cells in columns.items() if len(lane_of) == len(names) else ():
            exact, folded, near = _match(cells, lane_of, (str, str.casefold, last))
            if lanes := dict(sorted((exact | folded | near).items())):
                keys.append(Key(grid, k, {line: [lane] for line, lane in lanes.items()}, way, tuple(near)))
    # A column may fit both the Sample IDs and the descriptions. A header that names one of them settles that.
    attribute = {way: key(name) for name, way in ATTRIBUTE_WAYS.items()}
    settled = {k.column: k for k in keys if k.matched_with in attribute and attribute[k.matched_with] == key(k.name)}
    return [
        k
        for k in keys
        if k.matched_with not in attribute or (own := settled.get(k.column, k)) is k or own.found < k.found
    ]


def _lanes_by_part(names: dict[str, str], between_words: str) -> dict[Hashable, list[str]]:
    """Return the lanes that have each run of words in their names, such as K17 in the instrument's run7_K17_01."""
    lanes_with: dict[Hashable, list[str]] = {}
    for lane, name in names.items():
        words = re.split(between_words, name)[:12]
        runs = {(start, "_".join(words[start:stop])) for start, stop in combinations(range(len(words) + 1), 2)}
        # A small number after the first word may as well be the lane's place on the cartridge.
        for part in {_forgiving(run) for start, run in runs if not (start and SMALL_NUMBER.fullmatch(run))} - {""}:
            lanes_with.setdefault(part, []).append(lane)
    return lanes_with


def _fits_another_number(found: Key, names: dict[str, str]) -> bool:
    """Return whether a key of numbers fits another place in the lanes' names as well, such as the 3 in 1h_3."""
    if not found.is_numbers:
        return False
    backwards = ([*map(int, re.findall(r"\d+", names[lane]))][::-1] for _, lane in found.pairs)
    own = tuple(_whole(found.grid[line][found.column]) for line, _ in found.pairs)
    others = [{*place} for place in zip_longest(*backwards) if place != own]
    return any(other <= {*found.numbers} and len(other) >= len({*own}) for other in others)


def _keys_by_parts(grid: Grid, names: dict[str, str], way: str) -> list[Key]:
    """Return the columns that hold a part of each lane's name. The lanes of one subject may share that part."""
    lanes_with = _lanes_by_part(names, f"{BETWEEN_WORDS}|{BEFORE_A_SUFFIX}") | _lanes_by_part(names, BETWEEN_WORDS)
    columns, keys = _columns(grid), []
    named = {
        k: {line: own for line, cell in cells.items() if (own := lanes_with.get(_forgiving(cell.strip())))}
        for k, cells in columns.items()
    }

    def is_narrowed(lanes: dict[int, list[str]]) -> bool:
        """Return whether a word in most rows picks some of the row's lanes, as a time point does."""
        words = ((line, own) for k in named for line, own in named[k].items() if len(columns[k][line].strip()) > 1)
        picked = {line for line, own in words if 0 < len({*own} & {*lanes.get(line, ())}) < len(lanes.get(line, ()))}
        return len(picked) > len(lanes) / 2

    for k, cells in columns.items():
        # A cell that takes in the lanes of other cells, as a header may, names none.
        fewest = {lane: len(own) for own in sorted(named[k].values(), key=len, reverse=True) for lane in own}
        lanes = {line: own for line, own in named[k].items() if all(fewest[lane] == len(own) for lane in own)}
        found = Key(grid, k, lanes, f"{way} in part")
        is_one_each = found.is_shared and found.found == len(found.pairs)
        if not is_one_each or is_narrowed(lanes) or _fits_another_number(found, names):
            lanes = {
                line: own for line, own in lanes.items() if len(own) == 1 and not SMALL_NUMBER.fullmatch(cells[line])
            }
            found = replace(found, lanes=lanes)
        names_most = found.found >= 0.75 * len(names) or len(lanes) >= 0.75 * (len(cells) - 1)
        if found.found == len(found.pairs) and len(lanes) >= 2 and names_most:
            keys.append(found)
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
                if lanes := {line: [wells[pair]] for line, pair in pairs.items() if pair in wells}:
                    keys.append(Key(grid, k, lanes, f"{way} and probe sets", second=j))
    return keys


def proposed_keys(grid: Grid, data: Counts) -> list[Key]:
    """Return every column that names a lane, those that name the most first."""
    keys = single_keys(grid, data) + _keys_of_wells(grid, data)
    if not any(k.found > len(data.lanes) / 2 and not k.is_numbers for k in keys):
        keys += [k for way, names in _ways(data).items() for k in _keys_by_parts(grid, names, way)]
    return sorted(keys, key=lambda k: -k.found)
