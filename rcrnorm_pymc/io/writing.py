"""Write files whole or not at all, and CSV that a spreadsheet will not run."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from rcrnorm_pymc.errors import InputError

FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield an empty folder whose files move into `folder` together, and only if the block succeeds."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".partial-") as scratch:
            new, old = Path(scratch, "new"), Path(scratch, "old")
            new.mkdir()
            old.mkdir()
            yield new
            _swap(new, old, folder)
    except OSError as error:
        place = error.filename if error.filename and ".partial-" not in str(error.filename) else folder
        raise InputError(
            f"{place}: cannot be written ({error.strerror or error}). Close it if it is open, or choose another place."
        ) from error


def _swap(new: Path, old: Path, folder: Path) -> None:
    moved = []
    try:
        for name in sorted(path.name for path in new.iterdir()):
            if (folder / name).is_dir():
                raise IsADirectoryError(0, "it is a folder", str(folder / name))
            if (folder / name).exists():
                os.replace(folder / name, old / name)
            moved.append(name)
            os.replace(new / name, folder / name)
    except BaseException:
        for name in moved:
            (folder / name).unlink(missing_ok=True)
            if (old / name).exists():
                os.replace(old / name, folder / name)
        raise


def _inert(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return "'" + value if isinstance(value, str) and FORMULA.match(value) else value


def restored(cell: str) -> str:
    """Return a cell without the apostrophe that `write_csv` may have put before it."""
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell[1:]) else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table with its index, to six significant digits."""
    table = table.rename(index=_inert, columns=_inert)
    text = [name for name, dtype in table.dtypes.items() if not pd.api.types.is_numeric_dtype(dtype)]
    table = table.assign(**{name: table[name].map(_inert) for name in text})
    table.to_csv(path, float_format="%.6g", encoding="utf-8", lineterminator="\n")
