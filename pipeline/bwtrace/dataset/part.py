"""One file of a dataset: rows of the answers table, with a note in the Parquet footer."""

import io
import json
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from bwtrace.output.answers import ANSWERS
from bwtrace.output.report.digest import Digest
from bwtrace.tables.errors import InputError

VERSION = 1  # rises only if a column or key changes meaning; they may be added

UNREADABLE = (OSError, ValueError, KeyError, TypeError, pl.exceptions.PolarsError, pl.exceptions.PanicException)


class LaterVersionError(InputError):
    """Unlike a damaged file, this one must not be replaced."""


class Note(NamedTuple):
    source: str
    fingerprint: str | None  # of the input and the options; None unless a batch analysed it
    time_ns: int | None  # of the measurement that `digest` shows, which is the file's last
    digest: Digest | None  # None if the input failed


def encode(answers: pl.DataFrame, note: Note) -> bytes:
    footer = {
        "bwtrace_dataset": str(VERSION),
        "bwtrace_note": json.dumps(note._asdict(), separators=(",", ":"), allow_nan=False),
    }
    content = io.BytesIO()
    ANSWERS.conform(answers).write_parquet(content, metadata=footer)
    return content.getvalue()


def read_note(file: Path) -> Note:
    try:
        keys: dict[str, Any] = json.loads(_footer(file, file.read_bytes())["bwtrace_note"])
        return Note(*(keys[name] for name in Note._fields))
    except UNREADABLE:
        raise damaged(file) from None


def read_answers(file: Path) -> pl.DataFrame:
    try:
        content = file.read_bytes()
        _footer(file, content)
        return ANSWERS.conform(pl.read_parquet(io.BytesIO(content)))
    except UNREADABLE:
        raise damaged(file) from None


def _footer(file: Path, content: bytes) -> dict[str, str]:
    footer = pl.read_parquet_metadata(io.BytesIO(content))
    if int(footer["bwtrace_dataset"]) > VERSION:
        raise LaterVersionError(str(file), "was written by a later bwtrace; upgrade to read it")
    return footer


def damaged(file: Path) -> InputError:
    return InputError(str(file), "is damaged, or is no part of a bwtrace dataset")
