"""Probes from one capture, with the send times that their payloads carry."""

import numpy as np
import polars as pl

from bwtrace.timing.fragments import reassemble
from bwtrace.timing.recognise import recognise
from bwtrace.timing.stamps.layout import Layout

# A jump in the numbers is loss only while that many packets could have been sent in the time, and while
# the rows for lost probes stay in proportion to the capture.
_MAX_PACKETS_PER_NS = 0.02
_MAX_LOST_PER_RECEIVED = 200


def stamped_probes(packets: pl.DataFrame) -> list[pl.DataFrame]:
    datagrams = reassemble(packets)
    return [
        _with_lost(_received(datagrams.filter(pl.col("flow").is_in(flows.implode())), layout))
        for layout, flows in recognise(datagrams).items()
    ]


def _received(datagrams: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """The flows' probes in order of sending, once each, with the count of numbers skipped before each."""
    probes = (
        datagrams.lazy()
        .filter(layout.holds())
        .select("src", "dst", "flow", "protocol", size="ip_size", recv_ns="time_ns", seq=layout.seq.read(),
                send_ns=layout.send_ns())
        .sort("flow", "send_ns", "seq", maintain_order=True)
    )  # fmt: skip
    same_flow = (pl.col("flow").diff() == 0).fill_null(False)
    delay = pl.col("recv_ns") - pl.col("send_ns")
    # A flow's hello or goodbye packet can parse as a stamp, but its time is then far from its neighbours'.
    near = [((delay - delay.shift(k)).abs() < 600 * 10**9).fill_null(False) for k in (1, -1)]
    step = pl.col("seq").diff() % 256**layout.seq.size
    possible = (step < 256**layout.seq.size // 2) & (step <= 2 + pl.col("send_ns").diff() * _MAX_PACKETS_PER_NS)
    return (
        probes.filter(near[0] | near[1])
        .filter(~same_flow | (step != 0) | (pl.col("send_ns").diff() != 0))
        .with_columns(skipped=pl.when(same_flow & possible).then((step - 1).clip(0)).otherwise(0))
        .collect()
    )


def _with_lost(received: pl.DataFrame) -> pl.DataFrame:
    """Add a row for each skipped number. `order_ns` places it: its own send time is unknown."""
    skipped = received["skipped"].to_numpy()
    received = received.drop("skipped").with_columns(order_ns="send_ns", lost=False, timing=pl.lit("stamp"))
    if not skipped.any():
        return received
    budget = _MAX_LOST_PER_RECEIVED * len(skipped)
    if skipped.sum() > budget:
        skipped = np.where(skipped > _MAX_LOST_PER_RECEIVED, 0, skipped)
    row = np.repeat(np.arange(len(skipped)), skipped + 1)
    back = np.repeat(np.cumsum(skipped + 1), skipped + 1) - 1 - np.arange(len(row))  # 0 for the received
    send = received["send_ns"].to_numpy()
    spacing = np.diff(send, prepend=send[0]) // (skipped + 1)
    lost = pl.Series(back > 0)
    return received[row].with_columns(
        pl.when(~lost).then(pl.col("send_ns", "recv_ns")),
        seq=pl.col("seq") - pl.Series(back),
        order_ns=pl.Series(send[row] - back * spacing[row]),
        lost=lost,
    )
