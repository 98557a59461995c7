"""Replays a trace behind a coalescing card: to a file, or through every estimator."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import polars as pl

from bwtrace.estimators.registry import ESTIMATORS
from bwtrace.jobs.analysis import Files, read_traces, result_of
from bwtrace.output import files
from bwtrace.output.pcap_file import copy_retimed
from bwtrace.read.source import open_source
from bwtrace.stages.evidence import Evidence
from bwtrace.stages.interrupts import Card
from bwtrace.stages.replay import Side, replayed, retimed
from bwtrace.tables.errors import InputError, UsageError
from bwtrace.tables.result import PathResult
from bwtrace.tables.schemas import PROBES
from bwtrace.tables.spool.spool import Spool
from bwtrace.tables.spool.temporary import reporting_full_disk
from bwtrace.timing.clocks.skew import with_delays
from bwtrace.timing.paths import TimedPath
from bwtrace.timing.probes import timed_paths


def load_paths(trace: str, sent: Files | None, warnings: list[str]) -> list[TimedPath]:
    paths = timed_paths(*read_traces(trace, sent, warnings), warnings)
    if not paths:
        raise InputError(trace, "has no packets to replay")
    return paths


def _all_probes(paths: list[TimedPath], side: Side, trace: str) -> pl.DataFrame:
    probes = pl.concat(path.probes.whole().with_columns(path=pl.lit(k, pl.UInt32)) for k, path in enumerate(paths))
    if side != "receiver" and not probes["send_ns"].count():
        raise InputError(trace, "has no send times, which a sender-side replay needs; add --sent")
    return probes


def behind_card(paths: list[TimedPath], card: Card, side: Side, trace: str = "the trace") -> list[TimedPath]:
    if not card.delay_s:
        return paths
    parts = (
        with_delays(Spool.of(part))
        for part in replayed(_all_probes(paths, side, trace), card, side).partition_by("path")
    )
    return [replace(path, probes=probes, skew_ppm=skew) for path, (probes, skew) in zip(paths, parts, strict=True)]


def write_replay(trace: str, sent: list[str], card: Card, side: Side, out: Path, warnings: list[str]) -> int:
    """Returns the number of packets or probes written."""
    files.protect([trace, *sent], out)
    if out.suffix.lower() == ".parquet":
        probes = _all_probes(behind_card(load_paths(trace, sent, warnings), card, side, trace), side, trace)
        files.write_table(Spool.of(probes), out)
        return probes.height
    if out.suffix.lower() not in (".pcap", ".cap"):
        raise UsageError(f"{out}: the output's name must end in .pcap or .parquet")
    if side == "receiver":
        with open_source(trace) as source:
            return copy_retimed(source, out, lambda times: retimed(times, PROBES.empty(), card, side), warnings)
    with _rereadable(trace) as name:
        probes = _all_probes(load_paths(name, sent, warnings), side, trace)
        with open_source(name) as source:
            return copy_retimed(source, out, lambda times: retimed(times, probes, card, side), [])


@contextmanager
def _rereadable(trace: str) -> Iterator[str]:
    if trace != "-":
        yield trace
        return
    with tempfile.TemporaryDirectory() as folder:  # Windows cannot open a temporary file a second time
        with reporting_full_disk(), (name := Path(folder, "standard-input")).open("wb") as copy:
            shutil.copyfileobj(sys.stdin.buffer, copy)
        yield str(name)


def against_delay(
    paths: list[TimedPath], cards: list[Card], side: Side, capacity_bps: float | None, trace: str = "the trace"
) -> list[PathResult]:
    """The most informative path behind each card. Methods that coalescence breaks run all the same."""
    best = result_of(paths, [], capacity_bps=capacity_bps).paths[0]
    index = next(k for k, path in enumerate(paths) if (path.src, path.dst) == (best.src, best.dst))
    original = Evidence.of(paths[index].probes, paths[index].adaptive)
    asked = [method for method in ESTIMATORS if method.applies(original)]
    return [
        result_of([behind_card(paths, card, side, trace)[index]], [], asked=asked, capacity_bps=capacity_bps).paths[0]
        for card in cards
    ]
