"""The `flows` table as Parquet, CSV or JSON."""

import json
from collections.abc import Callable
from pathlib import Path

import polars as pl

from bwtrace.output.feeds.csv import as_csv
from bwtrace.output.files import write_table, write_text
from bwtrace.tables.errors import UsageError
from bwtrace.tables.result import SCHEMA_VERSION
from bwtrace.tables.spool.spool import Spool

Writer = Callable[[pl.DataFrame, int, list[str]], None]  # takes the flows, the count of unlisted ones, and the warnings


def writer_for(file: Path) -> Writer:
    writers: dict[str, Writer] = {
        ".parquet": lambda flows, *_: write_table(Spool.of(flows), file),
        ".csv": lambda flows, *_: write_text(as_csv(flows), file),
        ".json": lambda *listing: write_text(as_json(*listing), file),
    }
    if file.suffix.lower() not in writers:
        raise UsageError(f"{file}: the output's name must end in .parquet, .csv or .json")
    return writers[file.suffix.lower()]


def as_json(flows: pl.DataFrame, unlisted: int, warnings: list[str]) -> str:
    """A line for each flow, with its cause and capacity nested as in `analyze --json`."""
    nested = flows.select(
        pl.exclude("^cause.*$", "^capacity_.*$"),
        cause=pl.struct(kind="cause", reason="cause_reason"),
        capacity=pl.struct(
            kind="capacity_kind",
            value_bps="capacity_bps",
            low_bps="capacity_low_bps",
            high_bps="capacity_high_bps",
            reason="capacity_reason",
        ),
    )
    rows = nested.write_ndjson().rstrip("\n").replace("\n", ",\n")
    rest = json.dumps({"unlisted_flows": unlisted, "warnings": warnings})[1:]
    return f'{{"schema_version": {SCHEMA_VERSION}, "flows": [\n{rows}\n], {rest}\n'
