"""The files under a folder, those inside its zip archives included."""

import io
import os
import re
import stat
import time
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

from bwtrace.dataset.folder import PART_NAME
from bwtrace.output.answers import storable
from bwtrace.output.saved import result_files
from bwtrace.read.source import Stored
from bwtrace.tables.errors import InputError, cause_of

_BAD_ZIP = (OSError, zipfile.BadZipFile, RuntimeError, KeyError, ValueError, EOFError)


@dataclass(frozen=True)
class Entry:
    name: PurePosixPath  # from the batch's folder; an archive counts as a folder
    file: Path
    member: str | None = None  # of the archive `file`
    size: int | None = None
    version: int | None = None  # changes with the content: a time or a checksum
    modified_ns: int | None = None
    problem: str | None = None  # why this folder or archive cannot be listed

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            try:
                if self.member is None:
                    stream: IO[bytes] = stack.enter_context(self.file.open("rb"))
                else:
                    stream = stack.enter_context(stack.enter_context(zipfile.ZipFile(self.file)).open(self.member))
            except _BAD_ZIP as problem:
                raise InputError(str(self.name), _cause(problem)) from None
            yield cast(IO[bytes], _Named(stream, str(self.name), Stored(self.size, self.modified_ns)))


class _Named(io.RawIOBase):
    """Messages name an entry as the dataset does, wherever the folder is mounted."""

    def __init__(self, stream: IO[bytes], name: str, stored: Stored) -> None:
        self._stream, self.name, self.stored = cast(io.BufferedIOBase, stream), name, stored

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            return self._stream.readinto(buffer)
        except Exception as problem:  # each of zip's codecs has its own
            raise InputError(self.name, f"cannot be read to its end: {problem}") from None


def _cause(problem: Exception) -> str:
    if isinstance(problem, OSError):
        return cause_of(problem)
    if isinstance(problem, RuntimeError) and "encrypted" in str(problem):
        return "is encrypted"
    return f"is not a usable zip archive: {str(problem).lower()}"


def uncompressed(name: str) -> str:
    return re.sub(r"\.(gz|zst|xz|bz2|lz4)$", "", name, flags=re.IGNORECASE)


def require_folder(root: Path) -> None:
    try:
        status = root.stat()
    except OSError as problem:
        raise InputError(str(root), cause_of(problem)) from None
    if not stat.S_ISDIR(status.st_mode):
        raise InputError(str(root), "is not a folder")


def entries(root: Path) -> list[Entry]:
    """Each file once, under its own name rather than a symlink's where it has both."""
    require_folder(root)
    seen: set[object] = set()
    found: list[Entry] = []
    waiting = [root]
    for top in waiting:  # symlinks join the end of the list
        found += _visit(root, top, seen, waiting)
    return sorted(found, key=lambda entry: entry.name)


def _visit(root: Path, path: Path, seen: set[object], links: list[Path]) -> Iterator[Entry]:
    name = PurePosixPath(storable(path.relative_to(root).as_posix()))
    try:
        status = path.stat()
    except OSError:
        yield Entry(name, path)  # opening it tells why, if it is wanted
        return
    identity = (status.st_dev, status.st_ino) if status.st_ino else path.resolve()  # some network drives number none
    if identity in seen and path.suffix != ".ns":  # experiments may share an NS file
        return
    seen.add(identity)
    try:
        if stat.S_ISDIR(status.st_mode):
            for child in _children(path):
                if child.is_symlink():
                    links.append(child)
                else:
                    yield from _visit(root, child, seen, links)
        elif stat.S_ISREG(status.st_mode) and path.suffix.lower() == ".zip":
            yield from _members(name, path)
        elif stat.S_ISREG(status.st_mode):
            yield Entry(name, path, None, status.st_size, status.st_mtime_ns, status.st_mtime_ns)
    except _BAD_ZIP as problem:
        yield Entry(name, path, problem=_cause(problem))


def _children(folder: Path) -> list[Path]:
    """Not what is hidden, nor what bwtrace wrote."""
    names = set(os.listdir(folder))  # noqa: PTH208
    if {"result.json", "estimates.parquet"} <= names:
        names -= {file.name for file in result_files(folder)}
    return [folder / name for name in sorted(names) if not name.startswith(".") and not PART_NAME.fullmatch(name)]


def _members(name: PurePosixPath, file: Path) -> Iterator[Entry]:
    with zipfile.ZipFile(file) as archive:
        for member in {member.filename: member for member in archive.infolist()}.values():
            inner = PurePosixPath(member.filename.lstrip("/"))
            if not (member.is_dir() or stat.S_ISLNK(member.external_attr >> 16) or inner.name.startswith(".")):
                written_ns = int(time.mktime((*member.date_time, 0, 0, -1))) * 10**9  # zip keeps local time
                yield Entry(name / inner, file, member.filename, member.file_size, member.CRC, written_ns)
