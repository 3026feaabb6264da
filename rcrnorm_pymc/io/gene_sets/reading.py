"""`read_gene_sets`."""

import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from unicodedata import normalize

from rcrnorm_pymc.data.gene_sets import GeneSets
from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.gene_sets.members import Member
from rcrnorm_pymc.io.gene_sets.tables import table_members
from rcrnorm_pymc.io.gene_sets.text import gmt_members, yaml_members
from rcrnorm_pymc.io.grid import decode, encoding_notes, grids
from rcrnorm_pymc.io.limits import check_limit
from rcrnorm_pymc.io.sources import File, Unpacker
from rcrnorm_pymc.io.workbook import WORKBOOKS

# As a list that was printed by Python or R has them, or a name that was guarded from Excel. The 3' of a name stays.
QUOTES = re.compile(r"""^(c?[\[(] *)?['"`\u2018\u201c]+ *| *(?<![ _-][35])['"`\u2019\u201d]+ *[\])]?,?$""")


def _gather(members: Iterable[Member]) -> GeneSets:
    sets, spellings, names = GeneSets(), dict[str, str](), dict[str, str]()
    for typed, gene, weight, place in members:
        if typed not in names:  # A slip in typing one row's set would otherwise take that gene out of it.
            names[typed] = spellings.setdefault(
                " ".join(normalize("NFKC", typed).casefold().rstrip(".").split()), typed
            )
            check_limit("gene sets", len(spellings), place)
        name, gene = names[typed], gene if gene.isalnum() else QUOTES.sub("", gene)
        if not name:
            raise InputError(f"{place}: the set of {gene} has no name. Give it one.")
        if weight and gene and sets.setdefault(name, {}).setdefault(gene, weight) != weight:
            raise InputError(f"{place}: {gene} is already in {name}, with another weight. Keep one of them.")
    sets.notes = tuple(f"The set {typed} is taken to be {name}." for typed, name in names.items() if typed != name)
    return sets


def _sets_of(file: File) -> tuple[dict[str, GeneSets], list[str]]:
    """Return the sets of a file, or of each of its sheets, by their place, and notes of what was assumed."""
    path, notes = Path(file.name), encoding_notes(file)
    if path.suffix.lower() in (".yaml", ".yml", ".json"):
        return {file.place: _gather(yaml_members(decode(file), file.place, path.stem))}, notes
    if ".gmt" in map(str.lower, path.suffixes):
        members, lines = list(gmt_members(decode(file), file.place)), dict[str, str]()
        for member in members:
            if lines.setdefault(member.name, member.place) != member.place:
                raise InputError(f"{member.place}: an earlier set is also named {member.name}. Rename one of them.")
        return {file.place: _gather(members)}, notes
    tables = {place: grid for place, grid in grids(file).items() if grid}
    names = {place: place.rpartition(", sheet ")[2] if len(tables) > 1 else path.stem for place in tables}
    found = {place: reading for place, grid in tables.items() if (reading := table_members(grid, place, names[place]))}
    # A sheet whose header says what it holds wins over one that could be any list of words.
    found = {place: reading for place, reading in found.items() if reading.names} or found
    notes += [f"{place}: {reading.guess}" for place, reading in found.items() if reading.guess]
    notes += [f"{place} was not read as gene sets." for place in tables if place not in found]
    return {place: _gather(reading.members) for place, reading in found.items()}, notes


def read_gene_sets(path: str | PathLike[str]) -> GeneSets:
    """Read gene sets or weighted signatures.

    Parameters
    ----------
    path : path
        A GMT or YAML file, or a table as text or a workbook: the vendor's probe annotation, one column for each set,
        or the columns set, gene and, if wanted, weight. A folder or archive of such files is read whole.

    Returns
    -------
    dict
        ``{set: {gene: weight}}``, in the file's order. A gene without a weight has 1. Any guess about the layout is
        in its attribute ``notes``, and is repeated in the notes of the scores.
    """
    sets, separators = GeneSets(), 0
    for file in Unpacker().walk(Path(path)):
        if not file.content.startswith(WORKBOOKS):  # Counting these is quick, and each member needs one.
            separators += max(map(file.content.count, b",;\t\n"))
            check_limit("members of gene sets", separators, file.place)
        by_place, notes = _sets_of(file)
        for place, found in by_place.items():
            if clashes := [name for name in found if sets.setdefault(name, found[name]) != found[name]]:
                raise InputError(f"{place}: {listed(clashes)} came earlier with other genes. Rename one of the two.")
            notes += found.notes
        check_limit("gene sets", len(sets), file.place)
        sets.notes += tuple(notes)
    if not sets:
        raise InputError(
            f"{path}: no gene sets were found. Give a .gmt or .yaml file, a table with one column for each set, or a "
            "table with the columns set, gene and weight."
        )
    return sets
