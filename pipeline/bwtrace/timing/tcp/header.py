"""The fields of a TCP header, from the words of the `packets` table."""

from typing import Any

import numpy as np
import polars as pl

from bwtrace.read.captures.network import TCP
from bwtrace.runtime.compiled import helper

FIN, SYN, RST, ACK = 0x01, 0x02, 0x04, 0x10
# These take the place of flags that are not kept.
MERGED = 0x80  # by offload
TWICE = 0x20  # its SACK block lies within a second one, and so reports a copy

IS_TCP = pl.col("protocol") == TCP
CARRIES_DATA = (pl.col("payload_size") > 0) & (pl.col("payload_captured") >= 12)
ACKNOWLEDGES = IS_TCP & (pl.col("payload_8") // 2**48 & ACK > 0)
HAS_DATA = pl.coalesce("^has_data$", ~IS_TCP | (pl.col("payload_size") > 0))
SEQ_NUMBER, ACK_NUMBER = pl.col("payload_0") // 2**32, pl.col("payload_0") % 2**32
HEADER_BYTES = pl.col("payload_8") // 2**60 * 4
TSVAL = (pl.col("payload_16") // 2**32).cast(pl.UInt32).replace(0, None)

# A packet as the kernels keep it. A stamp or a SACK block that it lacks is 0.
HEADER = np.dtype(
    [
        ("time_ns", np.int64),
        *((name, np.uint32) for name in ("leg", "seq", "ack", "tsval", "tsecr", "left", "right")),
        ("window", np.float32),  # in bytes, unless its scale is not known
        ("data", np.uint32),  # bytes
        ("overhead", np.uint16),  # the rest of the IP packet
        ("flags", np.uint8),
        ("signals", np.uint8),  # of a segment with data
    ]
)
Records = Any  # an array of records. Kernels read their fields as attributes.


@helper
def ahead_of(later: int, earlier: int) -> int:
    """The difference between two 32-bit counters, in a kernel."""
    return int(np.int64(np.int32(np.int64(later) - np.int64(earlier))))
