"""RTP and SRTP (RFC 3550, RFC 3711), whose header is never encrypted.

Its timestamp tells when a frame was due. All packets of a frame have the same one.
"""

import numpy as np
import polars as pl

from bwtrace.read.captures.network import UDP
from bwtrace.tables.wrapping import shortest, steps_of
from bwtrace.timing.stamps.layout import Field
from bwtrace.timing.udp.interface import Counter, Protocol, byte

RTP_CLOCK = "rtp-clock"
STREAM = ("flow", "stream")
CLOCK_MISFIT = 0.03  # a camera may make fewer frames than its timestamps count
LATE_FRAME_S = 0.01  # by which an encoder may miss the time of a frame

_TIMESTAMP = Field(4)
_RATES_HZ = np.array([8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 90000, 96000])
_SHORTEST_NS = 5 * 10**8
_JUMP_NS = 15 * 10**7  # by which a delay hardly falls from one packet to the next


def _holds(packets: pl.DataFrame) -> pl.Series:
    """RTCP may share the port. Its types lie where RTP has none (RFC 5761)."""
    return (packets["protocol"] == UDP) & (byte(packets, 0) // 64 == 2) & ~(byte(packets, 1) % 128).is_between(64, 95)


COUNTER = Counter(_holds, stream=Field(8), seq=Field(2, 2))
RTP = Protocol("RTP", COUNTER.flows, COUNTER)


def ticks(packets: pl.DataFrame) -> pl.Series:
    return pl.Series(_TIMESTAMP.read(packets))


def outline(packets: pl.DataFrame) -> pl.DataFrame:
    """Of a piece of what `COUNTER` read: each stream's first packet, and how far its clock then ran."""
    step = steps_of(pl.col("ticks"), 32)
    seq = steps_of(pl.col("seq"), 16).cum_sum()
    in_order = (seq == seq.cum_max()) & (seq == seq.cum_max()).shift()
    # A queue that fills at the start would slow the clock.
    is_late = pl.col("time_ns") > pl.first("time_ns") + (pl.last("time_ns") - pl.first("time_ns")) // 4
    gap_ns = pl.col("time_ns").diff()
    ran, passed_ns = step.filter(is_late).sum(), gap_ns.filter(is_late).sum()
    return (
        packets.with_columns(ticks=ticks(packets))
        .group_by(STREAM)
        .agg(
            pl.first("time_ns", "ticks"),
            pl.len(),
            ran=ran,
            passed_ns=passed_ns,
            jumps=(((step < 0) | (step * (passed_ns / ran.clip(1)) - gap_ns > _JUMP_NS)) & in_order).sum(),
        )
    )


def clocks(outlines: pl.DataFrame) -> pl.DataFrame:
    """Each stream's rate in `hz`, or null, and whether its packets are `sent_in_turn`.

    They are not if the clock runs back or leaps, as for B-frames, a telephone's keys, or a change of source.
    """
    streams = outlines.group_by(STREAM).agg(pl.first("time_ns", "ticks"), pl.sum("len", "ran", "passed_ns", "jumps"))
    measured = 1e9 * streams["ran"].to_numpy().clip(1) / streams["passed_ns"].to_numpy().clip(1)
    misfit = np.abs(np.log(np.outer(measured, 1 / _RATES_HZ)))
    fits = pl.Series(misfit.min(axis=1) < CLOCK_MISFIT) & (streams["passed_ns"] > _SHORTEST_NS)
    return streams.select(
        *STREAM,
        "len",
        first_ns="time_ns",
        first_ticks="ticks",
        hz=pl.when(fits).then(pl.Series(_RATES_HZ[misfit.argmin(axis=1)])),
        sent_in_turn=pl.col("jumps") == 0,
    )


def clock_ns(value: pl.Expr, first: pl.Expr, hz: pl.Expr | int, bits: int) -> pl.Expr:
    """A counter that stood at `first` at `first_ns`, as a time. The packet's `time_ns` tells how often it wrapped."""
    due = ((pl.col("time_ns") - pl.col("first_ns")) / 1e9 * hz).cast(pl.Int64)
    ran = due + shortest(value - first - due, bits)
    return pl.col("first_ns") + (ran / hz * 1e9).round().cast(pl.Int64)


def counts(packets: pl.DataFrame) -> pl.DataFrame:
    """For each packet with its `due_ns`: the `step` in its stream's numbers, whether it came `late`, and the running
    `jitter_s` of RFC 3550, 6.4.1."""
    step = steps_of(pl.col("seq"), 16)
    highest = step.cum_sum().cum_max()
    change_s = (pl.col("time_ns") - pl.col("due_ns")).diff().abs() / 1e9
    jitter_s = change_s.fill_null(pl.when(pl.col("due_ns").is_not_null()).then(0.0)).ewm_mean(
        alpha=1 / 16, adjust=False
    )
    return packets.with_columns(
        step=highest.diff().fill_null(1).over(STREAM),
        late=(step.cum_sum() < highest).over(STREAM),
        jitter_s=jitter_s.over(STREAM),
    )
