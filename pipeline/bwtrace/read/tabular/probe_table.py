"""A user's table of probes, under whichever common column names and time units it has."""

from collections.abc import Iterable, Sequence

import polars as pl

from bwtrace.read.numbered import ranked
from bwtrace.read.source import Source
from bwtrace.read.tabular.columns import NUMBERS, ColumnReader, meaning
from bwtrace.read.tabular.delimited import Rows
from bwtrace.read.tabular.losses import with_skipped_numbers, without_placeholders
from bwtrace.read.tabular.numbers import Notation
from bwtrace.read.times import DAY_NS, RunningOn
from bwtrace.tables.result import LEAVING
from bwtrace.tables.spool.spool import Spool, piece_rows

_SEND, _RECV = pl.col("send_ns"), pl.col("recv_ns")
_LONG_TRACE_NS = 600 * 10**9  # or less than a second of milliseconds
_LONGEST_DELAY_NS = 10**9  # of a path's quickest probe
_OVERTAKEN = 0.05  # share of the probes
# The timings that limit what a saved table can tell.
_INEXACT = ["acks", "tcp-timestamps", "round-trip", "schedule", "rtp-clock", "transport-feedback"]


def probes_from(
    source: Source,
    names: Sequence[str],
    pieces: Iterable[Rows],
    place: str,
    warnings: list[str],
    *,
    commas_separate: bool = False,
    passed_on: Sequence[str] = (),
) -> Spool:
    """`place` is what a row is called in errors. The columns in `passed_on` are kept as they are."""
    readers = {role: ColumnReader(source, name, place) for role, name in _roles(source, names).items()}
    plain = Notation({read.name: NUMBERS[role] for role, read in readers.items() if role in NUMBERS}, commas_separate)
    probes = Spool.collect(
        pl.DataFrame([*(read(cells[read.name], places) for read in readers.values()), *cells.select(passed_on)])
        for cells, places in ((plain(cells), places) for cells, places in pieces)
    )
    if not probes.height:
        raise source.error("has no probes")
    stated_losses = "lost" in readers
    if wait := readers.get("delay") or readers.get("rtt"):
        probes = _with_both_times(source, probes, wait, warnings)
    else:
        probes = without_placeholders(probes, "recv_ns")
    for role in ("send", "recv", "reply"):
        if role in readers:
            probes = _running_on(source, probes, readers[role], warnings)
    if not probes.any(_RECV.is_not_null()):
        raise source.error("has no receive times")
    timing = "round-trip" if "rtt" in readers else "table" if probes.any(_SEND.is_not_null()) else "none"
    probes = completed(probes, timing)
    return with_skipped_numbers(probes) if "seq" in readers and not stated_losses else probes


def _roles(source: Source, names: Sequence[str]) -> dict[str, str]:
    """The name of the column for each role."""
    meanings = [(role, name) for name in names if (role := meaning(name)[0])]
    present = {role for role, _ in meanings}
    unused = {"delay", "rtt"} if {"send", "recv"} <= present else {"rtt"} if "delay" in present else set()
    roles: dict[str, str] = {}
    for role, name in meanings:
        if role in roles:
            raise source.error(f"columns {roles[role]!r} and {name!r} mean the same; keep one")
        if role not in unused:
            roles[role] = name
    if present & {"delay", "rtt"} and present & {"send", "recv"}:
        present |= {"send", "recv"}
    wanted = {"send": "send_time", "recv": "recv_time", "size": "size"}
    if missing := [example for role, example in wanted.items() if role not in present]:
        raise source.error(f"has no column {' or '.join(missing)}; probes need send_time, recv_time or delay, and size")
    return roles


def _with_both_times(source: Source, probes: Spool, wait: ColumnReader, warnings: list[str]) -> Spool:
    column = f"{wait.role}_ns"
    other = (
        (_SEND + pl.col(column)).alias("recv_ns") if "send_ns" in probes else (_RECV - pl.col(column)).alias("send_ns")
    )
    probes = without_placeholders(probes, column)
    timed = probes.view(lambda piece: piece.with_columns(other).drop(column))
    if wait.unit_is_guessed:  # milliseconds read as seconds would shuffle the probes
        head = timed.slice(0, piece_rows()).drop_nulls(["send_ns", "recv_ns"]).sort("send_ns")
        too_long = head.select(((_RECV - _SEND).abs() > _LONGEST_DELAY_NS).all()).item()
        if too_long or (head["recv_ns"] > head["recv_ns"].cum_min(reverse=True)).sum() > _OVERTAKEN * head.height:
            raise source.error(f"column {wait.name!r} has no unit, and seconds do not fit it; {wait.fix}")
        warnings.append(f"{source.name}: column {wait.name!r} has no unit and is read as seconds; {wait.fix}")
    return timed


def _running_on(source: Source, probes: Spool, reader: ColumnReader, warnings: list[str]) -> Spool:
    """With a time of day, or a 32-bit counter, that does not start again."""
    name = f"{reader.role}_ns"
    least, most = probes.min(pl.col(name)), probes.max(pl.col(name))
    if least is None or reader.unit_ns is None:
        return probes
    if reader.unit_is_guessed and most - least > _LONG_TRACE_NS:
        warnings.append(f"{source.name}: column {reader.name!r} has no unit and is read as seconds; {reader.fix}")
    for period in (DAY_NS, 2**32 * reader.unit_ns):
        if period < 2**62 and 0.99 * period <= most <= period and least < period / 2:
            running_on = RunningOn(period)
            return Spool.collect(piece.with_columns(running_on(piece[name])) for piece in probes.map(lambda rows: rows))
    return probes


def completed(probes: Spool, timing: str) -> Spool:
    """With all that later stages need, from `send_ns`, `recv_ns` and `size` at least."""
    lost = pl.col("lost").fill_null(_RECV.is_null()) if "lost" in probes else _RECV.is_null()
    own_timing = pl.lit(timing, pl.Categorical)
    if "timing" in probes:
        one_ended = (pl.col("timing") == "none") & _SEND.is_null() | (pl.col("timing") == LEAVING) & _RECV.is_null()
        own_timing = pl.when(pl.col("timing").is_in(_INEXACT) | one_ended).then("timing").otherwise(own_timing)
    start_ns = probes.min(_SEND) or 0

    def complete(piece: pl.DataFrame, start: int) -> pl.DataFrame:
        hosts = {"src": pl.lit("sender", pl.Categorical), "dst": pl.lit("receiver", pl.Categorical)}
        defaults = hosts | {"flow": pl.lit(""), "seq": pl.int_range(start, start + piece.height)}
        return piece.with_columns(
            **{name: value for name, value in defaults.items() if name not in piece}
        ).with_columns(
            pl.col("seq").fill_null(0),
            pl.col("flow").fill_null(""),
            pl.col("size").cast(pl.UInt32),
            recv_ns=pl.when(~lost).then(_RECV),
            lost=lost,
            order_ns=_SEND.forward_fill()
            .backward_fill()
            .fill_null(_RECV.backward_fill())
            .over("src", "dst")
            .fill_null(start_ns),
            timing=own_timing,
        )

    return ranked(Spool.collect(probes.map_placed(complete)), "flow")
