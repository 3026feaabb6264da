"""What is each probe? An unusual name of a class stands in for a usual one that the table lacks."""

import re
from collections import Counter
from dataclasses import replace

from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.io.choices.evidence import has_titration
from rcrnorm_pymc.io.grid import Grid, cell_at, key
from rcrnorm_pymc.io.headers import CLASS
from rcrnorm_pymc.io.probes import Probe, Sheet, kind

# The vendor's names of the controls.
CLASS_BY_NAME = {
    "Positive": re.compile(r"pos[_. -]?[a-h1-8](?![a-z\d]).*", re.IGNORECASE),
    "Negative": re.compile(r"neg[_. -]?([a-h]|\d+)(?![a-z\d]).*", re.IGNORECASE),
    "Ligation": re.compile(r"lig[_. -](pos|neg)[_. -].*", re.IGNORECASE),
    "SpikeIn": re.compile(r"(ath|cel|osa)[-.]mir.*", re.IGNORECASE),
    "ERCC": re.compile(r"ercc[_. -]?0*(\d{1,3})(?<=\d{5})(\D.*)?", re.IGNORECASE),
}
# The controls are transcripts of the External RNA Controls Consortium. RCC files give them these numbers.
ERCC = {
    **{number: ("Positive", f"POS_{'ABCDEF'[k]}") for k, number in enumerate((117, 112, 2, 92, 35, 34))},
    **{number: ("Negative", f"NEG_{'ABCDEFGH'[k]}") for k, number in enumerate((96, 41, 19, 76, 98, 126, 144, 154))},
}
SAYS_HOUSEKEEPER, YES = re.compile(r"(is)?(housekeep|hkg?$)"), {"+", "x", "yes", "y", "true", "1"}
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
    hits = Counter(k for k, cell in edges if 7 < len(cell) < 20 and kind(cell) not in (None, "housekeeping"))
    if hits and max(hits.values()) > 1:  # A single such word may be a lane's name.
        return hits.most_common(1)[0][0]
    headed = (k for row in grid[:50] for k, cell in enumerate(row[:30]) if key(cell) in CLASS)
    return next((k for k in headed if sum(_synonym(cell_at(row, k)) == "Endogenous" for row in grid) > 1), None)


def control_column(grid: Grid) -> int | None:
    """Return the column in which at least three probes are named like positive controls."""
    is_positive = CLASS_BY_NAME["Positive"].fullmatch
    names = {(k, cell) for row in grid[:30_000] for k, cell in enumerate(row[:6]) if is_positive(cell.strip())}
    return min((k for k, number in Counter(k for k, _ in names).items() if number >= 3), default=None)


def marked_housekeepers(probes: dict[int, Probe], grid: Grid, header: list[str]) -> list[str]:
    """Change the class of the genes that a column marks as housekeepers, in a table without classes. Return a note."""
    genes = [line for line, probe in probes.items() if probe[0] == "Endogenous"]
    for k, name in enumerate(header):
        cells = {line: grid[line][k].strip().casefold() for line in genes}
        if len(words := set(cells.values())) <= 3:
            marks = {word for word in words if SAYS_HOUSEKEEPER.match(word)}
            marks |= YES if SAYS_HOUSEKEEPER.match(key(name)) else set()
            if 0 < len(marked := [line for line in genes if cells[line] in marks]) <= len(genes) / 2:
                probes |= {line: ("Housekeeping", *probes[line][1:]) for line in marked}
                named = listed((probes[line][1] for line in marked), 40)
                return [f"The column {name.strip() or k + 1} marks these genes as housekeepers: {named}."]
    return []


def _with_ercc_controls(sheet: Sheet) -> Sheet:
    """Return the table with the usual names for controls that go by their accessions, if they are a titration."""
    found = {k: CLASS_BY_NAME["ERCC"].fullmatch(p[1].strip()) for k, p in enumerate(sheet.probes) if p[0] == "ERCC"}
    known = {k: ERCC[int(match[1])] for k, match in found.items() if match and int(match[1]) in ERCC}
    probes = [(*known[k], probe[1]) if k in known else probe for k, probe in enumerate(sheet.probes)]
    if not known or has_titration(sheet.values, probes).mean() < 0.5:
        return sheet
    note = listed((f"{sheet.probes[k][1].strip()} as {name}" for k, (_, name) in known.items()), 14)
    return replace(sheet, probes=probes, notes=[*sheet.notes, f"The controls are known by their accessions: {note}."])


def with_usual_classes(sheet: Sheet) -> Sheet:
    """Return the table with the usual class for each probe whose own name, or whose class's, shows it."""
    sheet = _with_ercc_controls(sheet)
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
