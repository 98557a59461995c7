"""Probes that were only seen arriving, in a capture or a receiver's log: their numbers tell which were lost."""

from functools import partial

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Bools, Ints
from bwtrace.tables.constants import is_constant
from bwtrace.tables.frames import stacked
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import Spool

# A jump in the numbers is loss only while that many packets could have been sent in the time, and while
# the rows for lost probes stay in proportion to the trace.
_MAX_PACKETS_PER_NS = 0.02
_MAX_LOST_PER_RECEIVED = 200
_MAX_STEP = 1000


def ranked(rows: Spool, column: str) -> Spool:
    """With 0, 1, 2… for the values of a column, in their order."""
    known = stacked(rows.map(lambda piece: piece.select(column).unique())).to_series().unique().sort()
    return rows.transform(lambda piece: piece.with_columns(known.search_sorted(piece[column]).alias(column)))


def all_with_lost(received: Spool, modulus: int = 2**32) -> Spool:
    """`with_lost` for a table of any length, in any order."""
    in_order = sorted_by(received, "send_ns") if received.is_long else received
    return in_order.with_margins(partial(with_lost, modulus=modulus), "finding lost probes")


def with_lost(received: pl.DataFrame, modulus: int = 2**32) -> pl.DataFrame:
    """Each flow's probes in order of sending, once each, with a row for each skipped number.

    A flow numbers each `stream` apart, if there is such a column. Numbers wrap at `modulus`, a power of two.
    `order_ns` places a lost probe, whose own send time is unknown.
    """
    several = [name for name in ("flow", "stream") if name in received and not is_constant(received[name])]
    step, passed, same = _steps(received, several, modulus)
    if (passed[same] <= 0).any() or (several and (~same).sum() > received.select(several).n_unique()):
        received = _in_order(received, several, modulus)
        step, passed, same = _steps(received, several, modulus)
        fresh = ~same | (step != 0) | (passed != 0)
        received, step, passed, same = received.filter(fresh), step[fresh], passed[fresh], same[fresh]
        if not fresh.all():
            copies = np.diff(np.flatnonzero(fresh), append=len(fresh)) - 1
            received = received.with_columns(extra_copies=pl.Series(copies, dtype=pl.UInt32))
    received = received.drop("stream", strict=False).with_columns(order_ns="send_ns", lost=False)
    jumps = np.flatnonzero(same & (step > 1))
    jumps = jumps[(step[jumps] < modulus // 2) & (step[jumps] <= 2 + passed[jumps] * _MAX_PACKETS_PER_NS)]
    if not len(jumps):
        return received
    skipped = np.zeros(received.height, np.int64)
    skipped[jumps] = step[jumps] - 1
    if skipped.sum() > min(_MAX_LOST_PER_RECEIVED * len(skipped), 10**7 + len(skipped)):
        skipped = np.where(skipped > _MAX_LOST_PER_RECEIVED, 0, skipped)
    row = np.repeat(np.arange(len(skipped), dtype=np.uint32), skipped + 1)
    back = (np.cumsum(skipped + 1) - 1)[row] - np.arange(len(row))  # 0 for the received
    send = received["send_ns"].to_numpy()
    spacing = np.diff(send, prepend=send[0]) // (skipped + 1)
    lost = pl.Series(back > 0)
    return received[row].with_columns(
        pl.when(~lost).then(pl.col("send_ns", "recv_ns", "^extra_copies$")),
        seq=(pl.col("seq") - pl.Series(back)) % modulus,
        order_ns=pl.Series(send[row] - back * spacing[row]),
        lost=lost,
    )


def _steps(received: pl.DataFrame, stream: list[str], modulus: int) -> tuple[Ints, Ints, Bools]:
    """Each row's step in number and in send time from the row before, and whether that is of the same stream."""

    def change(name: str) -> Ints:
        values = received[name].to_numpy()
        difference = np.zeros(len(values), values.dtype)
        np.subtract(values[1:], values[:-1], out=difference[1:])
        return difference

    same = np.ones(received.height, np.bool_)
    same[:1] = False
    for name in stream:
        same &= change(name) == 0
    return change("seq") & modulus - 1, change("send_ns"), same


def _in_order(received: pl.DataFrame, stream: list[str], modulus: int) -> pl.DataFrame:
    """By send time, as numbers restart and wrap; by number in a flow whose sender's clock was set back."""
    received = received.sort(stream, maintain_order=True) if stream else received
    step, passed, same = _steps(received, stream, modulus)
    if (passed[same] > 0).all():
        return received
    stepped = received["flow"].filter(same & (step >= 1) & (step <= _MAX_STEP) & (passed < -(10**6)))
    order = pl.col("send_ns")
    if len(stepped):
        once = (pl.col("seq").n_unique() == pl.len()).over(stream or "flow")
        order = pl.when(pl.col("flow").is_in(stepped.implode()) & once).then("seq").otherwise(order)
    return received.sort(*stream, order, "seq", maintain_order=True)
