"""What TCP's numbers in the sender's capture add to the matching: copies, and what either capture lacks."""

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Bools
from bwtrace.tables.slices import Slices
from bwtrace.timing.tcp.fates import compare_copies
from bwtrace.timing.tcp.header import IS_TCP, SEQ_NUMBER
from bwtrace.timing.tcp.ledger import APART, difference
from bwtrace.timing.tcp.missed import REPAIR_NS, holes, missed_payload, with_headers
from bwtrace.timing.two_ends.shifts import CONNECTION

_COLUMNS = CONNECTION, SEQ_NUMBER, "time_ns", "payload_size", "ip_size"


def of_segments(sent: pl.DataFrame, arrived: Bools) -> pl.DataFrame | None:
    """For each packet, `resent`, `missed_bytes`, `uncaptured` and `pending`; or None if none has data of TCP's.

    If no copy of a segment is seen to arrive, the last one is `uncaptured`, or else still `pending`.
    """
    is_data = sent.select((IS_TCP & (pl.col("payload_size") > 0)).fill_null(False)).to_series()
    if not is_data.any():
        return None
    data = sent.select(*_COLUMNS, pl.row_index()).filter(is_data).cast(pl.Int64).sort(pl.nth(0), maintain_order=True)
    connection, seq, time_ns, payload, size, row = (column.to_numpy() for column in data)
    legs, came = Slices.of_runs(connection), arrived[row]
    start = np.cumsum(np.where(legs.is_first, APART, difference(seq, np.roll(seq, 1)).astype(np.int64)))
    by_number, (needless, resent, replaced) = np.argsort(start, kind="stable"), np.zeros((3, len(row)), np.bool_)
    compare_copies(start, start + payload, by_number, needless, resent, replaced)
    passed, left, right = holes(start, start + payload, by_number)
    filled = right <= legs.last(start, 0)[legs.part_of(passed)]
    missed = missed_payload(passed[filled], (right - left)[filled], time_ns, legs, np.ones(len(legs), np.bool_))
    # What a connection lacks only at its end may have been lost, and never sent again.
    copies, any_came = Slices.of_runs(start[by_number]), np.empty_like(came)
    any_came[by_number] = copies.spread(copies.max(came[by_number], False))
    is_lacking, last_ns = ~any_came & ~replaced, legs.spread(legs.max(time_ns * came, 0))
    flight = sent["flight_bytes"].to_numpy()[row] if "flight_bytes" in sent else 0
    acked = legs.spread(legs.max((np.maximum.accumulate(start + payload) - flight) * (flight > 0), 0))
    is_sure = is_lacking & np.where(acked, start < acked, time_ns + REPAIR_NS < last_ns)
    was_passed = legs.spread(legs.sum(is_sure) > 0) & (time_ns < last_ns)
    found = {
        "resent": resent,
        "missed_bytes": with_headers(missed, payload, size - payload, legs).astype(np.uint32),
        "uncaptured": is_lacking & was_passed,
        "pending": is_lacking & ~was_passed,
    }
    return pl.DataFrame(
        pl.zeros(sent.height, (own := pl.Series(name, values)).dtype, eager=True).alias(name).scatter(row, own)
        for name, values in found.items()
    )
