"""Read the sheets of an Excel workbook as rows of text, as the spreadsheet shows them."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from typing import Any

import pandas as pd

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.io.count_cells import Numeral, cell_text
from rcrnorm_pymc.io.limits import check_limit
from rcrnorm_pymc.io.sources import File

WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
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
    if type(cell.value) in (int, float) and (zeros := re.fullmatch(r"(0+)(?:\.(0+))?", cell.number_format or "")):
        shown = f"{cell.value:0{len(zeros[0])}.{len(zeros[2] or '')}f}"
        return Numeral(shown) if float(shown) == cell.value else cell.value
    return cell.value


def _sheets(file: File) -> dict[str, Iterable[Iterable[Any]]]:
    if file.content.startswith(b"PK"):
        import openpyxl

        book = openpyxl.load_workbook(_without_empty_cells(file.content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs write a wrong size, which would cut the table.
        return {sheet.title: (map(_as_shown, row) for row in sheet.iter_rows()) for sheet in book.worksheets}
    frames = pd.read_excel(io.BytesIO(file.content), None, header=None, dtype=object, na_filter=False, engine="xlrd")
    return {name: frame.to_numpy() for name, frame in frames.items()}


def read_workbook(file: File) -> dict[str, list[list[str]]]:
    """Return the cells of each sheet, by its place."""
    found: dict[str, list[list[str]]] = {}
    cells = 0
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions, which are not read.
            for name, rows in _sheets(file).items():
                grid = found[f"{file.place}, sheet {name}"] = []
                for row in rows:
                    grid.append([cell_text(value) for value in row])
                    check_limit("counts", cells := cells + len(grid[-1]) + 1, file.place)
                while grid and not "".join(grid[-1]).strip():
                    grid.pop()
    except InputError:
        raise
    except Exception as error:  # The spreadsheet libraries raise every kind of error on a damaged file.
        raise InputError(
            f"{file.place}: this is not an Excel workbook that can be opened ({error}). Save it again as xlsx or CSV."
        ) from error
    return found
