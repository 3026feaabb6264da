"""Turn the lanes of a PlexSet run into wells.

Eight samples share a cartridge lane, each with its own set of probes, A to H. A set has one positive control and one
negative. A well's own positive becomes an attribute. Its negatives are all those of its cartridge lane, because a
single probe says little about the background of the others.
"""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from rcrnorm_pymc.controls.plate import SETS
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.grid import key
from rcrnorm_pymc.io.probes import Sheet, is_gene, kind, probe_set

SET_IN_NAME = re.compile(r"(?i:set)[ _.-]*([A-Ha-h1-8])(?![A-Za-z\d])|(?<![A-Za-z\d])([A-H])(\d\d?)?$")


def set_letter(cell: str) -> str | None:
    """Return the probe set that a cell such as "C", "Set C" or "3" names."""
    if not (found := re.fullmatch(r"(?:(?:probe|plex)?set)?([a-h1-8])", key(cell))):
        return None
    return SETS[int(found[1]) - 1] if found[1].isdigit() else found[1].upper()


def _positives(sheet: Sheet) -> dict[str, int]:
    """Return the row of each set's positive control, which is named POS_1 for set A."""
    names = ((re.fullmatch(r"pos([1-8])", key(name.split("(")[0])), k) for k, (_, name, _) in enumerate(sheet.probes))
    return {SETS[int(found[1]) - 1]: k for found, k in names if found and kind(sheet.probes[k][0]) == "positive"}


def is_plexset(sheet: Sheet) -> bool:
    """Return whether the classes name probe sets, or the positives are numbered and all at one concentration."""
    if any(probe_set(probe[0]) for probe in sheet.probes):
        return True
    rows = list(_positives(sheet).values())
    if len(rows) < 2 or len(rows) < sum(kind(probe[0]) == "positive" for probe in sheet.probes):
        return False
    levels = np.sort(np.nan_to_num(sheet.values[rows]).max(axis=1))
    return bool(levels[-1] < 4 * levels[-min(3, len(levels))])


def _plate_columns(sheet: Sheet) -> list[int]:
    """Return each cartridge lane's column on the plate: its LaneID, the number that ends its name, or its place."""
    in_names = [found[0] if (found := re.search(r"\d+$", lane)) else "" for lane in sheet.lanes]
    for cells in (sheet.attributes.get("LaneID", [""]), in_names):
        if all(cell.strip().isdecimal() and 1 <= int(cell) <= 12 for cell in cells):
            return [int(cell) for cell in cells]
    return [k % 12 + 1 for k in range(len(sheet.lanes))]


def _split_lanes(sheet: Sheet) -> Sheet:
    """Return one column for each well, given one for each cartridge lane."""
    rows: dict[str, dict[tuple[str, int], int]] = {}
    seen = Counter[tuple[int, str]]()
    for k, (code_class, name, _) in enumerate(sheet.probes):
        if is_gene(code_class):
            if (number := probe_set(code_class)) is None:
                raise InputError(
                    f"{sheet.place}: the class of {name} names no PlexSet probe set, as Endogenous1s does."
                )
            seen[number, name.strip()] += 1
            rows.setdefault(SETS[number - 1], {})[name.strip(), seen[number, name.strip()]] = k
    letters = sorted(rows)
    genes = list(rows[letters[0]])
    if odd := {name for own in rows.values() for name, _ in own.keys() ^ set(genes)}:
        raise InputError(f"{sheet.place}: not every PlexSet probe set has {listed(sorted(odd))}. Export the run again.")

    shared = [k for k, probe in enumerate(sheet.probes) if not is_gene(probe[0]) and kind(probe[0]) != "positive"]
    wells, positives = [(i, letter) for i in range(len(sheet.lanes)) for letter in letters], _positives(sheet)
    values = np.column_stack([sheet.values[shared + [rows[letter][gene] for gene in genes], i] for i, letter in wells])
    probes = [sheet.probes[k] for k in shared]
    for gene in genes:
        is_housekeeper = any(kind(sheet.probes[own[gene]][0]) == "housekeeping" for own in rows.values())
        probes.append(("Housekeeping" if is_housekeeper else "Endogenous", *sheet.probes[rows[letters[0]][gene]][1:]))

    columns = _plate_columns(sheet)
    attributes = {name: [cells[i] for i, _ in wells] for name, cells in sheet.attributes.items()}
    attributes |= {
        "RCC": [sheet.lanes[i] for i, _ in wells],
        "ProbeSet": [letter for _, letter in wells],
        "Well": [f"{letter}{columns[i]}" for i, letter in wells],
        "SetPositive": [f"{sheet.values[positives[s], i]:.0f}" if s in positives else "" for i, s in wells],
    }
    note = (
        f"This is a PlexSet run. Each of its {len(wells)} wells is taken as a lane, and is named after its file and "
        f"its probe set ({letters[0]} to {letters[-1]})."
    )
    lanes = [f"{sheet.lanes[i]}_{letter}" for i, letter in wells]
    return Sheet(sheet.place, probes, lanes, values, attributes, [*sheet.notes, note])


def _label_wells(sheet: Sheet) -> Sheet:
    """Return an export that has one column for each well already, with the sets and files that it shows."""
    positives, kept = _positives(sheet), [k for k, probe in enumerate(sheet.probes) if kind(probe[0]) != "positive"]
    counts = sheet.values[list(positives.values())]
    named = [SET_IN_NAME.search(lane) for lane in sheet.lanes]
    readings = (
        [set_letter(cell) for cell in sheet.attributes.get("ProbeSet", [""])],
        [list(positives)[own.argmax()] if own.sum() == 1 else None for own in counts.T > 0],
        [set_letter(found[1] or found[2]) if found else None for found in named],
    )
    letters = next(([str(letter) for letter in reading] for reading in readings if all(reading)), None)
    probes, values, attributes = [sheet.probes[k] for k in kept], sheet.values[kept], dict(sheet.attributes)
    if letters is None:
        attributes["ProbeSet"] = [""] * len(sheet.lanes)
        note = "but it does not say which probe set each has. Add the columns ProbeSet and RCC to the sample sheet."
    else:
        files = [
            re.sub(r"\.rcc", "", SET_IN_NAME.sub(r"\3", lane), flags=re.IGNORECASE).strip(" _.-()")
            for lane in sheet.lanes
        ]
        order = {name: k % 12 + 1 for k, name in enumerate(dict.fromkeys(files))}
        attributes |= {
            "RCC": files,
            "ProbeSet": letters,
            "Well": [
                f"{s}{int(name) if name.isdecimal() else order[name]}" for s, name in zip(letters, files, strict=True)
            ],
            "SetPositive": [
                f"{sheet.values[positives[s], i]:.0f}" if s in positives else "" for i, s in enumerate(letters)
            ],
        }
        note = f"with the probe sets {listed(sorted(set(letters)))} and the cartridge lanes {listed(order, 12)}."
    # Such an export may fill in only each well's own negative.
    is_negative = np.array([kind(probe[0]) == "negative" for probe in probes])
    if np.isnan(values[is_negative]).any():
        own = np.nansum(values[is_negative], axis=0, keepdims=True)
        probes = [("Negative", "NEG", ""), *(probe for probe in probes if kind(probe[0]) != "negative")]
        values = np.vstack([own, values[~is_negative]])
    notes = [*sheet.notes, f"This is a PlexSet export with one column for each well, {note}"]
    return replace(sheet, probes=probes, values=values, attributes=attributes, notes=notes)


def as_wells(sheet: Sheet) -> Sheet:
    """Return a PlexSet run with one lane for each well, and without positive controls among its probes."""
    return _split_lanes(sheet) if any(probe_set(probe[0]) for probe in sheet.probes) else _label_wells(sheet)
