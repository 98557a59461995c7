"""Puts the two directions of a capture on one clock.

A card may stamp what it receives by its own clock, which keeps TAI, while the host stamps what it sends in UTC.
Two taps may disagree as well. Answers then seem to come before their cause, or long after.
"""

import polars as pl

from bwtrace.tables.spool.frames import only, stacked
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.tcp.header import ACK, SYN, TSECR, TSVAL, has_flag

_TIME = pl.col("time_ns")
_SAMPLE = 5000  # packets of each direction
_JITTER_NS = 1_000_000  # of one clock, between two queues of a card
_LONGEST_ROUND_TRIP_NS = 5 * 10**9
_FEWEST = 10


def on_one_clock(both: Spool, leaving: bool) -> tuple[Spool, int]:
    """From `conversations`; and how far the ACKs' clock was ahead. `leaving` puts the capture at the sender."""
    data, acks = _first(both, ~pl.col("ack")), _first(both, pl.col("ack"))
    out, back = _least_wait(_numbers_sent(data), _numbers_acked(acks)), _least_wait(_stamps(acks), _echoes(data))
    if out is None or -_JITTER_NS < min(out, back or 0) <= out < _LONGEST_ROUND_TRIP_NS:
        return both, 0
    # The two waits add up to the round trip on any clocks, but only the place of the capture tells its parts.
    round_trip = out + back if back is not None else _handshake_ns(data)
    if round_trip < -_JITTER_NS or round_trip >= _LONGEST_ROUND_TRIP_NS:
        return both, 0
    ahead = out - (max(round_trip, _JITTER_NS) if leaving else 0)
    shifted = both.transform(lambda piece: piece.with_columns(_TIME - pl.col("ack").cast(pl.Int64) * ahead))
    return sorted_by(shifted, "time_ns"), ahead


def _first(both: Spool, which: pl.Expr) -> pl.DataFrame:
    found = both.slice(0, 0)
    for start in range(0, both.height, 20 * _SAMPLE):
        found = stacked([found, only(both.slice(start, start + 20 * _SAMPLE), which)])
        if found.height >= _SAMPLE:
            break
    return found.head(_SAMPLE)


def _numbers_sent(data: pl.DataFrame) -> pl.DataFrame:
    end = (pl.col("payload_0") // 2**32 + pl.col("payload_size")).cast(pl.Int64) % 2**32
    sent = data.filter("data").select("flow", _TIME, mark=end)
    return sent.filter(pl.struct("flow", "mark").is_unique())


def _numbers_acked(acks: pl.DataFrame) -> pl.DataFrame:
    return acks.select("flow", _TIME, mark=(pl.col("payload_0") % 2**32).cast(pl.Int64))


def _stamps(acks: pl.DataFrame) -> pl.DataFrame:
    return acks.select("flow", _TIME, mark=TSVAL)


def _echoes(data: pl.DataFrame) -> pl.DataFrame:
    return data.select("flow", _TIME, mark=TSECR)


def _least_wait(causes: pl.DataFrame, answers: pl.DataFrame) -> int | None:
    """From the first packet with a mark to the first that answers it. A few may have been missed or reordered."""
    firsts = [rows.drop_nulls().group_by("flow", "mark").min() for rows in (causes, answers)]
    waits = firsts[0].join(firsts[1], on=["flow", "mark"]).select(pl.col("time_ns_right") - _TIME).to_series().sort()
    if len(waits) < _FEWEST:
        return None
    # A wait below zero is no accident if many share it; above zero, the least is the path's own.
    return int(
        waits[0] if waits[len(waits) // 20] >= 0 or waits[0] > waits[1] - _JITTER_NS else waits[len(waits) // 20]
    )


def _handshake_ns(data: pl.DataFrame) -> int:
    """From the sender's SYN to its next packet, which are on one clock; 0 if the capture lacks them."""
    wait = _TIME.shift(-1).over("flow") - _TIME
    return data.select(wait.filter(has_flag(SYN), has_flag(ACK).shift(-1).over("flow")).min()).item() or 0
