"""What the sender's capture adds about TCP when the receiver's gives the arrivals."""

import numpy as np
import polars as pl

from bwtrace.read.captures.network import TCP
from bwtrace.tables.schemas import FLOW
from bwtrace.tables.spool.frames import stacked
from bwtrace.tables.spool.spool import Spool, piece_rows
from bwtrace.timing.tcp.clocks import queued_before_capture, sender_clocks
from bwtrace.timing.tcp.header import IS_TCP, SYN, TSVAL, has_flag
from bwtrace.timing.tcp.ledger import by_row, conversations, ledger
from bwtrace.timing.tcp.times import TIMESTAMPS
from bwtrace.timing.tcp.windows import offered_scales, window_scales, window_shares


def with_windows(packets: Spool) -> Spool:
    """The packets with `window_share` and `tsval`, if any are TCP's."""
    if not packets.any(IS_TCP):
        return packets
    totals = packets.grouped(["flow"], pl.col(FLOW).first(), pl.col("payload_size").cast(pl.Int64).sum())
    flows = totals.group_by("flow").agg(pl.col(FLOW).first(), pl.sum("payload_size")).filter(protocol=TCP)
    back = flows.select("payload_size", src="dst", dst="src", src_port="dst_port", dst_port="src_port", reply="flow")
    pairs = flows.join(back, on=["src", "dst", "src_port", "dst_port"])
    pairs = pairs.filter(pl.col("payload_size") > pl.col("payload_size_right")).select("flow", "reply")
    opening = packets.where(IS_TCP & has_flag(SYN))
    scales = window_scales(stacked(opening.map(lambda piece: offered_scales(conversations(piece, pairs)))))

    def annotated(piece: pl.DataFrame) -> pl.DataFrame:
        both = conversations(piece.with_row_index("position"), pairs)
        segments, acks = ledger(both)
        shares = np.full(piece.height, np.nan, np.float32)
        own = by_row(segments, window_shares(segments, acks, scales, segments.time_ns))
        shares[both["position"].filter(both["data"]).to_numpy()] = own
        return piece.with_columns(window_share=pl.Series(shares, nan_to_null=True), tsval=pl.when(IS_TCP).then(TSVAL))

    return packets.with_margins(annotated, "reading TCP")


def from_first_queue(probes: Spool) -> Spool:
    """One path's probes with the timestamps for send times, if the sender's capture lies behind its own queue."""
    stamped = probes.view(lambda piece: piece.with_columns(time_ns="send_ns"))
    head = stamped.slice(0, piece_rows(1 / 5))
    delays = (head["recv_ns"] - head["send_ns"]).drop_nulls().to_numpy()
    clocks = sender_clocks(stamped)
    if not (clocks and len(delays) and queued_before_capture(head, clocks, delays, unrouted=True)):
        return probes

    def restamped(piece: pl.DataFrame) -> pl.DataFrame:
        sent = clocks.send_ns(piece).fill_null(piece["send_ns"])
        return piece.with_columns(send_ns=sent, order_ns=sent, timing=pl.lit(TIMESTAMPS, pl.Categorical)).drop(
            "time_ns"
        )

    return stamped.transform(restamped)
