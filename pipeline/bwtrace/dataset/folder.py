"""A dataset is a flat folder of Parquet files with one schema.

Each file is replaced whole or not at all, and stands by itself. There is no index to keep in step, so writers
need no lock and a killed one leaves nothing to repair.
"""

import hashlib
import os
import re
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

import polars as pl

from bwtrace.dataset import part
from bwtrace.output.answers import answers_of, storable
from bwtrace.output.report.digest import digest_of
from bwtrace.tables.errors import InputError, cause_of
from bwtrace.tables.result import Result

PART_NAME = re.compile(r"[0-9a-f]{8}-[0-9a-f]{16}\.parquet")

_HOUR_NS = 3600 * 10**9
_RUN = uuid.uuid4().hex
_appending = threading.Lock()
_complete: set[Path] = set()  # parts whose columns this process has checked


def part_name(writer: str, source: str) -> str:
    return f"{_hashed(writer)[:8]}-{_hashed(source)[:16]}.parquet"


def _hashed(text: str) -> str:
    return hashlib.sha256(storable(text).encode()).hexdigest()


def parts(dataset: Path) -> list[Path]:
    try:
        return sorted(file for file in dataset.iterdir() if PART_NAME.fullmatch(file.name))
    except OSError as problem:
        raise InputError(str(dataset), cause_of(problem)) from None


def prepare(dataset: Path) -> None:
    """Make the folder, or give its older parts today's columns: readers refuse files whose columns differ.

    A folder that holds other things is refused, as they would trip over those too.
    """
    try:
        dataset.mkdir(parents=True, exist_ok=True)
        visible = [name for name in os.listdir(dataset) if not name.startswith(".")]  # noqa: PTH208
    except OSError as problem:
        raise unwritable(dataset, problem) from None
    if visible and not any(map(PART_NAME.fullmatch, visible)):
        raise InputError(str(dataset), "holds other files and no dataset; name a new or empty folder")
    for file in parts(dataset):
        if file not in _complete:
            if content := part.with_all_columns(file):
                write_part(file, content)
            _complete.add(file)


def containing(file: Path, dataset: Path) -> Path | None:
    """The dataset that a file would lie in, of this one and its own folder."""
    real = file.resolve()
    for folder in (dataset.resolve(), real.parent):
        with suppress(InputError):
            if folder in real.parents and parts(folder):
                return folder
    return None


def write_part(file: Path, content: bytes) -> None:
    """The draft is made beside the dataset if it can be, since polars refuses a folder with a stray file."""
    dataset = file.parent.resolve()
    try:
        try:
            _replace(file, content, dataset.parent)
        except OSError:
            _replace(file, content, dataset)
    except OSError as problem:
        raise unwritable(file.parent, problem) from None


def _replace(file: Path, content: bytes, drafts: Path) -> None:
    draft = drafts / f".bwtrace-{uuid.uuid4().hex}.tmp"
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(file)
    finally:
        with suppress(OSError):
            draft.unlink()


def unwritable(dataset: Path, problem: OSError) -> InputError:
    cause = "it is not a folder" if isinstance(problem, FileExistsError) else problem.strerror or str(problem)
    return InputError(str(dataset), f"cannot be written: {cause.lower()}")


def append_result(dataset: Path, result: Result, source: str) -> None:
    """Add a measurement that has just ended. Those of one source accumulate as a time series.

    A process keeps a file of its own for each source and hour, so that a monitor does not leave thousands a day.

    Raises:
        InputError: The dataset cannot be written.
    """
    digest = digest_of(result)
    with _appending:
        now = time.time_ns()
        prepare(dataset)
        file = dataset / part_name("", f"{_RUN} {os.getpid()} {now // _HOUR_NS} {source}")
        answers = part.with_flows(answers_of(result, source), result.tables["flows"]).with_columns(
            time_ns=pl.lit(now, pl.Int64)
        )
        if file.exists():
            answers = pl.concat([part.read_answers(file, with_flows=True), answers])
        write_part(file, part.encode(answers, part.Note(storable(source), None, now, digest)))
