"""Probes that were only seen arriving, in a capture or a receiver's log: their numbers tell which were lost."""

import numpy as np
import polars as pl

# A jump in the numbers is loss only while that many packets could have been sent in the time, and while
# the rows for lost probes stay in proportion to the trace.
_MAX_PACKETS_PER_NS = 0.02
_MAX_LOST_PER_RECEIVED = 200
_MAX_STEP = 1000


def with_lost(received: pl.DataFrame, modulus: int = 2**32) -> pl.DataFrame:
    """Each flow's probes in order of sending, once each, with a row for each skipped number.

    A flow numbers each `stream` apart, if there is such a column. `order_ns` places a lost probe, whose own
    send time is unknown.
    """
    stream = ["flow", "stream"] if "stream" in received and received["stream"].n_unique() > 1 else ["flow"]
    same = pl.all_horizontal(pl.col(stream).diff() == 0).fill_null(False)
    step, passed = pl.col("seq").diff() % modulus, pl.col("send_ns").diff()
    received = _in_order(received, stream, same & step.is_between(1, _MAX_STEP) & (passed < 0))
    received = received.filter(~same | (step != 0) | (passed != 0))
    possible = (step < modulus // 2) & (step <= 2 + passed * _MAX_PACKETS_PER_NS)
    skipped = received.select(pl.when(same & possible).then((step - 1).clip(0)).otherwise(0)).to_series().to_numpy()
    received = received.drop("stream", strict=False).with_columns(order_ns="send_ns", lost=False)
    if not skipped.any():
        return received
    if skipped.sum() > min(_MAX_LOST_PER_RECEIVED * len(skipped), 10**7 + len(skipped)):
        skipped = np.where(skipped > _MAX_LOST_PER_RECEIVED, 0, skipped)
    row = np.repeat(np.arange(len(skipped), dtype=np.uint32), skipped + 1)
    back = (np.cumsum(skipped + 1) - 1)[row] - np.arange(len(row))  # 0 for the received
    send = received["send_ns"].to_numpy()
    spacing = np.diff(send, prepend=send[0]) // (skipped + 1)
    lost = pl.Series(back > 0)
    return received[row].with_columns(
        pl.when(~lost).then(pl.col("send_ns", "recv_ns")),
        seq=(pl.col("seq") - pl.Series(back)) % modulus,
        order_ns=pl.Series(send[row] - back * spacing[row]),
        lost=lost,
    )


def _in_order(received: pl.DataFrame, stream: list[str], clock_went_back: pl.Expr) -> pl.DataFrame:
    """By send time, as numbers restart and wrap; by number in a flow whose sender's clock was set back."""
    together = pl.all_horizontal(pl.col(stream).diff() == 0)
    if received.select((~together).sum() >= pl.struct(stream).n_unique()).item():
        received = received.sort(stream, maintain_order=True)
    if not received.select((together & (pl.col("send_ns").diff() <= 0)).any()).item():
        return received
    stepped = received.filter(clock_went_back & (pl.col("send_ns").diff() < -(10**6)))["flow"]
    by_number = pl.col("flow").is_in(stepped.implode())
    if len(stepped):
        by_number &= pl.col("seq").n_unique().over(stream) == pl.len().over(stream)
    return received.sort(*stream, pl.when(by_number).then("seq").otherwise("send_ns"), "seq", maintain_order=True)
