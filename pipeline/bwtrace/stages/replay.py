"""Receive times as they would have been behind a card that coalesces interrupts."""

from typing import Literal

import numpy as np
import polars as pl

from bwtrace.stages.interrupts import Card
from bwtrace.tables.arrays import Ints

Side = Literal["receiver", "sender", "both"]

SENDER_CAVEAT = (
    "a sender-side replay delays each probe by its wait in the sender's card, but cannot show how the path's "
    "queues would have met the bursts; `bwtrace simulate` with a [sender] card can"
)


def retimed(recv_ns: Ints, probes: pl.DataFrame, card: Card, side: Side) -> Ints:
    """New times for one host's arrivals, which include those of the probes. None is earlier, and none overtakes."""
    if side != "receiver":
        recv_ns = _after_sender(recv_ns, probes, card)
    return recv_ns if side == "sender" else card.handed_over(recv_ns)


def _after_sender(recv_ns: Ints, probes: pl.DataFrame, card: Card) -> Ints:
    order = np.argsort(recv_ns, kind="stable")
    times, waits = recv_ns[order], np.zeros(len(order), np.int64)
    for sent in probes.drop_nulls("send_ns").partition_by("src"):
        send_ns = sent["send_ns"].to_numpy()
        wait = sent.select("recv_ns", wait=pl.Series(card.handed_over(send_ns) - send_ns)).drop_nulls()
        wait = wait.filter(pl.col("recv_ns").is_in(pl.Series(times).implode()))
        np.maximum.at(waits, np.searchsorted(times, wait["recv_ns"].to_numpy()), wait["wait"].to_numpy())
    result = np.empty_like(times)
    result[order] = np.maximum.accumulate(times + waits)
    return result


def replayed(probes: pl.DataFrame, card: Card, side: Side) -> pl.DataFrame:
    """The probes of any number of paths, with a card at each host. `delay_ns` is left to be computed again."""
    times = probes["recv_ns"].clone()
    for host in probes.with_row_index("row").partition_by("dst"):
        arrived = host.drop_nulls("recv_ns")
        if arrived.height:
            times = times.scatter(arrived["row"], retimed(arrived["recv_ns"].to_numpy(), host, card, side))
    return probes.with_columns(recv_ns=times)
