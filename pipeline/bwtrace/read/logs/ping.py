"""What ping prints on Linux, the BSDs, macOS and BusyBox. With `-D` or `--apple-time`, each reply has its time."""

import re
from collections.abc import Iterable, Iterator

import polars as pl

from bwtrace.read.captures.network import ICMP, ICMP6
from bwtrace.read.dates import date_ns
from bwtrace.read.logs.ping_runs import lost_at_the_ends, remarks_in, runs_of, with_runs
from bwtrace.read.numbered import all_with_lost, ranked
from bwtrace.read.source import Source
from bwtrace.read.text import decode, fields, lines, refuse_first
from bwtrace.read.times import RunningOn, clock_ns, decimal_ns
from bwtrace.tables.frames import stacked
from bwtrace.tables.spool.spool import Spool

# The time may also be a date that a script put before each line.
_REPLY = (
    r"^(?:\[?(?P<time>[\d:]+[.,]\d+|\d{10}|.{0,40}\d:\d\d:\d\d.{0,30}?)\]?[-:,|]?\s+(?:[-|] )?)?"
    r"(?P<bytes>\d{1,5}) bytes from (?:\S+ \()?(?P<dst>[^\s()]+?)\)?[:,] "
    r"(?:icmp_)?(?:seq|req)=(?P<seq>\d{1,10}) .*?time=(?P<rtt>[\d.,]+) ?ms"
)
_IS_REPLY = r"bytes from .*(?:seq|req)=\d+ (?:ident|ttl|hlim)"
_OF_DAY = r"(?:^|[^\d:])(\d\d?:\d\d:\d\d(?:[.,]\d+)?)"
_NUMBERS = 2**16


def recognises(head: bytes) -> bool:
    return re.search(_REPLY, decode(head), re.MULTILINE) is not None


def read(source: Source, warnings: list[str]) -> Spool:
    found: list[pl.DataFrame] = []
    rows = fields(source, _replies(lines(source, warnings), found), _REPLY, "a reply to ping", warnings)
    past_midnight, counting = RunningOn(), RunningOn(_NUMBERS)
    replies = Spool.collect(_timed(source, piece, past_midnight, counting) for piece in rows)
    remarks = stacked(found)
    replies = replies.view(lambda piece: with_runs(piece, remarks))
    runs = runs_of(replies, remarks)
    if replies.any(pl.col("recv_ns").is_null()) or not replies.any(pl.col("recv_ns") % 10**9 != 0):
        if runs["is_guessed"].any():
            warnings.append(f"{source.name}: has no times, so the pings are taken to be a second apart; run ping -D")
        replies = replies.view(lambda piece: _evenly_spaced(piece, runs))
        runs = runs_of(replies, remarks)
    probes = all_with_lost(replies.view(_probes), _NUMBERS)
    if (lost := lost_at_the_ends(runs)).height:
        lost = _probes(lost).drop("stream").with_columns(order_ns="send_ns", send_ns=None, recv_ns=None, lost=True)
        like = probes.slice(0, 0)
        probes = Spool.concat([probes, Spool.of(pl.concat([like, lost], how="diagonal_relaxed").cast(like.schema))])
    return ranked(probes, "flow")


def _replies(pieces: Iterable[pl.DataFrame], remarks: list[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    for piece in pieces:
        is_reply = piece["text"].str.contains(_IS_REPLY)
        remarks.append(remarks_in(piece.filter(~is_reply)))
        yield piece.filter(is_reply & ~piece["text"].str.contains("DUP!", literal=True))


def _timed(source: Source, rows: pl.DataFrame, past_midnight: RunningOn, counting: RunningOn) -> pl.DataFrame:
    time = pl.col("time")
    rows = rows.with_columns(
        pl.col("bytes", "seq").cast(pl.Int64, strict=False),
        recv_ns=pl.when(time.str.contains(":")).then(date_ns(time)).otherwise(clock_ns(time)),
        rtt_ns=decimal_ns(pl.col("rtt").str.replace(",", "."), 10**6),
    )
    possible = pl.col("rtt_ns").is_between(0, 10**13) & (pl.col("seq") >= 0) & (pl.col("bytes") > 0)
    refuse_first(source, rows.filter(~possible.fill_null(False)), "has an impossible number")
    times = rows["recv_ns"]
    if times.has_nulls() and (of_day := rows.select(clock_ns(time.str.extract(_OF_DAY))).to_series()).count():
        times, source.calendar.times_of_day = past_midnight(of_day), "local"
    return rows.select("line", "bytes", "dst", "seq", "rtt_ns", recv_ns=times, turn=counting(rows["seq"]))


def _evenly_spaced(replies: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """For a log with no times, or only whole seconds. Without any, each run follows on the one before."""
    length = (pl.col("last") - pl.col("first") + 1 + pl.col("before") + pl.col("after")) * pl.col("interval_ns")
    follows = length.cum_sum() - length + pl.col("before") * pl.col("interval_ns")
    starts = runs.select("run", "dst", "first", "interval_ns", start_ns=pl.coalesce("first_ns", follows))
    sent = pl.col("start_ns") + (pl.col("turn") - pl.col("first")) * pl.col("interval_ns")
    known = replies.join(starts, on=["run", "dst"], maintain_order="left")
    return known.with_columns(recv_ns=sent + pl.col("rtt_ns")).select(replies.columns)


def _probes(replies: pl.DataFrame) -> pl.DataFrame:
    six = pl.col("dst").str.contains(":")
    return replies.select(
        pl.col("dst").cast(pl.Categorical),
        "seq",
        "recv_ns",
        src=pl.lit("sender", pl.Categorical),
        flow=pl.col("dst").hash(),
        stream="run",
        protocol=pl.when(six).then(ICMP6).otherwise(ICMP),
        size=pl.col("bytes") + pl.when(six).then(40).otherwise(20),
        send_ns=pl.col("recv_ns") - pl.col("rtt_ns"),
        timing=pl.lit("round-trip", pl.Categorical),
    )
