"""Writes files whole or not at all, and never over an input."""

import io
import json
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from bwtrace.runtime.progress import counted
from bwtrace.tables.errors import InputError, UsageError, cause_of
from bwtrace.tables.schemas import FORMAT_VERSION
from bwtrace.tables.spool.spool import Spool

_READABLE = 2_000_000  # characters


class NotReplacedError(InputError):
    """The new file was written, but could not take the old one's place, as on Windows while a reader holds that."""


def protect(inputs: Iterable[str | os.PathLike[str]], *outputs: Path) -> None:
    for name in inputs:
        for output in outputs:
            if output.exists() and Path(name).exists() and _are_one(output, Path(name)):
                raise UsageError(f"{output} is an input, and would be overwritten; choose another name")


def _are_one(file: Path, other: Path) -> bool:
    """Some network drives give every file the inode number 0."""
    return file.samefile(other) if file.stat().st_ino else file.resolve() == other.resolve()


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A name to write to, which takes the target's place if all goes well."""
    real = target.resolve()
    draft = real.with_name(f".{real.name[:100]}.{uuid.uuid4().hex[:8]}.tmp")
    fault = InputError
    try:
        if real.exists() and not real.is_file():
            raise InputError(str(target), "cannot be written: it is not a regular file")
        real.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            fault = NotReplacedError
            draft.replace(real)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as problem:
        raise fault(str(target), f"cannot be written: {cause_of(problem)}") from None


def write_table(table: Spool, target: Path) -> None:
    metadata = {"bwtrace_format": str(FORMAT_VERSION)}
    with replacing(target) as draft, draft.open("wb") as file:
        if not table.is_long:
            content = io.BytesIO()  # polars would hide a full disk in an error of its own
            table.whole().write_parquet(content, metadata=metadata)
            file.write(content.getbuffer())
            return
        import pyarrow.parquet as pq  # slow to import, but it writes a piece at a time

        schema = table.slice(0, 0).to_arrow().schema.with_metadata(metadata)
        names = [name for name, dtype in table.slice(0, 0).schema.items() if dtype in (pl.String, pl.Categorical)]
        with pq.ParquetWriter(file, schema, compression="zstd", use_dictionary=names) as writer:
            for piece in counted(f"writing {target.name}", table.map(pl.DataFrame.to_arrow), len(table.borders) - 1):
                writer.write_table(piece)


def as_json(content: Any) -> str:
    """Indented, unless it is too long for anyone to read; indenting takes five times as long."""
    plain = json.dumps(content, allow_nan=False)
    return (plain if len(plain) > _READABLE else json.dumps(content, indent=2)) + "\n"


def write_text(text: str, target: Path) -> None:
    with replacing(target) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
