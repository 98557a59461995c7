"""One file of a dataset: rows of the answers table, with a note in the Parquet footer."""

import io
import json
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from bwtrace.output.answers import ANSWERS
from bwtrace.output.digest import Digest
from bwtrace.tables.errors import InputError

UNREADABLE = (OSError, ValueError, KeyError, TypeError, pl.exceptions.PolarsError, pl.exceptions.PanicException)


class Note(NamedTuple):
    source: str
    fingerprint: str | None  # of the input and the options; None unless a batch analysed it
    time_ns: int | None  # of the measurement that `digest` shows, which is the file's last
    digest: Digest | None  # None if the input failed


def encode(answers: pl.DataFrame, note: Note) -> bytes:
    footer = {"bwtrace_note": json.dumps(note._asdict(), separators=(",", ":"), allow_nan=False)}
    content = io.BytesIO()
    ANSWERS.conform(answers).write_parquet(content, metadata=footer)
    return content.getvalue()


def read_note(file: Path) -> Note:
    try:
        with file.open("rb") as stream:
            footer = pl.read_parquet_metadata(stream)
        keys: dict[str, Any] = json.loads(footer["bwtrace_note"])
        return Note(*(keys[name] for name in Note._fields))
    except UNREADABLE:
        raise damaged(file) from None


def read_answers(file: Path) -> pl.DataFrame:
    try:
        return ANSWERS.conform(pl.read_parquet(io.BytesIO(file.read_bytes())))
    except UNREADABLE:
        raise damaged(file) from None


def damaged(file: Path) -> InputError:
    return InputError(str(file), "is damaged, or is no part of a bwtrace dataset")
