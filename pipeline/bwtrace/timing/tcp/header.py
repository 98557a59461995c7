"""The fields of a TCP header, from the words of the `packets` table."""

import polars as pl

from bwtrace.read.captures.network import TCP

SYN, ACK = 0x02, 0x10


def has_flag(flag: int) -> pl.Expr:
    return pl.col("payload_8") & (flag << 48) != 0


IS_TCP = pl.col("protocol") == TCP
CARRIES_DATA = (pl.col("payload_size") > 0) & (pl.col("payload_captured") >= 12)
TSVAL = (pl.col("payload_16") // 2**32).cast(pl.UInt32).replace(0, None)
TSECR = (pl.col("payload_16") & 0xFFFFFFFF).cast(pl.UInt32).replace(0, None)
WINDOW_SCALE = (pl.col("payload_8") & 0xFF).cast(pl.Int8) - 1  # of a SYN; -1 if it has none
