"""Which files in --out did the command write? It replaces or removes no others.

Each run lists the folder's results, with their checksums. A file that has changed since then counts as the user's.
"""

import csv
import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from rcrnorm_pymc.errors import InputError, listed

MANIFEST = "rcrnorm_files.csv"
HEADER = ["file", "command", "sha256", "run"]

# The first releases kept no list. Their results are known by their first bytes, and by being as old as their qc.csv.
SAME_RUN_SECONDS = 600
UNLISTED_RESULTS = {
    "qc": {"qc.csv": b"lane,passed,failed,", "qc_genes.csv": b"gene,housekeeping,"},
    "normalize": {
        **{f"expression{kind}.csv": b"gene," for kind in ("", "_sd", "_relative_sd")},
        **{f"scores{kind}.csv": b"set," for kind in ("", "_sd", "_total_sd", "_genes")},
        **{"normalized_counts.csv": b"gene,", "above_background.csv": b"gene,", "parameters.csv": b"parameter,"},
        **{"posterior.nc": b"\x89HDF", "report.html": b"<!doctype html"},
    },
    "differential": {"differential.csv": b"term,", "differential_sets.csv": b"term,", "volcano.png": b"\x89PNG"},
}


class Result(NamedTuple):
    """The `verb` that wrote a file, and the file's `checksum` at that time."""

    verb: str
    checksum: str


def checksum(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _unlisted_results(folder: Path) -> dict[str, Result]:
    def is_result(path: Path, start: bytes) -> bool:
        if not (path.is_file() and (qc := folder / "qc.csv").is_file()):
            return False
        with path.open("rb") as stream:
            starts_so = stream.read(len(start)).lower() == start.lower()
        return starts_so and abs(path.stat().st_mtime - qc.stat().st_mtime) < SAME_RUN_SECONDS

    found = {
        name: Result(verb, checksum(folder / name))
        for verb, starts in UNLISTED_RESULTS.items()
        for name, start in starts.items()
        if is_result(folder / name, start)
    }
    return found if "qc.csv" in found else {}


def earlier_results(folder: Path) -> dict[str, Result]:
    """Return the files of a folder that the command wrote, whether or not they have changed since."""
    if not (folder / MANIFEST).is_file():
        return _unlisted_results(folder)
    header, *rows = csv.reader((folder / MANIFEST).read_text("utf-8-sig", errors="replace").splitlines() or [""])
    if header != HEADER:
        raise InputError(f"{folder / MANIFEST} is not the list that rcrnorm wrote. Move it, or choose another --out.")
    present = {path.name for path in folder.iterdir() if path.is_file()}
    return {row[0]: Result(*row[1:3]) for row in rows if len(row) == len(HEADER) and row[0] in present}


def reason_to_keep(path: Path, earlier: Mapping[str, Result], inputs: Iterable[Path]) -> str | None:
    """Return why a file must be left as it is, or None if it may be replaced or removed."""
    if not path.exists():
        return None
    if any(given.exists() and given.samefile(path) for given in inputs):
        return "an input of this run"
    if path.name not in earlier:
        return "not written by rcrnorm"
    return "changed since rcrnorm wrote it" if checksum(path) != earlier[path.name].checksum else None


def require_replaceable(folder: Path, names: Iterable[str], inputs: list[Path]) -> None:
    """Refuse if files of these names would take the place of an input, or of a file of the user's own."""
    try:
        earlier = earlier_results(folder)
        reasons = {name: reason_to_keep(folder / name, earlier, inputs) for name in names}
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read ({error.strerror}). Choose another --out.") from error
    if kept := [f"{name} ({reason})" for name, reason in reasons.items() if reason]:
        raise InputError(
            f"{folder}: the results would overwrite {listed(kept, 20)}. Choose another --out, or move or rename "
            f"{'that file' if len(kept) == 1 else 'those files'}."
        )


def write_manifest(folder: Path, verb: str, left: Mapping[str, Result]) -> None:
    """List the files that a run has written into an empty folder, and those `left` from earlier runs."""
    rows = [[path.name, verb, checksum(path), "latest"] for path in sorted(folder.iterdir())]
    rows += [[name, *result, "earlier: may be of other data or settings"] for name, result in sorted(left.items())]
    with (folder / MANIFEST).open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows([HEADER, *rows])
