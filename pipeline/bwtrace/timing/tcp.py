"""The times of a TCP sender's segments, from one capture anywhere on their path.

The end of the path is the capture itself if the receiver answers at once, and otherwise the acknowledgment.
Its start is the capture if nothing has queued before it, and otherwise the timestamp option (RFC 7323).
"""

import numpy as np
import polars as pl

from bwtrace.tables.schemas import HOSTS
from bwtrace.tables.spool import OWN, Spool, only
from bwtrace.timing.tcp_clocks import TSVAL, Clocks, sender_clocks, unwrapped

ACKS, TIMESTAMPS = "acks", "tcp-timestamps"

_SEQ = pl.col("payload_0") // 2**32
_ACK_FLAG = 0x10 << 48  # in `payload_8`
_WORKING = ("end", "seq", "tsval", "acked")
_AT_ONCE_NS = 300_000
_LONGEST_WAIT_NS = 60 * 10**9
_FEWEST = 10


def tcp_times(packets: Spool, is_data: pl.Expr, is_back: pl.Expr, unrouted: bool) -> Spool:
    """One direction's segments with `send_ns`, `recv_ns`, `lost` and `timing`.

    `is_back` marks the other direction's packets. `unrouted` says that the data's TTL has not yet fallen.
    """
    data = packets.with_margins(lambda piece: _segments(only(piece, is_data), piece.filter(is_back)), "reading TCP")
    clocks = sender_clocks(data)
    sample = data.sample()
    wait = (sample["acked"] - sample["time_ns"]).drop_nulls().to_numpy()
    upstream = len(wait) >= _FEWEST and np.quantile(wait, 0.05) > _AT_ONCE_NS
    on_time = upstream and (_met_no_queue(sample, clocks) if clocks else unrouted)
    timing = pl.lit(ACKS if on_time else TIMESTAMPS if clocks else "none", pl.Categorical)

    def timed(piece: pl.DataFrame) -> pl.DataFrame:
        sent = pl.col("time_ns") if on_time else clocks.send_ns(piece) if clocks else pl.lit(None, pl.Int64)
        piece = piece.with_columns(send_ns=sent, timing=timing)
        if upstream:
            return piece.with_columns(recv_ns="acked", lost=~pl.col("end").is_last_distinct())
        unmerged = pl.when(~pl.col("merged")).then("time_ns") if "merged" in piece else pl.col("time_ns")
        piece = piece.with_columns(recv_ns=unmerged, lost=False)
        return pl.concat([piece, piece.filter(_fills_a_hole(piece)).with_columns(recv_ns=None, lost=True)])

    return data.with_margins(lambda piece: timed(piece).drop(_WORKING), "timing TCP")


def _segments(data: pl.DataFrame, back: pl.DataFrame) -> pl.DataFrame:
    data = data.with_columns(end=pl.col("flow").cast(pl.UInt64) * 2**32 + (_SEQ + pl.col("payload_size")) % 2**32)
    kept = (*HOSTS, "flow", "protocol", "time_ns", "ip_size", pl.col("^merged$"), OWN, "end")
    return data.select(*kept, seq=_SEQ.cast(pl.UInt32), tsval=TSVAL, acked=_acknowledged(data, back))


def _met_no_queue(data: pl.DataFrame, clocks: Clocks) -> bool:
    """Whether no segment was long on its way to the capture."""
    delay = (data["time_ns"] - clocks.send_ns(data)).drop_nulls().to_numpy()
    drift = 1e-4 * np.ptp(data["time_ns"].to_numpy())
    return bool(np.quantile(delay, 0.95) < 2 * clocks.tick_ns + _AT_ONCE_NS + drift)


def _acknowledged(data: pl.DataFrame, back: pl.DataFrame) -> pl.Series:
    """When an ACK named each segment's end; null if it may have waited for a retransmission (Karn's rule)."""
    flows = data.select("flow", src_port="dst_port", dst_port="src_port").unique("flow")
    acks = (
        back.lazy()
        .filter(pl.col("payload_8") & _ACK_FLAG != 0)
        .select("src_port", "dst_port", "payload_0", acked="time_ns")
        .join(flows.lazy(), on=["src_port", "dst_port"])
        .group_by(end=pl.col("flow").cast(pl.UInt64) * 2**32 + pl.col("payload_0") % 2**32)
        .agg(pl.col("acked").min())
        .collect()
    )
    rows = data.select("flow", "end", "time_ns").join(acks, on="end", how="left", maintain_order="left")
    usable = (pl.col("acked") - pl.col("time_ns")).is_between(0, _LONGEST_WAIT_NS)
    resent = ~rows["end"].is_first_distinct()
    if resent.any():
        rows = rows.with_columns(resent_ns=pl.when(resent).then("time_ns"))
        usable &= (pl.col("acked") < pl.col("resent_ns").backward_fill().over("flow")).fill_null(True)
    return rows.select(pl.when(usable).then("acked")).to_series()


def _fills_a_hole(data: pl.DataFrame) -> pl.Series:
    """Segments that first came after higher ones which were not sent later: an earlier copy was lost."""
    rows = data.select("flow", "end", "send_ns", seq=unwrapped(pl.col("seq")))
    late = pl.col("seq") < pl.col("seq").cum_max().over("flow")
    if not rows.select(late.any()).item():
        return pl.repeat(False, rows.height, eager=True)
    overtaken = (pl.col("send_ns") < pl.col("send_ns").cum_max().over("flow")).fill_null(False)
    return rows.select(late & ~overtaken & pl.col("end").is_first_distinct()).to_series()
