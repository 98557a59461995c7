"""The least round trip, which a capture anywhere on the path sees in two parts: to the sender, and to the receiver."""

import polars as pl

from bwtrace.timing.tcp.header import ACK, SYN, TSECR, TSVAL, has_flag

_TIME = pl.col("time_ns")


def handshake_ns(packets: pl.DataFrame) -> int | None:
    """From a SYN to the ACK that completes its handshake."""
    opening, plain = has_flag(SYN) & ~has_flag(ACK), has_flag(ACK) & ~has_flag(SYN)
    ways = ["flow", "ack"]
    syns = packets.filter(opening).group_by(ways).agg(_TIME.first(), count=pl.len()).filter(count=1)
    thirds = packets.filter(plain).group_by(ways).agg(third=_TIME.first())
    return _least(syns.join(thirds, on=ways).select(pl.col("third") - _TIME))


def to_sender_ns(echoed: pl.DataFrame) -> int | None:
    """From an ACK to the first segment that `echoes` its timestamp."""
    return _least(echoed.select(pl.col("echoed") - _TIME))


def echoes(packets: pl.DataFrame) -> pl.DataFrame:
    """The `tsval` of the first segment that echoes each ACK's timestamp, with that ACK's `time_ns`."""
    acks = packets.filter("ack").group_by("flow", stamp=TSVAL).agg(_TIME.first())
    answers = (
        packets.filter(~pl.col("ack")).group_by("flow", stamp=TSECR).agg(tsval=TSVAL.first(), echoed=_TIME.first())
    )
    return acks.join(answers, on=["flow", "stamp"]).sort("echoed")


def _least(waits: pl.DataFrame) -> int | None:
    least = waits.select(pl.first().filter(pl.first() > 0).min()).item()
    return None if least is None else int(least)
