"""Probes to the `timeline` table and to what was `observed`. Neither assumes anything about the path."""

import math
from typing import Any

import numpy as np
import polars as pl

from bwtrace.passes.repairs.clocks import least_delay_ns
from bwtrace.read.captures.network import TCP
from bwtrace.tables.frames import stacked
from bwtrace.tables.result import COUNTED, ONE_TIME, Observed
from bwtrace.tables.schemas import TIMELINE
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.one_end.echoes import ROUND_TRIP
from bwtrace.timing.tcp.times import ACKS
from bwtrace.timing.udp.feedback import TRANSPORT_FEEDBACK
from bwtrace.timing.udp.rtp import LATE_FRAME_S, RTP_CLOCK

_MAX_ROWS = 500
_SHORTEST_NS = 1_000_000
_ROUND_TRIPS = (ACKS, ROUND_TRIP)

_SEND, _RECV, _BITS = pl.col("send_ns"), pl.col("recv_ns"), pl.col("size").cast(pl.Int64) * 8
_MISSED_BITS = pl.col("missed_bytes").cast(pl.Int64).fill_null(0) * 8
# One ACK, or one batch of a receiving card, times only the last of several segments.
# The snap length may cut the times off RTCP's feedback.
_UNTIMED = pl.col("protocol").eq_missing(TCP) | pl.col("timing").eq_missing(TRANSPORT_FEEDBACK)
ARRIVED = _RECV.is_not_null() | (~pl.col("lost") & _UNTIMED)


def timeline(probes: Spool, most_rows: int = _MAX_ROWS) -> pl.DataFrame:
    floor_ns, round_trip = least_delay_ns(probes) or 0, probes.first("timing") in _ROUND_TRIPS
    due = pl.coalesce(_SEND + floor_ns, _RECV)
    first, last = probes.min(due), probes.max(pl.max_horizontal(due, _RECV))
    if first is None:
        return TIMELINE.empty()
    width_ns = _round_width_ns((last - first) / (most_rows - 2))
    delay_s = (pl.col("delay_ns") + (floor_ns if round_trip else 0)) / 1e9

    def by_stretch(piece: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        rows = piece.select(
            "lost",
            "resent",
            bits=_BITS,
            delay=delay_s,
            arrived=ARRIVED,
            due=_filled(due) // width_ns,
            came=_filled(_RECV) // width_ns,
        )
        delay = pl.col("delay")
        sent = rows.group_by(stretch="due").agg(
            pl.col("bits", "lost", "resent").sum(),
            timed=delay.count(),
            least=delay.min(),
            median=delay.median(),
            greatest=delay.max(),
        )
        received = rows.group_by(stretch="came").agg(received=(pl.col("bits") * pl.col("arrived")).sum())
        if not piece["missed_bytes"].sum():
            return sent, received
        left, came = (_missed_bits(piece, time, width_ns) for time in (due, _RECV))
        return stacked([sent, left]), stacked([received, came.rename({"bits": "received"})])

    sent, received = (stacked(parts) for parts in zip(*probes.map(by_stretch), strict=True))
    # Of a stretch that lies in several pieces of a long trace, the median is that of the part with most probes.
    sent = sent.group_by("stretch").agg(
        pl.col("bits", "lost", "resent").sum(),
        pl.min("least"),
        pl.max("greatest"),
        pl.col("median").sort_by("timed", "median").last(),
    )
    table = pl.DataFrame({"stretch": np.arange(first // width_ns, last // width_ns + 1)})
    for part in (sent, received.group_by("stretch").sum()):
        table = table.join(part, on="stretch", how="left", maintain_order="left")
    per_s = 1e9 / width_ns
    return TIMELINE.conform(
        table.select(
            pl.col("lost").fill_null(0),
            path=0,
            start_ns=pl.col("stretch") * width_ns,
            duration_s=1 / per_s,
            sent_bps=pl.col("bits").fill_null(0) * per_s if probes.any(_SEND.is_not_null()) else None,
            received_bps=pl.col("received").fill_null(0) * per_s if received["stretch"].count() else None,
            least_delay_s="least",
            median_delay_s="median",
            greatest_delay_s="greatest",
            round_trip=round_trip,
            retransmitted=pl.col("resent").fill_null(0),
        )
    )


def _missed_bits(piece: pl.DataFrame, time: pl.Expr, width_ns: int) -> pl.DataFrame:
    """By stretch. What the capture lacks is spread evenly since the segment before."""
    rows = piece.select("flow", bits=_MISSED_BITS, end=_filled(time)).drop_nulls()
    start, end = pl.col("end").shift().over("flow").fill_null(pl.col("end")).clip(None, "end"), pl.col("end") + 1
    rows = rows.with_columns(end, start=start).filter(pl.col("bits") > 0)
    rows = rows.with_columns(stretch=pl.int_ranges(pl.col("start") // width_ns, (pl.col("end") - 1) // width_ns + 1))
    edge = pl.col("stretch") * width_ns
    within = pl.min_horizontal("end", edge + width_ns) - pl.max_horizontal("start", edge)
    share = within / (pl.col("end") - pl.col("start"))
    return rows.explode("stretch").select("stretch", (pl.col("bits") * share).round().cast(pl.Int64))


def _filled(time: pl.Expr) -> pl.Expr:
    """A probe with no time of its own goes with the next."""
    return time.backward_fill().forward_fill()


def _round_width_ns(least_ns: float) -> int:
    decade = 10 ** math.floor(math.log10(max(least_ns, _SHORTEST_NS)))
    return int(next(step * decade for step in (1, 2, 5, 10) if step * decade >= least_ns))


def observed(probes: Spool) -> Observed:
    totals = probes.select(
        first=_RECV.min(),
        last=_RECV.max(),
        began=_SEND.min(),
        ended=_SEND.max(),
        bits=_bits_of(pl.col("size").filter(ARRIVED)) + _bits_of(pl.col("missed_bytes").drop_nulls()),
        missed=_bits_of(pl.col("size").filter("uncaptured")) + _bits_of(pl.col("missed_bytes").drop_nulls()),
        resent=pl.col("resent").sum(),
        tcp=pl.col("protocol").eq_missing(TCP).any(),
        told=pl.col("resent").is_not_null().any(),
        copies=pl.col("extra_copies").sum(),
    )
    first, last = totals.select(pl.min("first"), pl.max("last")).row(0)
    duration_s = None if first is None else (last - first) / 1e9
    timing, tcp, told = probes.first("timing"), totals["tcp"].any(), totals["told"].any()
    if tcp and told and (totals["missed"].sum() or first is None):  # few segments, or none, have their arrival's time
        duration_s = max(duration_s or 0, totals.select(pl.max("ended") - pl.min("began")).fill_null(0).item() / 1e9)
    counted = timing == "none" and "traffic" in probes and probes.first("traffic") in COUNTED
    ordered = timing not in ONE_TIME or (tcp and told and timing == "none") or counted
    return Observed(
        duration_s=duration_s,
        throughput_bps=int(totals["bits"].sum()) / duration_s if duration_s else None,
        **_delays(probes),
        missed=int(totals["missed"].sum()) / max(int(totals["bits"].sum()), 1) if tcp and told else None,
        retransmitted=int(totals["resent"].sum()) if told or not tcp else None,
        reordered=sum(probes.map(_overtaken)) if ordered else None,
        duplicates=int(totals["copies"].sum()) if timing == "two-captures" or not (tcp or timing in ONE_TIME) else None,
    )


def _bits_of(sizes: pl.Expr) -> pl.Expr:
    return sizes.cast(pl.Int64).sum() * 8


def _delays(probes: Spool) -> dict[str, Any]:
    """Round trips a minute are counted as in Paasch, Meyer, Cheshire and Hawkins, Responsiveness under Working
    Conditions, draft 9: from the mean round trip, without those above the 95th percentile."""
    rtt_s, sample = least_round_trip_s(probes), probes.view(lambda piece: piece["delay_ns", "ping_ns"]).sample()
    queue_s = sample["delay_ns" if sample["delay_ns"].count() else "ping_ns"].drop_nulls().to_numpy() / 1e9
    if not len(queue_s):
        return {"rtt_s": rtt_s}
    median_s, high_s = np.quantile(queue_s, [0.5, 0.95], method="nearest").tolist()
    if probes.first("timing") == RTP_CLOCK and high_s < 2 * LATE_FRAME_S:
        return {"rtt_s": rtt_s}
    found = {"rtt_s": rtt_s, "queue_s": high_s, "median_queue_s": median_s}
    if rtt_s is None:
        return found
    least_s = max(rtt_s, (least_delay_ns(probes) or 0) / 1e9 * (probes.first("timing") in _ROUND_TRIPS))
    mean_s = least_s + float(queue_s[queue_s <= high_s].mean())
    return found | {
        "median_rtt_s": least_s + median_s,
        "p95_rtt_s": least_s + high_s,
        "rpm": 60 / mean_s if mean_s else None,
    }


def least_round_trip_s(probes: Spool) -> float | None:
    timed = least_delay_ns(probes) if probes.first("timing") in _ROUND_TRIPS else None
    known = [time_ns for time_ns in (timed, probes.first("base_rtt_ns")) if time_ns is not None and time_ns >= 0]
    return min(known) / 1e9 if known else None


def _overtaken(piece: pl.DataFrame) -> int:
    """The packets that arrived after a later one of their flow."""
    if piece["recv_ns"].drop_nulls().is_sorted():
        return 0
    return int(piece.select((_RECV.cum_min(reverse=True).over("flow") < _RECV).sum()).item())
