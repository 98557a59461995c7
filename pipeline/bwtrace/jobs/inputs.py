"""Reads the traces that a caller gives, in whichever form."""

import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO, Any, cast

from bwtrace.read.formats import Trace, read_trace
from bwtrace.read.in_memory import Frame, is_frame, read_frame
from bwtrace.read.source import FileName
from bwtrace.tables.errors import InputError, UsageError, cause_of

One = FileName | IO[str] | Frame
Traces = One | Iterable[One]  # several are parts of one


def read_traces(trace: Traces, sent: Traces | None, warnings: list[str]) -> tuple[list[Trace], list[Trace]]:
    at_receiver, at_sender = [_saved_probes(part) for part in _parts(trace)], _parts(sent)
    if not at_receiver:
        raise UsageError("name at least one trace")
    names = at_receiver + at_sender
    if len({os.path.realpath(name) if isinstance(name, str) else id(name) for name in names}) < len(names):
        raise UsageError("the same file is named twice")
    return [_read(part, warnings) for part in at_receiver], [_read(part, warnings) for part in at_sender]


def name_of(given: object, what: str) -> str:
    """A file's or a folder's."""
    if not isinstance(given, str | os.PathLike):
        raise UsageError(f"{what} is a path, not {type(given).__name__}")
    if "\0" in (name := os.fsdecode(given)):
        raise UsageError(f"{name!r} cannot be the name of a file")
    return "./-" if name == "-" and isinstance(given, os.PathLike) else name  # only the text means standard input


def one_file(given: object) -> FileName:
    if not hasattr(given, "read"):
        return name_of(given, "a capture")
    return _binary(given)


def _parts(given: Any) -> list[Any]:
    if given is None or (isinstance(given, str) and not given):
        return []
    is_one = isinstance(given, str | bytes | bytearray | Mapping) or is_frame(given)
    is_file = hasattr(type(given), "read") or hasattr(given, "fileno")
    is_several = not (is_one or is_file) and isinstance(given, Iterable)
    return [_part(one) for one in (given if is_several else [given])]


def _part(given: Any) -> Any:
    if isinstance(given, str | os.PathLike):
        return name_of(given, "a trace")
    if is_frame(given) or hasattr(given, "read"):
        return given
    hint = "; wrap it in io.BytesIO" * isinstance(given, bytes) + "; make it a DataFrame" * isinstance(given, Mapping)
    raise UsageError(f"a trace is a path, an open file or a table, not {type(given).__name__}{hint}")


def _saved_probes(part: Any) -> Any:
    """A folder that `--out` made stands for its probes."""
    saved = str(Path(part, "probes.parquet")) if isinstance(part, str) else None
    return saved if saved and os.path.isfile(saved) else part  # noqa: PTH113 (Path.is_file raises on a long name)


def _read(part: Any, warnings: list[str]) -> Trace:
    return read_frame(part, warnings) if is_frame(part) else read_trace(one_file(part), warnings)


def _binary(file: Any) -> IO[bytes]:
    """Also of a file that was opened as text, or that can only `read`."""
    name = str(getattr(file, "name", "the stream"))
    try:
        is_binary = isinstance(file.read(0), bytes)
        if not is_binary and hasattr(file, "buffer") and file.seekable() and not file.tell():
            file, is_binary = file.buffer, True
        if is_binary and hasattr(file, "readinto"):
            return cast(IO[bytes], file)
        content = file.read()
    except (OSError, ValueError) as problem:
        raise InputError(name, f"cannot be read: {cause_of(problem)}") from None
    copy = io.BytesIO(content if is_binary else content.encode(errors="replace"))
    copy.name = name
    return copy
