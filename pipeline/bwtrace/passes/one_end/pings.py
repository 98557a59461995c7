"""Pings between the hosts of a transfer, as in a test for bufferbloat. They time the queue that it builds."""

import numpy as np
import polars as pl

from bwtrace.read.captures.network import ICMP, ICMP6
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.one_end.echoes import ROUND_TRIP
from bwtrace.timing.tcp.times import ACKS

IS_PING = pl.col("protocol").is_in([ICMP, ICMP6])

_FEWEST = 3


def with_pings(probes: Spool, pings: pl.DataFrame) -> Spool:
    """A transfer's probes with `ping_ns`. The same clock took both kinds' receive times."""
    timed = pings.select("recv_ns", "timing", delay=pl.col("recv_ns") - pl.col("send_ns")).drop_nulls().sort("recv_ns")
    if timed.height < _FEWEST:
        return probes
    began, least = timed["recv_ns"][0], timed["delay"].to_numpy().min()
    known = [pl.col("^base_rtt_ns$"), pl.lit(least if timed["timing"][0] == ROUND_TRIP else None, pl.Int64)]
    # Elsewhere than at the sender, a late reply may have been taken for one that came all the way back.
    rtt = pl.min_horizontal(known) if probes.first("timing") == ACKS else pl.coalesce(known)

    def beside(piece: pl.DataFrame) -> pl.DataFrame:
        since = (piece["recv_ns"] - began).to_numpy()
        delay = np.interp(since, timed["recv_ns"] - began, timed["delay"] - least, np.nan, np.nan)
        return piece.with_columns(ping_ns=pl.Series(delay, nan_to_null=True).cast(pl.Int64), base_rtt_ns=rtt)

    return probes.transform(beside)


def above_idle_path(probes: Spool) -> Spool:
    """Adds to `delay_ns` the queue that every segment met, if pings before or after the transfer did not."""
    if "ping_ns" not in probes:
        return probes
    unseen_ns = probes.sample().select((pl.col("ping_ns") - pl.col("delay_ns")).quantile(0.25)).item() or 0
    return probes.view(lambda piece: piece.with_columns(pl.col("delay_ns") + max(int(unseen_ns), 0)))
