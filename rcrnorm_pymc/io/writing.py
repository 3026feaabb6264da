"""Write files whole or not at all, and CSV that a spreadsheet will not run."""

import errno
import os
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

import pandas as pd
from filelock import FileLock, Timeout

from rcrnorm_pymc.errors import InputError

FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
LOCK = ".rcrnorm.lock"


class _Stage:
    """A hidden folder, from which `new` files take the place of `old` ones in `folder`."""

    def __init__(self, folder: Path) -> None:
        # Not one of tempfile's folders: on Windows, files that were made there stay readable by their owner alone.
        self.folder, self.scratch = folder, folder / f".partial-{uuid4().hex[:8]}"
        self.new, self.old = self.scratch / "new", self.scratch / "old"
        self.moving: list[str] = []

    def swap(self, remove: Iterable[str]) -> None:
        """Move the old files out, and then the new ones in."""
        written = [path.name for path in self.new.iterdir()]
        self.moving = written
        for name in sorted({*written, *remove}):
            if (self.folder / name).is_dir():
                raise IsADirectoryError(0, "it is a folder", str(self.folder / name))
            if (self.folder / name).exists():
                os.replace(self.folder / name, self.old / name)
        for name in written:
            os.replace(self.new / name, self.folder / name)
        self.moving = []

    def clear(self) -> None:
        """Undo a swap that has not finished, wherever it stopped, and remove the hidden folder."""
        if self.moving:
            for name in self.moving:
                if not (self.new / name).exists():
                    os.replace(self.folder / name, self.new / name)
            for path in list(self.old.iterdir()):
                os.replace(path, self.folder / path.name)
            self.moving = []
        shutil.rmtree(self.scratch, ignore_errors=True)


_unfinished: list[Callable[[], None]] = []


def clear_unfinished() -> None:
    """Clear away whatever is being written, because the process is about to end."""
    for clear in reversed(_unfinished):
        clear()


@contextmanager
def _writing_into(folder: Path, clear: Callable[[], None]) -> Iterator[None]:
    """Make a folder. However the block ends, call `clear`, and remove the folder again if it is new and empty."""
    created = [path for path in (folder, *folder.parents) if not os.path.exists(path)]

    def clear_all() -> None:
        clear()
        for path in created:
            with suppress(OSError):  # It stays if anything was written.
                path.rmdir()

    _unfinished.append(clear_all)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        clear_all()
        _unfinished.remove(clear_all)


@contextmanager
def _explaining_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_hidden = ".partial-" in str(error.filename) or LOCK in str(error.filename)
        place = folder if is_hidden or not error.filename else error.filename
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        advice = "Make room on the disk" if is_full else "Close it if it is open"
        raise InputError(
            f"{place}: cannot be written ({error.strerror or error}). {advice}, or choose another place."
        ) from error


@contextmanager
def staged(folder: Path, remove: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty folder whose files move into `folder` together, and only if the block succeeds.

    The files named in `remove` leave `folder` in the same step.
    """
    stage = _Stage(folder)
    with _explaining_errors(folder), _writing_into(folder, stage.clear):
        stage.new.mkdir(parents=True)
        stage.old.mkdir()
        yield stage.new
        stage.swap(remove)


@contextmanager
def reserved(folder: Path) -> Iterator[None]:
    """Keep other commands out of a folder. The system frees the lock even if this process is killed."""
    if os.path.isfile(folder):
        raise InputError(f"{folder} is a file. Give --out a folder.")
    lock = FileLock(folder / LOCK, blocking=False)

    def release() -> None:
        if lock.is_locked:
            with suppress(OSError):  # Windows removes no open file. There the release removes it.
                (folder / LOCK).unlink()
            lock.release()

    with ExitStack() as until_the_end:
        with _explaining_errors(folder):
            until_the_end.enter_context(_writing_into(folder, release))
            with suppress(Timeout):
                lock.acquire()
        if not lock.is_locked:
            raise InputError(
                f"{folder}: another rcrnorm command is using this folder. Wait until it ends, or choose another --out."
            )
        yield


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
