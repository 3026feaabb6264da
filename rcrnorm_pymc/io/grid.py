"""Turn a text file or a spreadsheet into rows of text cells, however it was saved."""

import csv
import io
import math
import re
import unicodedata

import charset_normalizer
import pandas as pd

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.io.count_cells import cell_text
from rcrnorm_pymc.io.limits import check_limit
from rcrnorm_pymc.io.sources import File
from rcrnorm_pymc.io.workbook import WORKBOOKS, read_workbook

type Grid = list[list[str]]

# Of the encodings that can read a file, the first wins. The library's own choice would garble a short text in UTF-8.
RANKS = {"utf_32": 1, "utf_16": 2, "utf_8": 3, "cp1252": 4, "mac_roman": 5, "utf_16_le": 6, "utf_16_be": 6}
MOST_DISORDER = 3.0  # By the library's measure. Tables stay below it, and UTF-16 that is read bytewise does not.


def key(label: str) -> str:
    """Return a label without case, spaces or punctuation, so that "Code Class" meets "code_class"."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", label)).casefold()


def cell_at(row: list[str], k: int) -> str:
    """Return a row's cell, which is empty beyond the row's end."""
    return row[k] if k < len(row) else ""


def filled(row: list[str]) -> list[str]:
    """Return the cells that hold anything."""
    return [text for cell in row if (text := cell.strip())]


def find_column(header: list[str], wanted: str) -> int | None:
    """Return the column that a user means by its header, or else by its number from 1."""
    named = (k for spell in (str.strip, key) for k, cell in enumerate(header) if spell(cell) == spell(wanted) != "")
    return next(named, int(wanted) - 1 if wanted.isdecimal() and 0 < int(wanted) <= len(header) else None)


def _reading(file: File) -> charset_normalizer.CharsetMatch | None:
    is_from_old_mac = b"\r" in file.content and b"\n" not in file.content
    encodings = [name for name in RANKS if name != "cp1252" or not is_from_old_mac]
    unpadded = file.content[: 4 * math.ceil(len(file.content.rstrip(b"\0")) / 4)]  # A character has up to four bytes.
    readings = charset_normalizer.from_bytes(unpadded, cp_isolation=encodings, threshold=MOST_DISORDER)
    return min(readings, key=lambda found: (RANKS[found.encoding], found), default=None)


def decode(file: File) -> str:
    """Return a file's text, with newlines as line ends, and with each accent joined to its letter."""
    reading = _reading(file)
    text = str(reading).replace("\ufeff", "").rstrip("\x00\x1a")
    if reading is None or "\x00" in text:
        raise InputError(
            f"{file.place}: this is not a text file or a spreadsheet, or it is damaged. Save it again as CSV."
        )
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text))


def encoding_notes(file: File) -> list[str]:
    """Return a note if a text file's encoding had to be guessed. No byte says which legacy code page it is in."""
    reading = None if file.content.isascii() or file.content.startswith(WORKBOOKS) else _reading(file)
    if reading is None or reading.encoding.startswith("utf"):
        return []
    return [f"{file.place} is not in UTF-8, and was read as Western text. If names look garbled, save it as UTF-8."]


def split(text: str, place: str) -> Grid:
    """Split text at the separator that most of its lines have."""
    if declared := re.match(r'"?sep=(.)"?\s*?\n', text, re.IGNORECASE):
        separator, text = declared[1], "\n" + text[declared.end() :]
    else:
        lines = [re.sub(r'"[^"]*"', "x", line) for line in text[:500_000].split("\n")[:300] if line.strip()]
        # A comma may be a decimal or thousands mark, so the others win a tie, and a near one.
        lines_with = {mark: sum(mark in line for line in lines) for mark in "\t;,|"}
        separator = next(mark for mark, n in lines_with.items() if n >= 0.9 * max(lines_with.values()))
        if lines_with[separator] < len(lines) / 2 and sum(" " in line.strip() for line in lines) > len(lines) / 2:
            separator, text = " ", re.sub(r"(?m)^ +| +$", "", text)
    if '"' in text and re.search(r"<\s*Code_Summary>", text, re.IGNORECASE):
        # No cell of an RCC file spans lines, and the instrument writes a comment's quotation mark as it was typed.
        text = "\n".join(line.replace('"', "") if line.count('"') % 2 else line for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        grid = list(reader)
    except csv.Error as error:
        raise InputError(f"{place}, line {reader.line_num}: {error}. Look for an unclosed quotation mark.") from error
    if text.count('"') % 2 and (line := next((k for k, row in enumerate(grid) if "\n" in "".join(row).strip()), None)):
        raise InputError(f"{place}, line {line + 1}: a quotation mark is not closed, and hides later lines. Remove it.")
    return grid


def frame_grid(frame: pd.DataFrame) -> Grid:
    """Return a DataFrame as it would be saved, with its index unless that only counts the rows."""
    if any(name is not None for name in frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.copy().reset_index(allow_duplicates=True)
    return [
        *([cell_text(label) for label in frame.columns.get_level_values(k)] for k in range(frame.columns.nlevels)),
        *([cell_text(v) for v in row] for row in frame.to_numpy(object)),
    ]


def grids(file: File) -> dict[str, Grid]:
    """Return the cells of a text file, or of each sheet of a workbook, by their place."""
    if file.content.startswith(WORKBOOKS):
        return read_workbook(file)
    # Counting the separators is quick and takes no memory, unlike splitting at them.
    check_limit("rows", max(file.content.count(b"\n"), file.content.count(b"\r")), file.place)
    check_limit("counts", max(file.content.count(mark) for mark in b",;\t| "), file.place)
    return {file.place: split(decode(file), file.place)}
