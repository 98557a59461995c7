"""What `owping -R` prints: a line for each probe, with NTP's 64-bit times as decimal numbers.

A line is: number, send time, whether synchronised, its error, the same three for the arrival, and TTL. `twping -R`
goes on with the way back. A lost probe has a receive time of 0. Neither says how large the probes were.
"""

import re

import polars as pl

from bwtrace.read.source import Source
from bwtrace.read.tabular.probe_table import completed
from bwtrace.read.text import decode, fields, having, lines, refuse_first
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
    probes = sorted_by(Spool.collect(_probes(source, piece) for piece in rows), "send_ns")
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


def _once_each(probes: pl.DataFrame) -> pl.DataFrame:
    return probes.group_by("seq", "send_ns", maintain_order=True).agg(
        pl.min("recv_ns"), pl.first("size"), OWN.first(), extra_copies=pl.when(pl.len() > 1).then(pl.len() - 1)
    )
