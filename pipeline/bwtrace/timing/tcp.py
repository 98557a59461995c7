"""The times of a TCP sender's segments, from one capture anywhere on their path.

The end of the path is the capture itself if the receiver answers at once, and otherwise the acknowledgment.
Its start is the capture if nothing has queued before it, and otherwise the timestamp option (RFC 7323).
"""

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Ints

ACKS, TIMESTAMPS = "acks", "tcp-timestamps"

_SEQ = pl.col("payload_0") // 2**32
_ACK_FLAG = 0x10 << 48  # in `payload_8`
_TSVAL = (pl.col("payload_16") // 2**32).cast(pl.Int64)
_TICKS_NS = np.array([10**3, 10**6, 2 * 10**6, 4 * 10**6, 10**7, 10**8])  # of the systems in use
_AT_ONCE_NS = 300_000
_LONGEST_WAIT_NS = 60 * 10**9
_FEWEST = 10


def tcp_times(data: pl.DataFrame, back: pl.DataFrame, unrouted: bool) -> pl.DataFrame:
    """One direction's segments with `send_ns`, `recv_ns`, `lost` and `timing`.

    `back` are the other direction's packets. `unrouted` says that the data's TTL has not yet fallen.
    """
    data = data.with_columns(end=pl.col("flow").cast(pl.UInt64) * 2**32 + (_SEQ + pl.col("payload_size")) % 2**32)
    acked, stamped = _acknowledged(data, back), _stamped(data)
    wait = (acked - data["time_ns"]).drop_nulls().to_numpy()
    upstream = len(wait) >= _FEWEST and np.quantile(wait, 0.05) > _AT_ONCE_NS
    if upstream:
        data = data.with_columns(recv_ns=acked, lost=~pl.col("end").is_last_distinct())
        if stamped[1] if stamped else unrouted:
            return data.with_columns(send_ns="time_ns", timing=pl.lit(ACKS, pl.Categorical))
    else:
        unmerged = pl.when(~pl.col("merged")).then("time_ns") if "merged" in data else pl.col("time_ns")
        data = data.with_columns(recv_ns=unmerged, lost=False)
    data = data.with_columns(
        send_ns=stamped[0] if stamped else pl.lit(None, pl.Int64),
        timing=pl.lit(TIMESTAMPS if stamped else "none", pl.Categorical),
    )
    if upstream:
        return data
    return pl.concat([data, data.filter(_fills_a_hole(data)).with_columns(recv_ns=None, lost=True)])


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


def _unwrapped(counter: pl.Expr) -> pl.Expr:
    """A 32-bit counter's advance since its flow's first packet."""
    return ((counter.cast(pl.Int64).diff().fill_null(0) + 2**31) % 2**32 - 2**31).cum_sum().over("flow")


def _stamped(data: pl.DataFrame) -> tuple[pl.Series, bool] | None:
    """Send times on the capture's clock, and whether no segment was long on its way to the capture."""
    if data.height < _FEWEST or data.select((_TSVAL == 0).mean()).item() > 0.1:
        return None
    rows = data.select("flow", "time_ns", tsval=pl.when(_TSVAL != 0).then(_TSVAL))
    rows = rows.with_columns(
        ticks=_unwrapped(pl.col("tsval").forward_fill()) if rows["tsval"].has_nulls() else _unwrapped(pl.col("tsval"))
    )
    spans = rows.group_by("flow").agg(pl.col("time_ns", "ticks").max() - pl.col("time_ns", "ticks").min())
    if spans["ticks"].sum() < _FEWEST or not spans["time_ns"].sum():
        return None
    misfit = np.abs(np.log(_TICKS_NS * float(spans["ticks"].sum()) / float(spans["time_ns"].sum())))
    if misfit.min() > 0.25:
        return None
    tick = int(_TICKS_NS[misfit.argmin()])
    # Each connection's clock starts anywhere, so its least delayed segment is taken to have met no queue.
    late = pl.col("time_ns") - pl.col("ticks") * tick
    sent = rows.select(pl.col("ticks") * tick + late.min().over("flow") // tick * tick).to_series()
    delay: Ints = (rows["time_ns"] - sent).to_numpy()
    drift = 1e-4 * np.ptp(rows["time_ns"].to_numpy())
    return sent, bool(np.quantile(delay, 0.95) < 2 * tick + _AT_ONCE_NS + drift)


def _fills_a_hole(data: pl.DataFrame) -> pl.Series:
    """Segments that first came after higher ones which were not sent later: an earlier copy was lost."""
    rows = data.select("flow", "end", "send_ns", seq=_unwrapped(_SEQ))
    late = pl.col("seq") < pl.col("seq").cum_max().over("flow")
    if not rows.select(late.any()).item():
        return pl.repeat(False, rows.height, eager=True)
    overtaken = (pl.col("send_ns") < pl.col("send_ns").cum_max().over("flow")).fill_null(False)
    return rows.select(late & ~overtaken & pl.col("end").is_first_distinct()).to_series()
