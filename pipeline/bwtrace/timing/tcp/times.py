"""The times of a TCP sender's segments, from one capture anywhere on their path.

The end of the path is the capture itself if the receiver answers at once, and otherwise the acknowledgment.
Its start is the capture if little has queued before it, and otherwise the timestamp option (RFC 7323).
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Bools, Ints
from bwtrace.tables.spool.frames import stacked
from bwtrace.tables.spool.spool import OWN, Spool, piece_rows
from bwtrace.tables.units import format_time
from bwtrace.timing.tcp.clocks import Clocks, queued_before_capture, sender_clocks
from bwtrace.timing.tcp.fates import NONE, Fates, fates
from bwtrace.timing.tcp.header import TSVAL
from bwtrace.timing.tcp.ledger import Segments, by_row, conversations, ledger
from bwtrace.timing.tcp.offset import on_one_clock
from bwtrace.timing.tcp.round_trips import echoes, handshake_ns, to_sender_ns
from bwtrace.timing.tcp.windows import offered_scales, window_scales, window_shares

ACKS, TIMESTAMPS = "acks", "tcp-timestamps"

_AT_ONCE_NS = 300_000
_FEWEST = 10
_HEAD = 1 / 5  # of a piece: the packets that tell where the capture was taken


class Place(NamedTuple):
    """Where the capture lies on the path."""

    before_receiver: bool  # so that ACKs tell the arrivals
    at_sender: bool  # so that the capture tells the departures
    to_sender_ns: int  # and back
    rtt_ns: int | None


def tcp_times(
    packets: Spool, flows: pl.DataFrame, back: pl.DataFrame, unrouted: bool, leaving: bool, warnings: list[str]
) -> Spool:
    """The segments of these flows, as probes. `back` are the other direction's flows.

    `unrouted` says that the data's TTL has not yet fallen, and `leaving` that the ACKs' has.
    """
    replies = back.select(reply="flow", src_port="dst_port", dst_port="src_port")
    pairs = flows.join(replies, on=["src_port", "dst_port"], how="left").select("flow", "reply")
    both, ahead_ns = on_one_clock(packets.transform(lambda piece: conversations(piece, pairs)), leaving)
    if ahead_ns:
        warnings.append(
            f"{flows['src'][0]} → {flows['dst'][0]}: the two directions were stamped by clocks that are "
            f"{format_time(abs(ahead_ns) / 1e9)} apart, which is removed"
        )
    head = both.slice(0, piece_rows(_HEAD))
    echoed = echoes(head)
    clocks = sender_clocks(
        both, lambda piece: piece.select("flow", "time_ns", tsval=TSVAL).filter(~piece["ack"]), echoed
    )
    place = _place(head, clocks, to_sender_ns(echoed), unrouted, leaving)
    scales = window_scales(stacked(both.map(offered_scales)))
    return both.with_margins(lambda piece: _probes(piece, place, clocks, scales), "timing TCP")


def _place(head: pl.DataFrame, clocks: Clocks | None, to_sender: int | None, unrouted: bool, leaving: bool) -> Place:
    segments, acks = ledger(head)
    found = fates(segments, acks)
    timed = found.ack != NONE
    wait = acks.time_ns[found.ack[timed]] - segments.time_ns[timed]
    # Where all round trips are very short, only the sender's side sees the packets that are lost.
    sees_losses = unrouted and found.replaced.sum() > _FEWEST + 2 * found.missed.sum()
    before = len(wait) >= _FEWEST and bool(leaving or sees_losses or np.quantile(wait, 0.05) > _AT_ONCE_NS)
    data = head.filter("data").select("flow", "time_ns", tsval=TSVAL)
    at_sender = before and (not queued_before_capture(data, clocks, wait, unrouted) if clocks else unrouted)
    handshake = handshake_ns(head)
    parts = None if to_sender is None else to_sender + (int(wait.min()) if len(wait) else 0)
    return Place(before, at_sender, to_sender or 0, min(filter(None, (handshake, parts)), default=None))


def _probes(packets: pl.DataFrame, place: Place, clocks: Clocks | None, scales: Ints) -> pl.DataFrame:
    """Without the segments that were still on their way when the capture or their connection ended."""
    data = packets.select("flow", "time_ns", OWN, pl.col("^merged$"), size="ip_size", tsval=TSVAL).filter(
        packets["data"]
    )
    segments, acks = ledger(packets)
    found, stamped = fates(segments, acks, place.rtt_ns), None if place.at_sender else clocks
    sent = (
        data["time_ns"] if place.at_sender else stamped.send_ns(data) if stamped else data["time_ns"].clear(data.height)
    )
    left_ns = (sent - (0 if place.at_sender else place.to_sender_ns)).fill_null(data["time_ns"]).to_numpy()
    shares = window_shares(segments, acks, scales if sent.count() else scales[-1:], left_ns[segments.row])
    if place.before_receiver:
        ack = by_row(segments, found.ack)
        arrival = pl.when(pl.Series(ack != NONE)).then(pl.Series(np.append(acks.time_ns, 0)[ack]))
    else:
        arrival = pl.when(~pl.col("merged")).then("time_ns") if "merged" in data else pl.when(True).then("time_ns")
    probes = data.select(
        "flow",
        "size",
        OWN,
        send_ns=sent,
        recv_ns=arrival,
        lost=by_row(segments, found.replaced & place.before_receiver),
        resent=by_row(segments, found.resent),
        window_share=pl.Series(by_row(segments, shares), dtype=pl.Float32, nan_to_null=True),
        base_rtt_ns=pl.lit(place.rtt_ns, pl.Int64),
        timing=pl.lit(ACKS if place.at_sender else TIMESTAMPS if clocks else "none", pl.Categorical),
        order_ns=sent.fill_null(data["time_ns"]),
    )
    known = by_row(segments, found.covered | found.replaced | found.resent | (not place.before_receiver))
    if (found.ahead != NONE).any():
        return _with_holes(probes, known, segments, found)
    return probes if known.all() else probes.filter(known)


def _with_holes(probes: pl.DataFrame, known: Bools, segments: Segments, found: Fates) -> pl.DataFrame:
    """A late segment was sent before the one that overtook it. A lost one mostly ended a burst, so it is put right
    after the last that came before its hole."""
    order, overtaken = probes["order_ns"].to_numpy(writable=True), (found.ahead != NONE) & ~found.missed
    late = segments.row[overtaken]
    order[late] = np.minimum(order[late], order[segments.row[found.ahead[overtaken]]] - 1)
    ahead = found.ahead[found.missed]
    before = ahead - (segments.connection[ahead - 1] == segments.connection[ahead]) * (ahead > 0)
    first_copies = probes[segments.row[before]].with_columns(
        probes["size"][segments.row[found.missed]], recv_ns=pl.lit(None, pl.Int64), lost=True, resent=False
    )
    return pl.concat([probes.with_columns(order_ns=order).filter(known), first_copies])
