"""Which column of a sample sheet names the lanes? It names most of them, once each, and is more than a counter."""

from dataclasses import replace

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.choices.header import sheet_cells
from rcrnorm_pymc.io.count_cells import is_mostly_text
from rcrnorm_pymc.io.grid import cell_at, filled, find_column, key
from rcrnorm_pymc.io.headers import SAYS_LANE, SAYS_ROW, SAYS_SUBJECT, SHEET_COLUMN
from rcrnorm_pymc.io.keys import Key, number_in, single_keys


def _may_count_rows(found: Key) -> bool:
    """Return whether a key has no header, or one such as "No", while another column could name the rows."""
    label, others = key(cell_at(found.header, found.column)), set(range(len(found.header))) - {found.column}
    columns = ({cell_at(found.grid[line], k).strip() for line in found.lanes} for k in others)
    has_names = any(len(cells) == len(found.lanes) and (not label or is_mostly_text([*cells])) for cells in columns)
    return has_names and bool(SAYS_ROW.fullmatch(label))


def _may_be_chance(found: Key, lanes: int) -> bool:
    """Return whether a key is numbers that could meet some of so many lanes' by accident."""
    if not (found.is_numbers and found.numbers):
        return False
    rows = len(found.numbers)
    is_small = found.numbers[-1] <= 2 * max(rows, lanes)
    if found.is_shared:  # Sample IDs often start again from 1 on each cartridge.
        return is_small and not SAYS_SUBJECT.fullmatch(key(found.name))
    misses_lanes, misses_rows = found.found < lanes, len(found.lanes) < rows
    is_shifted = misses_lanes and misses_rows
    if found.claim:  # Under a plain header, a sheet may lack a lane or have one too many.
        return found.is_counter and is_shifted
    if is_small and (_may_count_rows(found) or found.numbers[0] == 0 or found.found < 0.75 * lanes):
        return misses_lanes or misses_rows
    repeats, names_few = found.found < 0.8 * len(found.lanes), found.found < 0.75 * min(rows, lanes)
    return repeats or (is_shifted and (found.is_counter or is_small or names_few))


def _conflict(first: Key, second: Key) -> bool:
    """Return whether two keys give one line different lanes, or one lane different lines."""
    ours, theirs = {*first.pairs}, {*second.pairs}
    lines, lanes = ({pair[k] for pair in ours} & {pair[k] for pair in theirs} for k in (0, 1))
    return not (lines <= {line for line, _ in ours & theirs} and lanes <= {lane for _, lane in ours & theirs})


def _rivals(keys: list[Key], most: Key) -> list[Key]:
    """Return the keys that name about as many lanes as the one that names `most`, and about once each."""
    rivals = [k for k in keys if k.found >= most.found / 2 and k.found >= 0.8 * len(k.lanes)]
    rivals = [k for k in rivals if k.matched_with == "names"] if most.matched_with == "names" else rivals
    return [k for k in rivals if k.claim or k.found >= 0.75 * most.found]


def _outranks(best: Key, other: Key) -> bool:
    """Return whether the header of one key settles its conflict with another."""
    if other.is_counter and _may_count_rows(other) and not best.is_numbers:
        return True
    may_be_a_place = SAYS_LANE.fullmatch(key(best.name)) and SHEET_COLUMN.fullmatch(key(other.name))
    may_be_row_numbers = best.is_counter and other.matched_with.endswith("in part")
    return best.claim > other.claim and not (best.claim == 1 and (may_be_a_place or may_be_row_numbers))


def named_keys(keys: list[Key], wanted: str) -> list[Key]:
    """Return the keys that have the header or the number that the user gave. A pair is "Row,Column"."""
    for found in keys:
        for top in (*found.header_lines, *(n for n in reversed(range(min(found.lanes))) if filled(found.grid[n]))):
            header = sheet_cells(found.grid, top, found.lanes)
            for parts in ([wanted], wanted.split(",")):
                if {find_column(header, part) for part in parts} <= set(found.names):
                    return [replace(k, top=top) for k in keys if (k.column, k.second) == (found.column, found.second)]
    return []


def only_way(place: str, keys: list[Key], best: Key) -> Key:
    """Return a key, unless its column fits the lanes as well in another way that pairs them differently."""
    for other in _rivals(keys, best):
        if other.names == best.names and other.found >= best.found and _conflict(other, best):
            raise InputError(
                f"{place}: the column {best.name} fits both the lanes' {best.matched_with} and their "
                f"{other.matched_with}, which pair them with different rows. Add a column of file or lane names, such "
                f"as {best.pairs[0][1]}, and use that."
            )
    return best


def choose_key(place: str, keys: list[Key], data: Counts) -> Key:
    """Return the column to join on. Refuse if two would pair rows and lanes differently."""
    numbers, unsure = keys[0], [k for k in keys if _may_be_chance(k, len(data.lanes))]
    keys = [k for k in keys if k not in unsure]
    if not keys or keys[0].found < numbers.found / 2:
        raise InputError(
            f"{place}: the column {numbers.name} matches {numbers.found} of the {len(data.lanes)} lanes' "
            f"{numbers.matched_with}, but may hold mere row numbers, and no other column names the lanes. Add a column "
            f"of file or lane names, such as {listed(data.lanes, 3)}. If it is right, name it with --sample-key."
        )
    most = keys[0]
    rivals = _rivals(keys, most) or [most]
    best = max(rivals, key=lambda k: (k.claim, k.found, not k.is_counter))
    if best.found < most.found and not _conflict(best, most):
        best = max((k for k in rivals if not _conflict(k, most)), key=lambda k: (k.found, k.claim))
    rivals += _rivals(unsure, most) if best.is_numbers else []  # One of those may be the key, and this the accident.
    if best.is_counter and not best.claim:  # Row numbers match lanes 1, 2, 3 by accident, where S3, S1, S2 is meant.
        rivals += _rivals(single_keys(most.grid, data, number_in), most)
    only_way(place, rivals, best)
    if other := next((k for k in rivals if _conflict(k, best) and not _outranks(best, k)), None):
        raise InputError(
            f"{place}: the columns {best.name} and {other.name} both name lanes, but pair them with different rows. "
            "Name the right one with --sample-key."
        )
    return best
