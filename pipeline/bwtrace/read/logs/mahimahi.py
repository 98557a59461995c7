"""The log of Mahimahi's `mm-link`, and Pantheon's logs in the same form. Times are in milliseconds.

`T + BYTES` is a packet entering the link, `T - BYTES WAIT` one leaving it, `T d COUNT BYTES` are packets that its
queue dropped, and `T # BYTES` is a chance to deliver. Further columns and other events are passed over.
"""

import re

import polars as pl

from bwtrace.read.source import Source
from bwtrace.read.tabular.probe_table import completed
from bwtrace.read.text import decode, fields, having, lines, refuse_first
from bwtrace.read.times import decimal_ns
from bwtrace.tables.frames import OWN
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import Spool

_TIME = r"\d{1,14}(?:\.\d+)?"
_EVENT = rf"^(?<time>{_TIME})\s+(?<event>[-+#d])\s+(?<first>\d{{1,9}})(?:\s+(?<second>-?{_TIME}))?(?:\s|$)"
_OWN_HEADER = "# mahimahi mm-link"
_BEGAN = r"^# init timestamp: (\d{12,13}(?:\.\d+)?)\s*$"
_TUN_HEADER_BYTES, _CHANCE_BYTES = 4, 1504  # mm-link counts the first with each packet; Pantheon takes it off
_MAX_DROPS = 100_000  # at once
_ROUNDING_NS = 2000  # of a time less a wait, each with three decimals
_IS = {event: pl.col("event") == sign for event, sign in (("in", "+"), ("out", "-"), ("drop", "d"), ("chance", "#"))}


def recognises(head: bytes) -> bool:
    text = decode(head[:4096])
    events = re.findall(rf"^\s*{_TIME}\s+(?:[+#]\s+\d+|-\s+\d+\s+-?\d)", text, re.MULTILINE)
    return _OWN_HEADER in text or len(events) >= max(3, text.count("\n") // 2)


def read(source: Source, warnings: list[str]) -> Spool:
    text = having(lines(source, warnings), r"^[^#\s]\S*(?:\s+[-+#d](?:\s|$)|$)")
    events = Spool.collect(_events(source, rows) for rows in fields(source, text, _EVENT, "a link's event", warnings))
    if not events.any(_IS["out"]):
        raise source.error("has no packet that left the link")
    if began := re.search(_BEGAN, decode(source.head), re.MULTILINE):
        source.calendar.zero_ns = round(float(began[1]) * 1000) * 1000
    padded = _OWN_HEADER in decode(source.head) or events.any(_IS["chance"] & (pl.col("size") == _CHANCE_BYTES))
    events = events.view(lambda piece: piece.with_columns(pl.col("size") - _TUN_HEADER_BYTES * padded))
    if events.min(pl.col("size")) < 1 or events.sum(pl.col("count")) > _MAX_DROPS + 10 * events.height:
        raise source.error("has an impossible size or count")
    passed = events.where(_IS["out"]).view(lambda piece: piece.select("size", "send_ns", recv_ns="time_ns"))
    if events.any(_IS["chance"]):
        passed = _with_chances(sorted_by(passed, "recv_ns"), sorted_by(events.where(_IS["chance"]), "time_ns"))
    return completed(sorted_by(Spool.concat([passed, _lost(events, passed)]), "send_ns"), "log")


def _events(source: Source, rows: pl.DataFrame) -> pl.DataFrame:
    first, second = pl.col("first").cast(pl.Int64, strict=False), pl.col("second")
    time = decimal_ns(pl.col("time"), 10**6)
    events = rows.filter(second.is_not_null() | _IS["in"] | _IS["chance"]).select(
        "line",
        pl.col("event").cast(pl.Categorical),
        time_ns=time,
        send_ns=time - pl.when(_IS["out"]).then(decimal_ns(second, 10**6)).otherwise(0),
        count=pl.when(_IS["drop"]).then(first).otherwise(1),
        size=pl.when(_IS["drop"]).then(second.cast(pl.Int64, strict=False) // first).otherwise(first),
    )
    possible = pl.col("size").is_between(1, 65535) & pl.col("send_ns").is_not_null()
    refuse_first(source, events.filter(~possible.fill_null(False)), "has an impossible number")
    return events.drop("line")


def _with_chances(passed: Spool, chances: Spool) -> Spool:
    """With `link_bytes`: the sum of the chances up to each departure."""
    pieces = chances.select(first=pl.first("time_ns"), bytes=pl.sum("size"))
    before = [0, *pieces["bytes"].cum_sum()]

    def beside(piece: pl.DataFrame) -> pl.DataFrame:
        times = piece["recv_ns"]
        low, high = pieces["first"].search_sorted(pl.Series([times[0], times[-1]]), "right")
        low = max(low - 1, 0)
        near = chances.slice(chances.borders[low], chances.borders[high])
        sums = pl.concat([pl.Series("size", [before[low]], pl.Int64), near["size"]]).cum_sum()
        return piece.with_columns(link_bytes=sums.gather(near["time_ns"].search_sorted(times, "right")))

    return passed.transform(beside)


def _lost(events: Spool, passed: Spool) -> Spool:
    """Those that entered and never left, if the log has all arrivals; else those that it says were dropped."""
    if events.sum(_IS["in"]) < events.sum(pl.col("count").filter(_IS["out"] | _IS["drop"])):
        lost = events.where(_IS["drop"]).transform(
            lambda piece: piece.select(pl.col("size", "send_ns").repeat_by("count").explode()).drop_nulls()
        )
    else:  # what entered after the last one that left may still have been waiting
        settled = pl.col("send_ns") < passed.max(pl.col("send_ns")) - _ROUNDING_NS
        ends = sorted_by(events.where((_IS["in"] & settled) | _IS["out"]), "send_ns")
        lost = ends.with_margins(_unmatched, "finding lost packets")
    columns = passed.slice(0, 0)
    return lost.view(lambda piece: pl.concat([columns, piece], how="diagonal_relaxed"))


def _unmatched(ends: pl.DataFrame) -> pl.DataFrame:
    """Of packets of one size that entered at once, as many as did not leave."""
    together = ((pl.col("send_ns").diff() > _ROUNDING_NS).fill_null(True).cum_sum(), "size")
    spare = _IS["in"] & (_IS["in"].cum_sum() > _IS["out"].sum()).over(together)
    return ends.filter(spare).select("size", "send_ns", OWN)
