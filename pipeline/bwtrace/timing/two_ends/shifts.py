"""Finds by how much a firewall between two captures shifted each connection's sequence numbers."""

import polars as pl

from bwtrace.timing.tcp.header import ACK_NUMBER, ACKNOWLEDGES, SEQ_NUMBER

CONNECTION = pl.coalesce("^connection$", "flow")

# What a firewall mostly leaves as it was.
_MARKS = (
    pl.when(pl.col("payload_16") > 0).then(pl.col("payload_16").hash()),
    pl.when(pl.col("ip_id") > 0).then(pl.struct("ip_id", "payload_size", "src_port", "dst_port").hash()),
)
_FEWEST, _FIRST = 3, 32  # packets
_RANDOM = 2**24  # two packets of one connection with the same mark lie closer than this


def marked(one_in: int, with_starts: bool, packets: pl.DataFrame) -> pl.DataFrame:
    """The same share of any capture's packets, and perhaps each connection's first."""
    is_first = pl.int_range(pl.len()).over("connection") < _FIRST if with_starts else pl.lit(False)
    rows = packets.lazy().filter(ACKNOWLEDGES)
    marks = (
        rows.select(mark=mark, connection=CONNECTION, seq=SEQ_NUMBER, ack=ACK_NUMBER).drop_nulls() for mark in _MARKS
    )
    return pl.concat(each.filter((pl.col("mark") % one_in == 0) | is_first) for each in marks).collect()


def shifts(ours: pl.DataFrame, theirs: pl.DataFrame) -> pl.DataFrame:
    """From the `marked` packets of two captures: what to add to `seq` and `ack` of each `connection` in the second."""
    pairs = theirs.lazy().unique("mark", keep="first").join(ours.lazy().unique("mark", keep="first"), on="mark")
    apart = ((pl.col(f"{name}_right") + 2**32 - pl.col(name)).mod(2**32).alias(name) for name in ("seq", "ack"))
    votes, count = pairs.group_by("connection", *apart).len(), pl.col("len")
    is_random = pl.any_horizontal(pl.col("seq", "ack").is_between(_RANDOM, 2**32 - _RANDOM))
    won = votes.filter(count >= _FEWEST, count == count.max().over("connection"), is_random)
    return won.sort("seq", "ack").unique("connection", keep="first").collect()


def shifted(found: pl.DataFrame, packets: pl.DataFrame) -> pl.DataFrame:
    own = packets.select(connection=CONNECTION).join(found, on="connection", how="left", maintain_order="left")
    seq, ack = (pl.lit(own[name].fill_null(0)) for name in ("seq", "ack"))
    numbers = (SEQ_NUMBER + seq) % 2**32 * 2**32 + (ACK_NUMBER + ack * ACKNOWLEDGES) % 2**32
    return packets.with_columns(numbers)
