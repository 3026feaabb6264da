"""Find the files behind a path: in folders, and in archives, which are opened in memory."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.io.limits import LIMITS, check_limit

COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


class File(NamedTuple):
    """A file's place for messages, its content, and whether the user named it or it was found."""

    place: str
    content: bytes
    named: bool

    @property
    def name(self) -> str:
        """The file name less any suffix of compression."""
        return re.sub(r"\.(gz|bz2|xz)$", "", base_name(self.place), flags=re.IGNORECASE)


def base_name(path: str) -> str:
    """Return the last part of a path written on any system."""
    return PurePosixPath(path.replace("\\", "/")).name


def lane_name(label: str) -> str:
    """Return a lane's name: its label less outer spaces, ``.RCC`` and ``.gz``."""
    return re.sub(r"\.rcc(\.gz)?$", "", label.strip(), flags=re.IGNORECASE)


def _is_litter(path: str) -> bool:
    parts = [part for part in path.replace("\\", "/").split("/") if part not in (".", "..")]
    return any(part.startswith((".", "~$")) or part in ("__MACOSX", "Thumbs.db", "desktop.ini") for part in parts)


class Unpacker:
    """Yields the plain files behind paths, and keeps their number and size within the limits."""

    def __init__(self) -> None:
        self.files = self.size = 0

    def walk(self, path: Path) -> Iterator[File]:
        """Yield the files of a file, folder or archive, those of a folder in the order of their names."""
        if not path.exists():
            raise InputError(f"{path}: no such file or folder. Check the path.")
        try:
            if not path.is_dir():
                with path.open("rb") as stream:
                    yield from self._open(File(str(path), self._read(stream, str(path)), True), 0)
                return
            for found in sorted(path.rglob("*")):
                if found.is_file() and not _is_litter(str(found.relative_to(path))):
                    yield from (file._replace(named=False) for file in self.walk(found))
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from error

    def _read(self, stream: IO[bytes], place: str) -> bytes:
        self.files += 1
        check_limit("files", self.files, place)
        pieces = []
        while piece := stream.read(min(2**24, LIMITS["bytes, unpacked"] + 1)):
            self.size += len(piece)
            check_limit("bytes, unpacked", self.size, place)
            pieces.append(piece)
        return b"".join(pieces)

    def _open(self, file: File, depth: int) -> Iterator[File]:
        check_limit("archives within each other", depth, file.place)
        try:
            inner = self._members(file)
        except InputError:
            raise
        except DAMAGE as error:
            raise InputError(
                f"{file.place}: the archive is damaged, cut short or locked ({error}). Download or pack it again."
            ) from error
        if inner is None:
            yield file
        for member in inner or ():
            yield from self._open(member, depth + 1)

    def _members(self, file: File) -> list[File] | None:
        """Return what an archive holds, or None if the file is no archive."""
        stream, members = io.BytesIO(file.content), []
        for magic, opener in COMPRESSED.items():
            if file.content.startswith(magic):
                return [file._replace(content=self._read(opener(stream), file.place))]
        if file.content.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(stream) as packed:
                check_limit("bytes, unpacked", self.size + sum(i.file_size for i in packed.infolist()), file.place)
                if {"[Content_Types].xml", "mimetype"} & set(packed.namelist()):
                    return None  # An office document.
                for info in packed.infolist():
                    if not info.is_dir() and not _is_litter(info.filename):
                        place = f"{file.place}/{info.filename}"
                        members.append(File(place, self._read(packed.open(info), place), False))
        elif file.content[257:262] == b"ustar":
            with tarfile.open(fileobj=stream, mode="r:") as tar:
                for entry in tar:
                    if entry.isfile() and not _is_litter(entry.name) and (body := tar.extractfile(entry)):
                        place = f"{file.place}/{entry.name}"
                        members.append(File(place, self._read(body, place), False))
                # tarfile stops in silence at a cut or damaged header, which would lose lanes.
                if file.content[tar.offset : tar.offset + 512] != bytes(512):
                    raise EOFError("it has no end mark")
        else:
            return None
        return sorted(members)
