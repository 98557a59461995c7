"""What `owping -R` prints: a line for each probe, with NTP's 64-bit times as decimal numbers.

A line is: number, send time, whether synchronised, its error, the same three for the arrival, and TTL. `twping -R`
goes on with the way back. A lost probe has a receive time of 0. Neither says how large the probes were.

Unless it is given `-t` or `-f`, owping tests both directions at once. It prints the session to the server and then the
one from it, with nothing between. A session's lines are in order of arrival, and a lost probe's comes after a timeout.
"""

import re

import numpy as np
import polars as pl

from bwtrace.read.source import Source
from bwtrace.read.tabular.probe_table import completed
from bwtrace.read.text import decode, fields, having, lines, refuse_first
from bwtrace.tables.arrays import Bools, Ints
from bwtrace.tables.frames import OWN
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import Spool
from bwtrace.tables.units import NTP_EPOCH_S

_PROBE = (
    r"^(?P<seq>\d{1,10})\s+(?P<sent>\d{15,20})\s+[01]\s+\S+\s+(?P<received>\d{1,20})\s+[01]\s+\S+\s+\d{1,3}(?:\s|$)"
)
ASSUMED_BYTES = 1500  # only probes near the MTU can load a path
LEAST_BYTES = 42  # with no padding, which is the default


def recognises(head: bytes) -> bool:
    return re.search(_PROBE, decode(head[:4096]), re.MULTILINE) is not None


def read(source: Source, warnings: list[str]) -> Spool:
    rows = fields(source, having(lines(source, warnings), r"^\d"), _PROBE, "a probe of owping's", warnings)
    probes = sorted_by(_with_directions(Spool.collect(_probes(source, piece) for piece in rows)), "send_ns")
    if not probes.any(pl.col("recv_ns").is_not_null()):
        raise source.error("has no probe that arrived")
    source.size_is_assumed = True
    return completed(probes.with_margins(_once_each, "finding copies"), "log")


def _probes(source: Source, rows: pl.DataFrame) -> pl.DataFrame:
    rows = rows.with_columns(pl.col("seq", "sent", "received").cast(pl.UInt64, strict=False))
    refuse_first(source, rows.filter(pl.any_horizontal(pl.all().is_null())), "has an impossible number")
    return rows.select(
        pl.col("seq").cast(pl.Int64),
        send_ns=_since_1970(pl.col("sent")),
        recv_ns=pl.when(pl.col("received") > 0).then(_since_1970(pl.col("received"))),
        size=ASSUMED_BYTES,
    )


def _since_1970(ntp: pl.Expr) -> pl.Expr:
    seconds, fraction = (ntp // 2**32).cast(pl.Int64), (ntp % 2**32).cast(pl.Int64)
    return (seconds - NTP_EPOCH_S) % 2**32 * 10**9 + (fraction * 10**9 + 2**31) // 2**32


def _with_directions(probes: Spool) -> Spool:
    """A session runs the other way if it was sent while the one before was. A later one is a further run."""
    columns = probes.select(pl.col("seq", "send_ns"), pl.col("recv_ns").is_not_null())
    seq, send, arrived = (column.to_numpy() for column in columns)
    starts = _session_starts(seq, send, arrived)
    first, last = np.minimum.reduceat(send, starts), np.maximum.reduceat(send, starts)
    is_back = np.append(False, (first[1:] <= last[:-1]) & (first[:-1] <= last[1:]))

    def named(piece: pl.DataFrame, at: int) -> pl.DataFrame:
        back = pl.Series(is_back[np.searchsorted(starts, at + np.arange(piece.height), "right") - 1])
        hosts = pl.Series(["sender", "receiver"], dtype=pl.Categorical)
        flow = back.cast(pl.UInt8)
        return piece.with_columns(src=hosts.gather(flow), dst=hosts.gather(1 - flow), flow=flow.cast(pl.String))

    return Spool.collect(probes.map_placed(named))


def _session_starts(seq: Ints, send: Ints, arrived: Bools) -> list[int]:
    """A session ends before one of its numbers comes again with another send time."""
    order = np.argsort(seq, kind="stable")
    differs = (np.diff(seq[order]) == 0) & (np.diff(send[order]) != 0)
    again = np.full(len(seq), len(seq))
    again[order[:-1][differs]] = order[1:][differs]
    ends, starts = np.minimum.accumulate(again[::-1])[::-1], [0]
    while (end := int(ends[starts[-1]])) < len(seq):
        # The next one's first numbers may be lacking from this one.
        own = np.flatnonzero((seq[starts[-1] : end] >= seq[end]) | ~arrived[starts[-1] : end])
        starts.append(starts[-1] + int(own[-1]) + 1)
    return starts


def _once_each(probes: pl.DataFrame) -> pl.DataFrame:
    return probes.group_by("src", "dst", "flow", "seq", "send_ns", maintain_order=True).agg(
        pl.min("recv_ns"), pl.first("size"), OWN.first(), extra_copies=pl.when(pl.len() > 1).then(pl.len() - 1)
    )
