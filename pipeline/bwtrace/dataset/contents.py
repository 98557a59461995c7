"""What `export` and `report` read: a dataset, or a folder that `analyze --out` wrote."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl
from pydantic import TypeAdapter

from bwtrace.dataset import folder as dataset
from bwtrace.dataset import part
from bwtrace.output.answers import ANSWERS, answers_of, storable
from bwtrace.output.report.digest import Digest, full_digest
from bwtrace.tables.errors import InputError
from bwtrace.tables.result import SCHEMA_VERSION, Date, Input, PathResult, Result
from bwtrace.tables.schemas import EVENTS, FLOWS, PACKETS, PROBES, TABLES, TIMELINE
from bwtrace.tables.table import Table

_RESULT = "result.json"
_RESULT_HEAD = re.compile(r'\s*{\s*"schema_version"')
_LATER_TABLES = (TIMELINE, FLOWS, EVENTS)  # that some releases did not save


def files(folder: Path) -> list[Path]:
    """Those that are read."""
    if _is_analysis(folder):
        return [folder / _RESULT, *(folder / f"{table.name}.parquet" for table in _saved_tables(folder))]
    if found := dataset.parts(folder):
        return found
    raise InputError(str(folder), "is neither a dataset nor a folder that `analyze --out` wrote")


def answers(folder: Path) -> pl.DataFrame:
    if _is_analysis(folder):
        return answers_of(_saved_result(folder), _name(folder))
    return answers_in(files(folder))


def flows(folder: Path) -> pl.DataFrame:
    """A dataset's have their trace's `source` and `label` too."""
    if _is_analysis(folder):
        found = _saved_result(folder).tables[FLOWS.name] if FLOWS in _saved_tables(folder) else None
    else:
        rows = _together([part.read_answers(file, with_flows=True) for file in files(folder)]).drop_nulls(FLOWS.name)
        found = (
            rows.select(FLOWS.name, "source", "label").explode(FLOWS.name).unnest(FLOWS.name).drop_nulls("src")
            if rows.height
            else None
        )
    if found is None:
        raise InputError(str(folder), "holds no flows; an earlier release stored none, so name the traces themselves")
    return found


def is_result_file(name: str) -> bool:
    """Whether it holds what `analyze --json` prints. A pipe is not looked into."""
    with suppress(OSError, ValueError):
        if Path(name).is_file():
            with Path(name).open("rb") as file:
                head = file.read(100)
            return bool(_RESULT_HEAD.match(head.decode(json.detect_encoding(head), "ignore")))
    return False


def saved_result(place: Path) -> Result | None:
    """From the folder of `analyze --out`, or from JSON alone, which has no tables. None for any other folder."""
    if place.is_dir():
        return _saved_result(place) if _is_analysis(place) else None
    if place.name == _RESULT and place.with_name(f"{PROBES.name}.parquet").exists():
        return _saved_result(place.parent)
    with _reading(place):
        return _result_in(place)


def answers_in(parts: list[Path]) -> pl.DataFrame:
    return _together([part.read_answers(file) for file in parts])


def _together(tables: list[pl.DataFrame]) -> pl.DataFrame:
    """In order of source and time."""
    rows = pl.concat(tables or [ANSWERS.empty()], rechunk=True)
    file = pl.lit(pl.Series(np.repeat(np.arange(len(tables)), [table.height for table in tables])))
    # A folder of traces that was moved, and analysed again, gave the same measurements twice.
    once = pl.col("file") == pl.col("file").min().over("label", "source", "time_ns")
    return rows.with_columns(file=file).filter(once).drop("file").sort("source", "time_ns", maintain_order=True)


class Follower:
    """A growing dataset's headline answers and failures. Each part is read only once, unless it changes."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._read: dict[tuple[Path, int, int], pl.DataFrame] = {}

    def answers(self) -> pl.DataFrame:
        read = {}
        for file in dataset.parts(self._folder):
            with suppress(FileNotFoundError):
                key = file, (status := file.stat()).st_ino, status.st_mtime_ns
                known = self._read.get(key)
                read[key] = (
                    part.read_answers(file).filter(pl.col("headline").fill_null(True)) if known is None else known
                )
        self._read = read
        return _together(list(read.values()))


def answers_and_digests(folder: Path) -> tuple[pl.DataFrame, Mapping[str, Digest]]:
    """With the digest of each trace's last measurement, by its title."""
    if _is_analysis(folder):
        result = _saved_result(folder)
        return answers_of(result, _name(folder)), {_name(folder): full_digest(result)}
    notes = [(file, note._replace(digest={})) for file in files(folder) if (note := part.read_note(file)).digest]
    notes.sort(key=lambda both: both[1].time_ns or 0)
    return answers(folder), _Digests({": ".join(filter(None, (note.label, note.source))): file for file, note in notes})


@dataclass
class _Digests(Mapping[str, Digest]):
    """Read when they are asked for, as a page shows few of a year's."""

    files: dict[str, Path]

    def __getitem__(self, title: str) -> Digest:
        stored = part.read_answers(self.files[title], with_flows=True)[FLOWS.name].drop_nulls()
        flows = {"flows": stored[-1].struct.unnest()} if len(stored) else {}
        return (part.read_note(self.files[title]).digest or {}) | flows

    def __iter__(self) -> Iterator[str]:
        return iter(self.files)

    def __len__(self) -> int:
        return len(self.files)


def _is_analysis(folder: Path) -> bool:
    return (folder / _RESULT).is_file()


def _saved_tables(folder: Path) -> list[Table]:
    return [table for table in TABLES if table not in _LATER_TABLES or (folder / f"{table.name}.parquet").exists()]


def _name(folder: Path) -> str:
    return storable(folder.resolve().name)


def _saved_result(folder: Path) -> Result:
    with _reading(folder / _RESULT):
        result = _result_in(folder / _RESULT)
    tables = dict(result.tables)
    for table in _saved_tables(folder):
        if table is not PACKETS:
            with _reading(file := folder / f"{table.name}.parquet"), file.open("rb") as stream:
                tables[table.name] = table.conform(pl.read_parquet(stream))
    return replace(result, tables=tables)


def _result_in(file: Path) -> Result:
    keys = json.loads(file.read_bytes())
    if keys["schema_version"] > SCHEMA_VERSION:
        raise InputError(str(file), "was written by a later bwtrace; upgrade to read it")
    return Result(
        paths=TypeAdapter(list[PathResult]).validate_python(keys["paths"]),
        warnings=list(keys["warnings"]),
        unlisted_flows=int(keys.get("unlisted_flows", 0)),
        version=str(keys.get("version", "")),
        inputs=TypeAdapter(list[Input]).validate_python(keys.get("inputs", [])),
        options=dict(keys.get("options", {})),
        date=TypeAdapter(Date).validate_python(keys.get("date", {})),
        tables={table.name: table.empty() for table in _LATER_TABLES},
    )


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except part.UNREADABLE as problem:
        cause = getattr(problem, "strerror", None) or "is damaged, or was not written by `analyze`"
        raise InputError(str(file), cause.lower()) from None
