"""Read the sheets of an Excel workbook as rows of text, as the spreadsheet shows them."""

import io
import re
import statistics
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable
from typing import Any

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.io.count_cells import Numeral, cell_text
from rcrnorm_pymc.io.limits import check_limit
from rcrnorm_pymc.io.sources import File

WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
UNREAD_PARTS = ".*(style|extension|formatting|header or footer|drawing|shapes|defined names?|print area|slicer)"
EMPTY_CELL = re.compile(rb'<((?:\w+:)?c) (?=[^>]*\br=")[^>]*?(?:/>|></\1>)')
EMPTY_ROW = re.compile(rb'<((?:\w+:)?row) (?=[^>]*\br=")[^>]*?(?:/>|></\1>)')


def _without_empty_cells(content: bytes) -> io.BytesIO:
    """Return an xlsx file without the cells that hold only formatting. One far away would stretch the whole sheet."""
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        for name in source.namelist():
            part = source.read(name)
            target.writestr(name, EMPTY_ROW.sub(b"", EMPTY_CELL.sub(b"", part)) if "worksheets/" in name else part)
    return copy


def _as_shown(cell: Any) -> Any:
    """Return a cell's value, with the zeros that a format such as 0.00 or 000 adds to a label."""
    if isinstance(cell.value, str):
        return unicodedata.normalize("NFC", cell.value)
    if type(cell.value) in (int, float) and (zeros := re.fullmatch(r"(0+)(?:\.(0+))?", cell.number_format or "")):
        shown = f"{cell.value:0{len(zeros[0])}.{len(zeros[2] or '')}f}"
        return Numeral(shown) if float(shown) == cell.value else cell.value
    return cell.value


def _sheets(file: File) -> dict[str, Iterable[Iterable[Any]]]:
    # calamine does not give number formats, and so would make one label of 1.1 and 1.10. It reads all but xlsx.
    if file.content.startswith(b"PK") and b"xl/workbook.bin" not in file.content and file.content[30:38] != b"mimetype":
        import openpyxl

        book = openpyxl.load_workbook(_without_empty_cells(file.content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs write a wrong size, which would cut the table.
        return {sheet.title: (map(_as_shown, row) for row in sheet.iter_rows()) for sheet in book.worksheets}
    from python_calamine import CalamineWorkbook

    other = CalamineWorkbook.from_filelike(io.BytesIO(file.content))
    return {name: other.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in other.sheet_names}


def read_workbook(file: File) -> dict[str, list[list[str]]]:
    """Return the cells of each sheet, by its place."""
    found: dict[str, list[list[str]]] = {}
    cells = 0
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", UNREAD_PARTS, UserWarning)
            for name, rows in _sheets(file).items():
                grid = found[f"{file.place}, sheet {name}"] = []
                for row in rows:
                    grid.append([cell_text(value) for value in row])
                    check_limit("counts", cells := cells + len(grid[-1]) + 1, file.place)
                while grid and not "".join(grid[-1]).strip():
                    grid.pop()
                # A row that ends in empty cells is stored without them, and must not pass for one that lost a cell.
                usual = statistics.mode([len(row) for row in grid if row] or [0])
                start = next((line for line, row in enumerate(grid) if len(row) >= usual), 0)
                check_limit("counts", usual * sum(map(bool, grid)), file.place)
                grid[start:] = [row and row + [""] * (usual - len(row)) for row in grid[start:]]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A damaged file raises every kind of error, and in calamine a Rust panic.
        raise InputError(
            f"{file.place}: this is not an Excel workbook that can be opened ({error}). Save it again as xlsx or CSV."
        ) from error
    return found
