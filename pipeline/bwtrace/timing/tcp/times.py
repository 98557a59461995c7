"""The times of a TCP sender's segments, from one capture anywhere on their path.

The end of the path is the capture itself if the receiver answers at once, and otherwise the acknowledgment.
Its start is the capture if nothing has queued before it, and otherwise the timestamp option (RFC 7323).
"""

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Ints
from bwtrace.tables.spool.spool import OWN, Spool, only
from bwtrace.timing.keys import first_among
from bwtrace.timing.lookup import in_flows, of_flow
from bwtrace.timing.tcp.clocks import TSVAL, Clocks, sender_clocks, unwrapped

ACKS, TIMESTAMPS = "acks", "tcp-timestamps"
CARRIES_DATA = (pl.col("payload_size") > 0) & (pl.col("payload_captured") >= 12)

_ACK_FLAG = 0x10 << 48  # in `payload_8`
_READ = ("flow", "time_ns", "ip_size", "payload_size", "payload_0", TSVAL.alias("tsval"))
_AT_ONCE_NS = 300_000
_LONGEST_WAIT_NS = 60 * 10**9
_FEWEST = 10


def tcp_times(packets: Spool, flows: pl.DataFrame, back: pl.DataFrame, unrouted: bool) -> Spool:
    """The segments of these flows, as probes. `back` are the other direction's flows.

    `unrouted` says that the data's TTL has not yet fallen.
    """
    answers = back.join(flows, left_on=["src_port", "dst_port"], right_on=["dst_port", "src_port"])
    is_data = in_flows(flows["flow"]) & CARRIES_DATA
    is_ack = in_flows(answers["flow"]) & (pl.col("payload_8") & _ACK_FLAG != 0)

    def own(piece: pl.DataFrame) -> pl.DataFrame:
        return only(piece.select(*_READ, pl.col("^merged$"), data=is_data, ack=is_ack), pl.col("data") | pl.col("ack"))

    data = packets.transform(own).with_margins(lambda piece: _segments(piece, answers), "reading TCP")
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
        late = _fills_a_hole(piece)
        first_copies = piece.filter(late).with_columns(recv_ns=None, lost=True)
        return pl.concat([piece.with_columns(pl.col("resent") | late), first_copies])

    kept = ("flow", "send_ns", "recv_ns", "lost", "resent", "timing", OWN, pl.col("ip_size").alias("size"))
    order = pl.coalesce("send_ns", "time_ns")
    return data.with_margins(lambda piece: timed(piece).select(*kept, order_ns=order), "timing TCP")


def _segments(packets: pl.DataFrame, answers: pl.DataFrame) -> pl.DataFrame:
    """With `resent` for a later copy of a segment, and `replaced` for an earlier."""
    data, acks = only(packets, pl.col("data")), packets.select("flow", "time_ns", "payload_0").filter(packets["ack"])
    named = _place(of_flow(acks, answers, "flow_right").to_numpy(), acks["payload_0"].to_numpy())
    seq = data["payload_0"].to_numpy() >> 32
    end = _place(data["flow"].to_numpy(), seq + data["payload_size"].to_numpy())
    rows = np.arange(data.height)
    resent = first_among(end[:0], end)[1] != rows
    replaced = (first_among(end[:0], end[::-1].copy())[1] != rows)[::-1] if resent.any() else resent
    segments = data.drop("payload_size", "payload_0", "data", "ack").with_columns(
        seq=seq.astype(np.uint32), resent=resent, replaced=replaced
    )
    return segments.with_columns(acked=_acknowledged(segments, named, acks["time_ns"], end))


def _place(flow: Ints, seq: Ints) -> Ints:
    """A sequence number and its flow, as one key."""
    return flow.astype(np.int64) << 32 | seq.astype(np.int64) & 0xFFFFFFFF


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
