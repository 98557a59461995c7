"""What `export` and `report` read: a dataset, or a folder that `analyze --out` wrote."""

import json
from pathlib import Path

import polars as pl
from pydantic import TypeAdapter

from bwtrace.dataset import folder as dataset
from bwtrace.dataset import part
from bwtrace.output.answers import answers_of, storable
from bwtrace.output.report.digest import Digest, digest_of
from bwtrace.tables.errors import InputError
from bwtrace.tables.result import SCHEMA_VERSION, PathResult, Result
from bwtrace.tables.schemas import PACKETS, TABLES, TIMELINE
from bwtrace.tables.table import Table

_RESULT = "result.json"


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


def answers_in(parts: list[Path]) -> pl.DataFrame:
    """In order of source and time."""
    tables = [part.read_answers(file).with_columns(file=index) for index, file in enumerate(parts)]
    # A folder of traces that was moved, and analysed again, gave the same measurements twice.
    once = pl.col("file") == pl.col("file").min().over("source", "time_ns")
    return pl.concat(tables).filter(once).drop("file").sort("source", "time_ns", maintain_order=True)


def answers_and_digests(folder: Path) -> tuple[pl.DataFrame, dict[str, Digest]]:
    """With the digest of each source's last measurement."""
    if _is_analysis(folder):
        result = _saved_result(folder)
        return answers_of(result, _name(folder)), {_name(folder): digest_of(result)}
    notes = sorted(map(part.read_note, files(folder)), key=lambda note: note.time_ns or 0)
    return answers(folder), {note.source: note.digest for note in notes if note.digest}


def _is_analysis(folder: Path) -> bool:
    return (folder / _RESULT).is_file()


def _saved_tables(folder: Path) -> list[Table]:
    """Some releases saved no timeline."""
    return [table for table in TABLES if table is not TIMELINE or (folder / f"{table.name}.parquet").exists()]


def _name(folder: Path) -> str:
    return storable(folder.resolve().name)


def _saved_result(folder: Path) -> Result:
    file = folder / _RESULT
    try:
        keys = json.loads(file.read_bytes())
        if keys["schema_version"] > SCHEMA_VERSION:
            raise InputError(str(file), "was written by a later bwtrace; upgrade to read it")
        paths, warnings = TypeAdapter(list[PathResult]).validate_python(keys["paths"]), list(keys["warnings"])
        tables = {TIMELINE.name: TIMELINE.empty()}
        for table in _saved_tables(folder):
            file = folder / f"{table.name}.parquet"
            if table is not PACKETS:
                with file.open("rb") as stream:
                    tables[table.name] = table.conform(pl.read_parquet(stream))
    except part.UNREADABLE as problem:
        cause = getattr(problem, "strerror", None) or "is damaged, or was not written by `analyze --out`"
        raise InputError(str(file), cause.lower()) from None
    return Result(paths=paths, warnings=warnings, tables=tables)
