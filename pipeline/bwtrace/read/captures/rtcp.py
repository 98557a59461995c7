"""Keeps the whole of the few datagrams that may hold RTCP's transport-wide feedback."""

import numpy as np
import polars as pl

from bwtrace.read.captures.frames import Frames
from bwtrace.read.captures.network import Headers
from bwtrace.tables.arrays import NO_TIME, Bytes

_FEEDBACK_STARTS = b"\x8f\xcd", b"\xaf\xcd"  # without and with padding


def rtcp_datagrams(data: Bytes, frames: Frames, headers: Headers) -> pl.DataFrame | None:
    """Each one's `row` among the frames, `time_ns`, `payload_size`, and the `payload` that was captured."""
    if not headers.rtcp_at.any():
        return None
    row = np.flatnonzero((headers.rtcp_at > 0) & (frames.time_ns != NO_TIME))
    start, size = headers.rtcp_at[row].astype(np.int64), headers.payload_size[row]
    length = np.minimum(size, frames.start[row] + frames.captured[row] - start)
    at = np.repeat(start - (np.cumsum(length) - length), length) + np.arange(length.sum())
    kept = pl.DataFrame({"row": np.repeat(row, length), "payload": data[at]}).group_by("row", maintain_order=True).all()
    kept = kept.with_columns(pl.col("payload").cast(pl.Binary), time_ns=frames.time_ns[row], payload_size=size)
    kept = kept.filter(pl.any_horizontal(pl.col("payload").bin.contains(first) for first in _FEEDBACK_STARTS))
    return kept if kept.height else None
