"""One file of a dataset: rows of the answers table and their flows, with a note in the Parquet footer."""

import io
import json
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from bwtrace.output.answers import ANSWERS
from bwtrace.output.report.digest import Digest
from bwtrace.tables.errors import InputError
from bwtrace.tables.schemas import FLOWS

VERSION = 1  # rises only if a column or key changes meaning; they may be added

UNREADABLE = (OSError, ValueError, KeyError, TypeError, pl.exceptions.PolarsError, pl.exceptions.PanicException)
_NO_FLOWS = pl.Series(FLOWS.name, [], pl.List(pl.Struct(FLOWS.empty().schema)))


class LaterVersionError(InputError):
    """Unlike a damaged file, this one must not be replaced."""


class Note(NamedTuple):
    source: str
    fingerprint: str | None  # of the input and the options; None unless a batch analysed it
    time_ns: int | None  # of the measurement that `digest` shows, which is the file's last
    digest: Digest | None  # None if the input failed
    label: str | None = None
    began_ns: int | None = None  # of that measurement
    files: str | None = None  # changes with the input's files
    likeness: str | None = None  # the same for a copy of the trace, or for the runs of one scenario


def encode(answers: pl.DataFrame, note: Note) -> bytes:
    footer = {
        "bwtrace_dataset": str(VERSION),
        "bwtrace_note": json.dumps(note._asdict(), separators=(",", ":"), allow_nan=False),
    }
    content = io.BytesIO()
    _stored(answers).write_parquet(content, metadata=footer)
    return content.getvalue()


def with_flows(answers: pl.DataFrame, flows: pl.DataFrame) -> pl.DataFrame:
    """A measurement's first row holds its flows, so that all files keep one schema and each stands by itself."""
    nested = flows.to_struct(FLOWS.name).implode()
    return answers.with_columns(nested.extend_constant(None, answers.height - 1)) if answers.height else answers


def _stored(answers: pl.DataFrame) -> pl.DataFrame:
    """The cast goes by name, so columns that an earlier release's flows lack become null."""
    flows = answers.get_column(FLOWS.name, default=_NO_FLOWS.clear(answers.height))
    return ANSWERS.conform(answers).hstack([flows.cast(_NO_FLOWS.dtype, strict=False)])


def read_note(file: Path) -> Note:
    try:
        keys: dict[str, Any] = json.loads(_footer(file, file.read_bytes())["bwtrace_note"])
        return Note(**{name: keys[name] for name in Note._fields if name in keys})
    except UNREADABLE:
        raise damaged(file) from None


def usable_note(file: Path) -> Note | None:
    """With an empty digest in place of its own. None if the file is missing or damaged, and may be replaced."""
    try:
        note = read_note(file)
        read_answers(file, with_flows=True)  # the footer may have outlived the rows
    except LaterVersionError:
        raise
    except InputError:
        return None
    return note._replace(digest=note.digest and {})


def read_answers(file: Path, with_flows: bool = False) -> pl.DataFrame:
    try:
        content = file.read_bytes()
        _footer(file, content)
        rows = pl.scan_parquet(io.BytesIO(content))
        return _stored(rows.collect()) if with_flows else ANSWERS.conform(rows.drop(FLOWS.name, strict=False).collect())
    except UNREADABLE:
        raise damaged(file) from None


def with_all_columns(file: Path) -> bytes | None:
    """A part from before some columns were added, with those empty. None if it has them all, or cannot be read."""
    try:
        with file.open("rb") as stream:
            schema = pl.read_parquet_schema(stream)
        if set(ANSWERS.names) <= set(schema) and _flow_columns(schema.get(FLOWS.name)) >= set(FLOWS.names):
            return None
        return encode(read_answers(file, with_flows=True), read_note(file))
    except (InputError, *UNREADABLE):
        return None


def _flow_columns(nested: Any) -> set[str]:
    return {field.name for field in nested.inner.fields} if nested else set()


def _footer(file: Path, content: bytes) -> dict[str, str]:
    footer = pl.read_parquet_metadata(io.BytesIO(content))
    if int(footer["bwtrace_dataset"]) > VERSION:
        raise LaterVersionError(str(file), "was written by a later bwtrace; upgrade to read it")
    return footer


def damaged(file: Path) -> InputError:
    return InputError(str(file), "is damaged, or is no part of a bwtrace dataset; run its batch again, or delete it")
