"""Replays a trace behind a coalescing card: to a file, or through every estimator."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import get_args

import polars as pl

from bwtrace.estimators.registry import FEWEST, Methods, known
from bwtrace.jobs.analysis import answer_for, faults_of, staged
from bwtrace.jobs.inputs import Traces, read_traces
from bwtrace.jobs.steps import warn_caller
from bwtrace.output import files
from bwtrace.output.pcap_file import copy_retimed
from bwtrace.passes.paths import TimedPath
from bwtrace.passes.probes import timed_paths
from bwtrace.passes.repairs.clocks import with_delays
from bwtrace.read.source import open_source
from bwtrace.stages.interrupts import MODELS, Card, Model
from bwtrace.stages.replay import SENDER_CAVEAT, Side, replayed, retimed
from bwtrace.tables.errors import InputError, UsageError
from bwtrace.tables.result import PathResult
from bwtrace.tables.schemas import PROBES
from bwtrace.tables.spool.spool import Spool
from bwtrace.tables.spool.temporary import reporting_full_disk
from bwtrace.tables.units import parse_time, whole_number
from bwtrace.verdict.ranking import information

_LONGEST_DELAY_S = 10


def replay(
    probes: Traces,
    delay: str | float = "500us",
    *,
    model: Model = "timer",
    frames: int | None = None,
    limit: str | float | None = None,
    side: Side = "receiver",
) -> pl.DataFrame:
    """The probes as they would have looked behind a network card that coalesces interrupts.

    Args:
        probes: A table of probes, or anything else that `analyze` takes.
        delay: How long the card waits, in seconds or as in `500us`.
        model: `timer`: the first packet starts it. `restart`: every packet does. `frames`: the timer or a count.
            `rate`: a fixed beat. `adaptive`: up to the delay, with the load.
        frames: Also interrupt once so many packets wait; the `frames` model uses 8.
        limit: The `restart` model's longest wait; by default four delays.
        side: Whose card it is: the `receiver`'s, the `sender`'s, or `both`.

    Raises:
        InputError: The probes cannot be used.
        UsageError: An argument makes no sense.
    """
    card = card_of(delay, model, frames, limit)
    if side not in get_args(Side):
        raise UsageError(f"the side is one of {', '.join(get_args(Side))}, not {side!r}")
    problems = [] if side == "receiver" else [SENDER_CAVEAT]
    behind = _replayed_probes(probes, None, card, side, problems)
    warn_caller(problems)
    return behind


def card_of(delay: str | float, model: Model, frames: int | None, limit: str | float | None) -> Card:
    if model not in MODELS:
        raise UsageError(f"a card's model is one of {', '.join(MODELS)}, not {model!r}")
    count = None if frames is None else whole_number(frames, 1, 2**31, "the number of frames")
    card = Card(parse_time(delay), model, count, parse_time(limit) if limit else None)
    if max(card.delay_s, card.limit_s or 0) > _LONGEST_DELAY_S:
        raise UsageError(f"a card's delay can be at most {_LONGEST_DELAY_S} s")
    return card


def _name(trace: Traces) -> str:
    return trace if isinstance(trace, str) else "the trace"


def load_paths(trace: Traces, sent: Traces | None, warnings: list[str]) -> list[TimedPath]:
    paths = timed_paths(*read_traces(trace, sent, warnings), warnings)
    if not paths:
        raise InputError(_name(trace), "has no packets to replay")
    return paths


def _replayed_probes(trace: Traces, sent: Traces | None, card: Card, side: Side, warnings: list[str]) -> pl.DataFrame:
    return _all_probes(behind_card(load_paths(trace, sent, warnings), card, side, _name(trace)), side, _name(trace))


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
        probes = _replayed_probes(trace, sent, card, side, warnings)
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
    paths: list[TimedPath],
    cards: list[Card],
    side: Side,
    capacity_bps: float | None,
    trace: str = "the trace",
    warnings: list[str] | None = None,
) -> list[PathResult]:
    """The most informative path behind each card. Methods that coalescence breaks run all the same."""
    originals = [evidence for _, evidence in staged(paths, capacity_bps)]
    best = max(range(len(paths)), key=lambda k: information(answer_for(paths[k], originals[k], [], FEWEST)[0]))
    asked = Methods(tuple(method for method in known() if method.applies(originals[best])))

    def behind(card: Card) -> PathResult:
        path = behind_card(paths, card, side, trace)[best]
        evidence = next(staged([path], capacity_bps))[1] if card.delay_s else originals[best]
        return answer_for(path, evidence, [] if warnings is None else warnings, asked)[0]

    answers = [behind(card) for card in cards]
    if warnings is not None:
        warnings += faults_of(answers).values()
    return answers
