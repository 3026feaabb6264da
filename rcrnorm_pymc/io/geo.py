"""Read a series matrix from the Gene Expression Omnibus (GEO): its table, and what it says of each sample."""

from dataclasses import replace

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.io.choices import Given
from rcrnorm_pymc.io.grid import Grid, cell_at
from rcrnorm_pymc.io.probes import Sheet
from rcrnorm_pymc.io.sheet_cells import typed_table
from rcrnorm_pymc.io.table import read_table

BEGIN, END = "!series_matrix_table_begin", "!series_matrix_table_end"
LABELS = {"!sample_title": "title", "!sample_source_name_ch1": "source"}


def _tag(row: list[str]) -> str:
    return cell_at(row, 0).strip().casefold()


def is_series_matrix(grid: Grid) -> bool:
    """Return whether the rows are those of a series matrix."""
    return any(_tag(row) in (BEGIN, "!sample_geo_accession") for row in grid[:1000])


def characteristics(grid: Grid) -> Grid:
    """Return a sample sheet with each sample's accession, characteristics and title."""
    accessions = next((row[1:] for row in grid if _tag(row) == "!sample_geo_accession"), [])
    columns: dict[str, dict[int, str]] = {}
    for row in (row for row in grid if _tag(row).startswith("!sample_characteristics")):
        # A line holds different characteristics for different samples if some have more than others.
        for k, cell in enumerate(row[1:]):
            name, colon, value = cell.partition(":")
            if cell.strip():
                own = columns.setdefault(name.strip() if colon else "characteristic", {})
                own[k] = "; ".join(filter(None, [own.get(k), (value if colon else name).strip()]))
    for row in (row for row in grid if _tag(row) in LABELS):
        columns.setdefault(LABELS[_tag(row)], dict(enumerate(row[1:])))
    rows = ([name, *(own.get(k, "") for own in columns.values())] for k, name in enumerate(accessions) if name.strip())
    return [["accession", *columns], *rows]


def read_series_matrix(grid: Grid, place: str, given: Given) -> Sheet:
    """Return the counts, with the samples' characteristics as their sample sheet."""
    tags = [_tag(row) for row in grid]
    if BEGIN in tags and END not in tags:
        raise InputError(f"{place}: the table has no end mark, so the file is cut short. Download it again.")
    first, last = (tags.index(BEGIN) + 1, tags.index(END)) if BEGIN in tags else (0, 0)
    if sum(map(any, grid[first:last])) < 2:
        raise InputError(
            f"{place}: this series matrix holds no counts. Download the study's RCC files (its RAW.tar), and give this "
            "file as their sample sheet (--samples)."
        )
    sheet = read_table([[]] * first + grid[first:last], place, given)
    (_, *names), *rows = characteristics(grid)
    if not names:
        return sheet
    notes = [*sheet.notes, f"The sample sheet is taken from the characteristics in {place}."]
    samples = typed_table(names, {row[0].strip(): row[1:] for row in rows}, notes)
    return replace(sheet, samples=samples, notes=notes)
