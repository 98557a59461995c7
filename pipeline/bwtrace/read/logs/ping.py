"""What ping prints on Linux, the BSDs, macOS and BusyBox. With `-D` or `--apple-time`, each reply has its time."""

import re
from collections.abc import Iterable, Iterator

import polars as pl

from bwtrace.read.captures.network import ICMP, ICMP6
from bwtrace.read.numbered import all_with_lost, ranked
from bwtrace.read.source import Source
from bwtrace.read.text import decode, fields, lines, refuse_first
from bwtrace.read.times import RunningOn, clock_ns, decimal_ns
from bwtrace.tables.frames import stacked
from bwtrace.tables.spool.spool import Spool

_REPLY = (
    r"^(?:\[?(?P<time>[\d:]+[.,]\d+)\]? )?(?P<bytes>\d{1,5}) bytes from (?:\S+ \()?(?P<dst>[^\s()]+?)\)?[:,] "
    r"(?:icmp_)?(?:seq|req)=(?P<seq>\d{1,10}) .*?time=(?P<rtt>[\d.,]+) ?ms"
)
_IS_REPLY = r"bytes from .*(?:seq|req)=\d+ (?:ident|ttl|hlim)"
_SUMMARY = r"^(?<count>\d{1,10}) packets transmitted, .* time (?<ms>\d{1,12})ms"
_NUMBERS = 2**16
_USUAL_INTERVAL_NS = 10**9


def recognises(head: bytes) -> bool:
    return re.search(_REPLY, decode(head), re.MULTILINE) is not None


def read(source: Source, warnings: list[str]) -> Spool:
    summaries: list[pl.DataFrame] = []
    rows = fields(source, _replies(lines(source, warnings), summaries), _REPLY, "a reply to ping", warnings)
    past_midnight, counting = RunningOn(), RunningOn(_NUMBERS)
    replies = Spool.collect(_timed(source, piece, past_midnight, counting) for piece in rows)
    if replies.any(pl.col("recv_ns").is_null()):
        interval_ns = _interval_ns(stacked(summaries))
        if interval_ns is None:
            warnings.append(f"{source.name}: has no times, so the pings are taken to be a second apart; run ping -D")
        nominal = pl.col("turn") * (interval_ns or _USUAL_INTERVAL_NS) + pl.col("rtt_ns")
        replies = replies.view(lambda piece: piece.with_columns(recv_ns=nominal))
    return all_with_lost(ranked(replies.view(_probes), "flow"), _NUMBERS)


def _replies(pieces: Iterable[pl.DataFrame], summaries: list[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    for piece in pieces:
        text = piece["text"]
        summaries.append(text.str.extract_groups(_SUMMARY).struct.unnest().drop_nulls().head(1))
        yield piece.filter(text.str.contains(_IS_REPLY) & ~text.str.contains("DUP!", literal=True))


def _timed(source: Source, rows: pl.DataFrame, past_midnight: RunningOn, counting: RunningOn) -> pl.DataFrame:
    rows = rows.with_columns(
        pl.col("bytes", "seq").cast(pl.Int64, strict=False),
        recv_ns=clock_ns(pl.col("time")),
        rtt_ns=decimal_ns(pl.col("rtt").str.replace(",", "."), 10**6),
    )
    possible = pl.col("rtt_ns").is_between(0, 10**13) & (pl.col("seq") >= 0) & (pl.col("bytes") > 0)
    refuse_first(source, rows.filter(~possible.fill_null(False)), "has an impossible number")
    times = rows["recv_ns"]
    if rows["time"].str.contains(":").any():
        times, source.calendar.times_of_day = past_midnight(times), "local"
    return rows.select("bytes", "dst", "seq", "rtt_ns", recv_ns=times, turn=counting(rows["seq"]))


def _interval_ns(summaries: pl.DataFrame) -> int | None:
    """Linux's ping ends with the time from its first request to its last."""
    count, ms = map(int, summaries.row(0)) if summaries.height else (0, 0)
    return min(ms * 10**6 // (count - 1), 10**13) if count > 1 and ms else None


def _probes(replies: pl.DataFrame) -> pl.DataFrame:
    six = pl.col("dst").str.contains(":")
    return replies.select(
        pl.col("dst").cast(pl.Categorical),
        "seq",
        "recv_ns",
        src=pl.lit("sender", pl.Categorical),
        flow="dst",
        protocol=pl.when(six).then(ICMP6).otherwise(ICMP),
        size=pl.col("bytes") + pl.when(six).then(40).otherwise(20),
        send_ns=pl.col("recv_ns") - pl.col("rtt_ns"),
        timing=pl.lit("round-trip", pl.Categorical),
    )
