"""What is each probe? An unusual name of a class stands in for a usual one that the table lacks."""

import re
from dataclasses import replace

from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.io.grid import Grid, cell_at, key
from rcrnorm_pymc.io.headers import CLASS
from rcrnorm_pymc.io.probes import Sheet, kind

# The vendor's names of the controls.
CLASS_BY_NAME = {
    "Positive": re.compile(r"pos[_. -]?[a-h1-8](?![a-z\d]).*", re.IGNORECASE),
    "Negative": re.compile(r"neg[_. -]?([a-h]|\d+)(?![a-z\d]).*", re.IGNORECASE),
    "Ligation": re.compile(r"lig[_. -](pos|neg)[_. -].*", re.IGNORECASE),
    "SpikeIn": re.compile(r"(ath|cel|osa)[-.]mir.*", re.IGNORECASE),
}
SYNONYMS = {
    "Positive": re.compile(r"pos(itive)?(ctr?l|controls?)?"),
    "Negative": re.compile(r"neg(ative)?(ctr?l|controls?)?"),
    "Housekeeping": re.compile(
        r"(hkg?|housekeep(er|ing)|(internal)?ref(erence)?|(endogenous|internal)?control|normali[sz](er|ation))(gene)?s?"
    ),
    "Endogenous": re.compile(r"(endo(genous)?|target|test|mrna|mirna|gene|regular)(gene)?s?"),
}


def class_by_name(name: str) -> str | None:
    """Return the class of a control that has the vendor's name."""
    return next((code_class for code_class, pattern in CLASS_BY_NAME.items() if pattern.fullmatch(name.strip())), None)


def _synonym(code_class: str) -> str | None:
    return next((usual for usual, pattern in SYNONYMS.items() if pattern.fullmatch(key(code_class))), None)


def class_column(grid: Grid) -> int | None:
    """Return the column that holds the classes, or None if there is none."""
    edges = ((k, row[k]) for row in grid[:2000] for k in {*range(len(row))[:30], *range(len(row))[-10:]})
    if hits := [k for k, cell in edges if 7 < len(cell) < 20 and kind(cell)]:
        return max(set(hits), key=hits.count)
    headed = (k for row in grid[:50] for k, cell in enumerate(row[:30]) if key(cell) in CLASS)
    return next((k for k in headed if any(_synonym(cell_at(row, k)) == "Endogenous" for row in grid)), None)


def control_column(grid: Grid) -> int | None:
    """Return the column in which at least three probes are named like positive controls."""
    is_positive = CLASS_BY_NAME["Positive"].fullmatch
    names = ({cell for row in grid[:30_000] if is_positive(cell := cell_at(row, k).strip())} for k in range(6))
    return next((k for k, found in enumerate(names) if len(found) >= 3), None)


def with_usual_classes(sheet: Sheet) -> Sheet:
    """Return the table with the usual class for each probe whose own name, or whose class's, shows it."""
    present = {kind(probe[0]) for probe in sheet.probes}
    probes, changed = [], dict[tuple[str, str], list[str]]()
    for code_class, name, accession in sheet.probes:
        usual = None if kind(code_class) else class_by_name(name) or _synonym(code_class)
        if usual in SYNONYMS and kind(usual) not in present:
            changed.setdefault((code_class.strip(), usual), []).append(name)
            code_class = usual
        probes.append((code_class, name, accession))
    notes = [f"Probes of class {own} are taken as {usual}: {listed(names)}." for (own, usual), names in changed.items()]
    return replace(sheet, probes=probes, notes=[*sheet.notes, *notes]) if changed else sheet
