"""Gene sets in tables. The header proposes a layout, and the cells must confirm it."""

import re
from typing import NamedTuple

from rcrnorm_pymc.errors import InputError, listed
from rcrnorm_pymc.io.gene_sets.members import Member, as_weight, weighted
from rcrnorm_pymc.io.grid import Grid, cell_at, key
from rcrnorm_pymc.io.limits import check_limit

SAYS_GENE = re.compile(
    r"probelabel|(hugo|hgnc|official|marker)?(genes?|symbol|marker|probe)(symbol|name|id)?s?|markers"
)
SAYS_SET = re.compile(
    r"(probe)?annotations?|(gene)?(sets?|signature|pathway|module|celltype|term|category|group|list|score)(name|id)?|gsname"
)
SAYS_WEIGHT = re.compile(r"(gene)?(weights?|coefficients?|coefs?|coeff|beta|loading|sign|direction)|w")
SAYS_P_VALUE = re.compile(r"(adj(usted)?|raw|bh)?[pq](val(ue)?|wert|adj(usted)?)*(adj)?|fdr\w*")
VENDOR_COLUMNS = {"probeannotation", "celltype"}
EMPTY = {"", "na", "n/a", "#n/a", "nan", "null"}
YES, NO = {"+", "x", "yes", "y", "true"}, {"", "-", "no", "n", "false"}
LINES_ABOVE_A_HEADER = 20
LARGEST_WHOLE_WEIGHT = 100  # A table of whole numbers beyond this holds counts.


class Row(NamedTuple):
    """A row's `place` in its file, and its `cells`."""

    place: str
    cells: list[str]


class Reading(NamedTuple):
    """The `members` that a table gives, whether its header `names` its layout, and any `guess` in words."""

    members: list[Member]
    names: bool
    guess: str = ""


def _rows(grid: Grid, place: str) -> list[Row]:
    """Return the rows that hold anything, without empty columns or one that only counts the rows."""
    cleaned = [["" if cell.strip().casefold() in EMPTY else cell.strip() for cell in row] for row in grid]
    kept = {k + 1: row for k, row in enumerate(cleaned) if any(row) and not row[0].startswith("# ")}
    rows = list(kept.values())
    if len(rows) > 1 and all(len(row) == len(rows[0]) + 1 and row[0].isdigit() for row in rows[1:]):
        rows[0].insert(0, "")  # R writes no header above its row names.
    columns = [k for k in range(max(map(len, rows), default=0)) if any(cell_at(row, k) for row in rows)]
    if (
        len(columns) > 1
        and not cell_at(rows[0], columns[0])
        and all(cell_at(r, columns[0]).isdigit() for r in rows[1:])
    ):
        columns = columns[1:]
    return [Row(f"{place}, line {line}", [cell_at(row, k) for k in columns]) for line, row in kept.items()]


def _column(rows: list[Row], k: int) -> list[str]:
    return [row.cells[k] for row in rows if row.cells[k]]


def _says(pattern: re.Pattern[str], header: Row) -> list[int]:
    return [k for k, label in enumerate(header.cells) if pattern.fullmatch(key(label))]


def _is_numbers(cells: list[str]) -> bool:
    return 2 * sum(as_weight(cell) is not None for cell in cells) > len(cells)


def _one_row_each(rows: list[Row], gene: int, sets: list[int], weight: int | None, name: str) -> list[Member]:
    """Return the members of a table with a column of genes. A cell may list several genes, or several sets."""
    names = [
        [part.strip() for k in sets for part in row.cells[k].split(";") if part.strip()] if sets else [name]
        for row in rows
    ]
    genes = [re.findall(r"[^\s,;][^,;]*", row.cells[gene]) for row in rows]
    size = sum(len(own) * len(members) for own, members in zip(names, genes, strict=True))
    check_limit("members of gene sets", size, rows[-1].place if rows else name)
    return [
        weighted(each, member.strip(), "1" if weight is None else cells[weight], place)
        for (place, cells), own, members in zip(rows, names, genes, strict=True)
        for member in members
        for each in own
    ]


def _is_grid_of_sets(cells: list[str]) -> bool:
    return bool(cells) and all(cell.casefold() in YES | NO or as_weight(cell) is not None for cell in cells)


def _require_weights(header: Row, rows: list[Row], columns: list[int]) -> None:
    """Refuse the results of a test, in which a column of p-values stands beside those of the effects."""
    numbers = {k: [as_weight(row.cells[k]) or 0 for row in rows] for k in columns}
    # P-values are small for some genes, and zero for none.
    is_like_p = {k: len(set(own)) > 2 and 0 < 20 * min(own) <= max(own) <= 1 for k, own in numbers.items()}
    odd = [
        k
        for k in columns
        if SAYS_P_VALUE.fullmatch(key(header.cells[k])) and 0 <= min(numbers[k]) <= max(numbers[k]) <= 1
    ]
    odd = [k for k in odd if set(numbers[k]) - {0, 1}]
    if odd := odd or [k for k in columns if is_like_p[k] and min(map(min, numbers.values())) < 0]:
        raise InputError(
            f"{header.place}: {listed(header.cells[k] for k in odd)} seems to hold p-values, so the columns "
            f"{listed(header.cells[k] for k in columns)} are statistics and not sets. Head the column of weights "
            "'weight', or keep only the genes."
        )


def _marked(header: Row, rows: list[Row], gene: int, columns: list[int]) -> Reading:
    """Read a table in which each column is a set, and each cell marks or weighs a gene."""
    rows = [row for row in rows if key(row.cells[gene]) not in ("total", "sum")] or rows
    _require_weights(header, rows, columns)
    members = [
        weighted(header.cells[k], cells[gene], "1" if cells[k].casefold() in YES else cells[k], place)
        for k in columns
        for place, cells in rows
        if cells[gene] and cells[k].casefold() not in NO
    ]
    if all(m.weight.is_integer() for m in members) and any(m.weight > LARGEST_WHOLE_WEIGHT for m in members):
        raise InputError(
            f"{header.place}: these columns seem to hold counts, and not weights. Give a file of gene sets."
        )
    weighed = dict.fromkeys(m.name for m in members if abs(m.weight) != 1)
    return Reading(
        members, True, f"Each of these columns was taken for a set's weights: {listed(weighed, 20)}." * bool(weighed)
    )


def _by_header(header: Row, rows: list[Row], name: str) -> Reading | None:
    """Read a table whose header names its column of genes."""
    keys, genes = [key(label) for label in header.cells], _says(SAYS_GENE, header)
    if "probelabel" in keys:
        vendor = [k for k, label in enumerate(keys) if label in VENDOR_COLUMNS]
        return Reading(_one_row_each(rows, keys.index("probelabel"), vendor, None, name), True) if vendor else None
    genes = sorted((k for k in genes if not _is_numbers(_column(rows, k))), key=lambda k: keys[k].endswith("id"))
    if not genes:
        return None
    gene, weights = genes[0], _says(SAYS_WEIGHT, header)
    sets = [k for k in _says(SAYS_SET, header) if _column(rows, k) and not _is_grid_of_sets(_column(rows, k))]
    others = [k for k, label in enumerate(keys) if label and k not in (*genes, *sets, *weights) and _column(rows, k)]
    marks = [k for k in others if _is_grid_of_sets(_column(rows, k))]
    if marks and not weights and all(keys[k] == "celltype" for k in sets) and (len(marks) > 1 or not sets):
        cell_types = _one_row_each(rows, gene, sets, None, name) if sets else []
        reading = _marked(header, rows, gene, marks)
        left_out = f" Not used: {listed((header.cells[k] for k in others if k not in marks), 20)}." * (others != marks)
        return Reading(reading.members + cell_types, True, (reading.guess + left_out).strip())
    sets = sets[:1] or [k for k in others if len(set(_column(rows, k))) <= len(_column(rows, k)) / 2][:1]
    weight = weights[0] if weights else None
    unused = [header.cells[k] for k in range(len(keys)) if keys[k] and k not in (gene, weight, *sets)]
    origin = f"the sets from {header.cells[sets[0]]}" if sets else "they make one set"
    guess = f"The genes were taken from {header.cells[gene]}, and {origin}. Not used: {', '.join(unused)}."
    return Reading(_one_row_each(rows, gene, sets, weight, name), True, guess if unused else "")


def _by_repeats(rows: list[Row], name: str) -> Reading | None:
    """Read a narrow table whose columns have unknown names or none. A set's name repeats, and a weight is a number."""
    width = range(len(rows[0].cells))
    numbers = [k for k in width if _is_numbers(_column(rows[1:], k))]
    words = sorted(set(width) - set(numbers), key=lambda k: len(set(_column(rows, k))) / len(_column(rows, k)))
    repeats = len(words) == 2 and len(set(_column(rows[1:], words[0]))) <= 0.7 * len(_column(rows[1:], words[0]))
    if len(numbers) > 1 or not (repeats or (len(words) == 1 and numbers)):
        return None
    first, weight = rows[0].cells, numbers[0] if numbers else None
    _require_weights(rows[0], rows[1:], numbers)
    has_header = (
        first[words[0]] not in _column(rows[1:], words[0]) if weight is None else not _is_numbers([first[weight]])
    )
    guess = f"Column {words[-1] + 1} was taken for the genes" + f", and column {words[0] + 1} for their sets" * repeats
    guess += ". The first line was taken for a header." if has_header else "."
    return Reading(_one_row_each(rows[has_header:], words[-1], words[:-1], weight, name), False, guess)


def _has_gaps(lists: list[list[str]]) -> bool:
    """Return whether any list has an empty cell before a full one."""
    return any(not all(cells[: sum(map(bool, cells))]) for cells in lists)


def _is_like(first: str, genes: list[str]) -> bool:
    """Return whether the first cell of a list is written as its genes are, and so may be one of them."""

    def style(name: str) -> tuple[bool, ...]:
        return name.isupper(), name.islower(), " " in name, "_" in name

    return style(first) in map(style, genes) and len(first) <= max(map(len, genes)) + 4


def _as_lists(rows: list[Row], name: str) -> Reading:
    """Read a table with one column for each set, or one row for each if its empty cells say so."""
    across, guess = [row.cells for row in rows], ""
    lists = [list(column) for column in zip(*across, strict=True)]
    if _has_gaps(lists) and not _has_gaps(across):
        lists, guess = across, "Each line was taken for one set, with its name first."
    if all(len(cells) > 2 and not re.fullmatch(r"\W?[\w.@/|+-]+\W?", cells[1]) for cells in lists):
        lists, guess = (
            [[cells[0], *cells[2:]] for cells in lists],
            f"{guess} The second cells were taken for descriptions.",
        )
    doubtful = all(_is_like(first, [gene for gene in genes if gene]) for first, *genes in lists)
    if len(lists) == 1 and doubtful:
        lists, guess = (
            [[name, *lists[0]]],
            f"The first line, {lists[0][0]}, was taken for a gene, and not for a header.",
        )
    elif len(lists) == 1 or doubtful:
        guess += f" These were taken for names of sets, and not for genes: {listed(cells[0] for cells in lists)}."
    members = [Member(first, gene, 1.0, rows[0].place) for first, *genes in lists for gene in genes if gene]
    return Reading(members, False, guess.strip())


def table_members(grid: Grid, place: str, name: str) -> Reading | None:
    """Return the reading of a table, or None if it holds no sets. Genes without a set belong to the set `name`."""
    rows = _rows(grid, place)
    for k, header in enumerate(rows[:LINES_ABOVE_A_HEADER]):
        is_title = len(header.cells) > 1 and sum(map(bool, header.cells)) == 1
        if not is_title and (reading := _by_header(header, rows[k + 1 :], name)):
            return reading
    while len(rows) > 1 and len(rows[0].cells) > 1 and sum(map(bool, rows[0].cells)) == 1:  # A title.
        rows = rows[1:]
    if len(rows) < 2:
        return None
    marks = [k for k in range(1, len(rows[0].cells)) if _is_grid_of_sets(_column(rows[1:], k))]
    if len(marks) == len(rows[0].cells) - 1 > 1:
        members, _, guess = _marked(rows[0], rows[1:], 0, marks)
        return Reading(members, False, f"The first column was taken for the genes. {guess}".strip())
    reading = _by_repeats(rows, name) or _as_lists(rows, name)
    like_genes = [" " not in m.gene and as_weight(m.gene) is None and bool(m.name) for m in reading.members]
    return reading if like_genes and sum(like_genes) >= 0.8 * len(like_genes) else None
