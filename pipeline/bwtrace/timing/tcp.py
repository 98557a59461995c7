"""The times of a TCP sender's segments, from one capture anywhere on their path.

The end of the path is the capture itself if the receiver answers at once, and otherwise the acknowledgment.
Its start is the capture if nothing has queued before it, and otherwise the timestamp option (RFC 7323).
"""

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Ints
from bwtrace.tables.schemas import HOSTS
from bwtrace.tables.spool import OWN, Spool, only, per_group
from bwtrace.timing.keys import first_among
from bwtrace.timing.lookup import of_flow
from bwtrace.timing.tcp_clocks import TSVAL, Clocks, sender_clocks, unwrapped

ACKS, TIMESTAMPS = "acks", "tcp-timestamps"

_ACK_FLAG = 0x10 << 48  # in `payload_8`
_WORKING = ("seq", "tsval", "resent", "replaced", "acked")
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
            return piece.with_columns(recv_ns="acked", lost="replaced")
        unmerged = pl.when(~pl.col("merged")).then("time_ns") if "merged" in piece else pl.col("time_ns")
        piece = piece.with_columns(recv_ns=unmerged, lost=False)
        return pl.concat([piece, piece.filter(_fills_a_hole(piece)).with_columns(recv_ns=None, lost=True)])

    return data.with_margins(lambda piece: timed(piece).drop(_WORKING), "timing TCP")


def _segments(data: pl.DataFrame, back: pl.DataFrame) -> pl.DataFrame:
    """With `resent` for a later copy of a segment, and `replaced` for an earlier."""
    seq = data["payload_0"].to_numpy() >> 32
    end = _place(data["flow"].to_numpy(), seq + data["payload_size"].to_numpy())
    rows = np.arange(data.height)
    resent = first_among(end[:0], end)[1] != rows
    replaced = (first_among(end[:0], end[::-1].copy())[1] != rows)[::-1] if resent.any() else resent
    kept = (*HOSTS, "flow", "protocol", "time_ns", "ip_size", pl.col("^merged$"), OWN)
    segments = data.select(*kept, tsval=TSVAL).with_columns(seq=seq.astype(np.uint32), resent=resent, replaced=replaced)
    return segments.with_columns(acked=_acknowledged(segments, *_acks(data, back), end))


def _place(flow: Ints, seq: Ints) -> Ints:
    """A sequence number and its flow, as one key."""
    return flow.astype(np.int64) << 32 | seq.astype(np.int64) & 0xFFFFFFFF


def _acks(data: pl.DataFrame, back: pl.DataFrame) -> tuple[Ints, pl.Series]:
    """The place that each ACK names, and its time."""
    ours, theirs = (per_group(rows, ["flow"], pl.first("src_port", "dst_port")) for rows in (data, back))
    answers = theirs.join(ours, left_on=["src_port", "dst_port"], right_on=["dst_port", "src_port"])
    acks = back.select("time_ns", "payload_0", "payload_8", flow=of_flow(back, answers, "flow_right"))
    acks = only(acks, (pl.col("payload_8") & _ACK_FLAG != 0) & pl.col("flow").is_not_null())
    return _place(acks["flow"].to_numpy(), acks["payload_0"].to_numpy()), acks["time_ns"]


def _met_no_queue(data: pl.DataFrame, clocks: Clocks) -> bool:
    """Whether no segment was long on its way to the capture."""
    delay = (data["time_ns"] - clocks.send_ns(data)).drop_nulls().to_numpy()
    drift = 1e-4 * np.ptp(data["time_ns"].to_numpy())
    return bool(np.quantile(delay, 0.95) < 2 * clocks.tick_ns + _AT_ONCE_NS + drift)


def _acknowledged(segments: pl.DataFrame, named: Ints, times: pl.Series, end: Ints) -> pl.Series:
    """When an ACK named each segment's end; null if it may have waited for a retransmission (Karn's rule)."""
    rows = segments.with_columns(acked=times.append(times.clear(1)).gather(first_among(end, named)[0]))
    usable = (pl.col("acked") - pl.col("time_ns")).is_between(0, _LONGEST_WAIT_NS)
    if rows["resent"].any():
        usable &= (pl.col("acked") < pl.when("resent").then("time_ns").backward_fill().over("flow")).fill_null(True)
    return rows.select(pl.when(usable).then("acked")).to_series()


def _fills_a_hole(data: pl.DataFrame) -> pl.Series:
    """Segments that first came after higher ones which were not sent later: an earlier copy was lost."""
    rows = data.select("flow", "resent", "send_ns", seq=unwrapped(pl.col("seq")))
    late = pl.col("seq") < pl.col("seq").cum_max().over("flow")
    if not rows.select(late.any()).item():
        return pl.repeat(False, rows.height, eager=True)
    overtaken = (pl.col("send_ns") < pl.col("send_ns").cum_max().over("flow")).fill_null(False)
    return rows.select(late & ~overtaken & ~pl.col("resent")).to_series()
