"""Join a sample sheet to the lanes."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, listed, nearest
from rcrnorm_pymc.io.choices.key import choose_key, named_keys, only_way
from rcrnorm_pymc.io.geo import characteristics, is_series_matrix
from rcrnorm_pymc.io.grid import Grid, cell_at, encoding_notes, frame_grid, grids, key
from rcrnorm_pymc.io.keys import Key, proposed_keys
from rcrnorm_pymc.io.limits import LIMITS, check_limit
from rcrnorm_pymc.io.r_package import is_rdata, read_rdata
from rcrnorm_pymc.io.sheet_cells import typed_table
from rcrnorm_pymc.io.sources import File, Unpacker
from rcrnorm_pymc.io.writing import restored


class Tab(NamedTuple):
    """One table of a sample sheet: the `names` of its other columns, each lane's cells in them, its key, and notes."""

    place: str
    names: list[str]
    rows: dict[str, list[str]]
    key: pd.DataFrame
    notes: list[str]


def _read_tab(place: str, chosen: Key) -> Tab:
    grid, header, matched = chosen.grid, chosen.header, chosen.lanes
    if not header:
        raise InputError(
            f"{place}: there is no header above line {min(matched) + 1}. Add a row that names the columns."
        )
    top, *rivals = chosen.header_lines
    notes = [f"The sample sheet was joined by its column {chosen.name}, which holds the lanes' {chosen.matched_with}."]
    if rivals:
        notes.append(f"Line {top + 1} of {place} is taken as the header, and not line {rivals[0] + 1}.")
    if pairs := [f"{grid[line][chosen.column].strip()} for {matched[line][0]}" for line in chosen.respelled]:
        notes.append(f"The sample sheet spells some lanes differently: {listed(pairs, 12)}.")
    if chosen.is_shared:
        examples = (f"{grid[line][chosen.column].strip()} for {' and '.join(own)}" for line, own in matched.items())
        notes.append(f"Several lanes share one row of the sample sheet: {listed(examples, 3)}.")
    says_more = chosen.is_shared or chosen.second is not None  # The key then says more than the lane's name does.
    columns = {k: name for k, name in enumerate(header) if name and (k != chosen.column or says_more)}
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{place}, line {top + 1}: column names repeat. Give each column its own name.")
    rows: dict[str, list[str]] = {}
    for line, lane in chosen.pairs:
        if any(cell.strip() for cell in grid[line][len(header) :]):
            raise InputError(
                f"{place}, line {line + 1}: more cells than the header has. Quote cells that hold a comma."
            )
        cells = [restored(cell_at(grid[line], k).strip()) for k in columns]
        if rows.setdefault(lane, cells) != cells:
            raise InputError(f"{place}, line {line + 1}: lane {lane} has an earlier, different row. Keep one.")
    if spare := [line for line in range(top + 1, len(grid)) if "".join(grid[line]).strip() and line not in matched]:
        names = (cell_at(grid[line], chosen.column).strip() or f"line {line + 1}" for line in spare)
        notes.append(f"These rows of the sample sheet match no lane: {listed(names, 100)}.")
    written = {name: {lane: grid[n][k].strip() for n, lane in chosen.pairs} for k, name in chosen.names.items()}
    return Tab(place, list(columns.values()), rows, pd.DataFrame(written), notes)


def _require_agreement(first: Tab, second: Tab) -> None:
    """Refuse two tabs that give a lane different values in columns of one name."""
    for lane in (lane for lane in first.rows if lane in second.rows):
        ours, theirs = (dict(zip(map(key, tab.names), tab.rows[lane], strict=True)) for tab in (first, second))
        for name in first.names:
            own, other = ours[key(name)], theirs.get(key(name), "")
            if own and other and own != other:
                raise InputError(
                    f"{first.place} and {second.place} disagree: the {name} of lane {lane} is {own} in one, and "
                    f"{other} in the other. Save the right one on its own."
                )


def _choose(sheets: dict[str, Grid], data: Counts, source: str, wanted: str | None) -> Tab:
    """Return the tab that names the most lanes, with the further lanes of any tabs that have the same columns."""
    widths = {place: max((len(row) - row.count("") for row in grid), default=0) for place, grid in sheets.items()}
    narrow = [place for place in sheets if widths[place] <= LIMITS["columns in a sample sheet"]]
    proposed = {place: proposed_keys(sheets[place], data) for place in narrow}
    proposed = {
        place: found for place, keys in proposed.items() if (found := named_keys(keys, wanted) if wanted else keys)
    }
    if not proposed:
        check_limit("columns in a sample sheet", max(widths.values(), default=0), source)
        which = f"no column {wanted!r}" if wanted else "no column"
        hint = (
            nearest(wanted, (cell for grid in sheets.values() for row in grid[:30] for cell in row)) if wanted else ""
        )
        raise InputError(
            f"{next(iter(sheets), source)}: {which} names any lane.{hint * (repr(wanted) not in hint)} Add a column of "
            f"file or lane names, such as {listed(data.lanes, 3)}."
        )

    def read_tab(place: str) -> Tab:
        keys = proposed[place]
        return _read_tab(place, only_way(place, keys, keys[0]) if wanted else choose_key(place, keys, data))

    best, *others = sorted(proposed, key=lambda place: max((k.found, k.claim) for k in proposed[place]), reverse=True)
    tab, used = read_tab(best), [best]
    for place in (place for place in others if {*map(key, proposed[place][0].header)} & {*map(key, tab.names)}):
        other = read_tab(place)
        _require_agreement(tab, other)
        if other.names == tab.names and other.rows.keys() - tab.rows.keys():
            tab, used = tab._replace(rows=other.rows | tab.rows, key=tab.key.combine_first(other.key)), [*used, place]
    if unused := [place for place, grid in sheets.items() if place not in used and grid]:
        tab.notes.append(f"The sample sheet is {listed(used)}. These were not used: {listed(unused)}.")
    return tab


def _tables(file: File) -> dict[str, Grid]:
    tables = read_rdata(file) if is_rdata(file) else grids(file)
    if not isinstance(tables, dict):
        raise InputError(
            f"{file.place}: this R file holds counts. Give a data frame of the samples as the sample sheet."
        )
    return tables


def join_samples(data: Counts, samples: str | PathLike[str] | pd.DataFrame, sample_key: str | None = None) -> Counts:
    """Return the data with its sample sheet, and with a note of each lane and row that has no match."""
    notes: list[str] = []
    source = "the sample sheet" if isinstance(samples, pd.DataFrame) else str(samples)
    if isinstance(samples, pd.DataFrame):
        sheets = {source: frame_grid(samples)}
    else:
        files = list(Unpacker().walk(Path(samples)))
        sheets = {place: grid for file in files for place, grid in _tables(file).items()}
        sheets |= {place: characteristics(grid) for place, grid in sheets.items() if is_series_matrix(grid)}
        notes += [note for file in files if not is_rdata(file) for note in encoding_notes(file)]
    tab = _choose(sheets, data, source, sample_key)
    notes += tab.notes[:1]
    table = typed_table(tab.names, tab.rows, notes)
    if absent := [lane for lane in data.lanes if lane not in tab.rows]:
        notes.append(f"These lanes have no row in the sample sheet: {listed(absent, 100)}.")
    table = table.reindex(data.lanes).join(data.samples.drop(columns=tab.names, errors="ignore"))
    return replace(data, samples=table, sample_key=tab.key, notes=(*data.notes, *notes, *tab.notes[1:]))
