"""Read one RCC file, the instrument's record of one lane."""

import re

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.io.count_cells import read_counts
from rcrnorm_pymc.io.grid import Grid, key
from rcrnorm_pymc.io.probes import ATTRIBUTES, Sheet

TAG = re.compile(r"<\s*(/?)\s*([\w ]+)>")


def is_rcc(grid: Grid) -> bool:
    """Return whether the rows open with one of an RCC file's sections."""
    tags = (TAG.fullmatch(cell.strip()) for row in grid[:200] for cell in row[:5])
    return any(tag and key(tag[2]) in ("header", "sampleattributes", "codesummary") for tag in tags)


def read_rcc(grid: Grid, place: str, lane: str) -> Sheet:
    """Return the counts and attributes of one lane."""
    sections: dict[str, list[tuple[int, list[str]]]] = {}
    current, closed, margin = "", set(), 0
    for line, row in enumerate(grid, 1):
        first = next((k for k, cell in enumerate(row) if cell.strip()), None)
        if first is None:
            continue
        if "<" in row[first] and (tag := TAG.fullmatch(row[first].strip())):
            if tag[1]:
                closed.add(current)
            elif key(tag[2]) == "codesummary" and "codesummary" in sections:
                raise InputError(f"{place}, line {line}: a second <Code_Summary>. Keep each lane in its own file.")
            current, margin = "" if tag[1] else key(tag[2]), first
        else:
            sections.setdefault(current, []).append((line, row[margin:]))
    if "codesummary" not in closed or len(sections.get("codesummary", [])) < 2:
        raise InputError(
            f"{place}: <Code_Summary> is missing, empty or not closed. The file is cut short; copy it again."
        )

    (line, header), *rows = sections["codesummary"]
    columns = {key(cell): k for k, cell in enumerate(header) if cell.strip()}
    if not {"codeclass", "name", "count"} <= set(columns):
        raise InputError(
            f"{place}, line {line}: expected the header CodeClass,Name,Accession,Count. Copy the file again."
        )
    width = max(columns.values()) + 1
    for line, row in rows:
        if len(row) < width or any(cell.strip() for cell in row[width:]):
            raise InputError(f"{place}, line {line}: {len(row)} cells where {width} are expected. Correct that line.")
    code_class, name, accession = columns["codeclass"], columns["name"], columns.get("accession")
    probes = [(row[code_class], row[name], "" if accession is None else row[accession]) for _, row in rows]
    values = read_counts([row[columns["count"]] for _, row in rows], lambda k: f"{place}, line {rows[k][0]}")

    attributes = {}
    for section, prefix in (("header", ""), ("sampleattributes", "Sample"), ("laneattributes", "Lane")):
        for _, (label, *rest) in sections.get(section, []):
            label = prefix + "ID" if key(label) == "id" else label.strip()
            attributes[ATTRIBUTES.get(key(label), label)] = [",".join(cell for cell in rest if cell.strip())]
    if messages := [",".join(cell for cell in row if cell.strip()) for _, row in sections.get("messages", [])]:
        attributes["Messages"] = [" ".join(messages)]
    return Sheet(place, probes, [lane], values[:, None], attributes)
