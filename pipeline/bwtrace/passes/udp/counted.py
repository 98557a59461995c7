"""Probes from one capture of flows whose senders number their packets."""

from functools import partial

import numpy as np
import polars as pl

from bwtrace.passes.udp.rtp import with_send_times
from bwtrace.passes.udp.traffic import Traffic
from bwtrace.read.numbered import with_lost
from bwtrace.tables.arrays import Ints
from bwtrace.tables.frames import OWN
from bwtrace.tables.schemas import FLOW
from bwtrace.tables.slices import Slices
from bwtrace.tables.spool.spool import Spool
from bwtrace.tables.wrapping import shortest
from bwtrace.timing.lookup import only_flows
from bwtrace.timing.udp import PROTOCOLS, RTP

_MOST_LEAP, _MOST_SPEED_UP = 1000, 10


def counted_probes(datagrams: Spool, traffic: Traffic, wanted: pl.Series) -> list[Spool]:
    """Of the `wanted` flows. Each part has one `timing`."""
    parts = []
    for name, _, counter in PROTOCOLS:
        if counter and len(flows := traffic.of(name).filter(traffic.of(name).is_in(wanted.implode()))):
            rows = datagrams.transform(lambda piece, flows=flows, read=counter.read: read(only_flows(piece, flows)))  # type: ignore[misc]
            for timing, timed in with_send_times(rows, traffic.heads) if name == RTP.name else [("none", rows)]:
                parts.append(timed.with_margins(partial(_probes, timing, 8 * counter.seq.size), "finding lost packets"))
    return [part for part in parts if part.height]


def _probes(timing: str, bits: int, packets: pl.DataFrame) -> pl.DataFrame:
    """In the order of their numbers, with a row for each that is missing."""
    order, streams, turn = _in_turn(packets, bits)
    kept = (*FLOW, "flow", "seq", "traffic", "has_data", OWN, "^due_ns$")
    rows = packets.select(*kept, size="ip_size", recv_ns="time_ns")
    rows = rows[order].with_columns(stream=pl.Series(streams.spread(np.arange(len(streams)))).set_sorted(), turn=turn)
    # `with_lost` goes by send times. The earliest that each can have arrived serves for those, and copies share one.
    earliest = rows.select(pl.col("recv_ns").cum_min(reverse=True).over("stream")).to_series().to_numpy()
    copies = Slices.of_firsts(streams.is_first | (turn != np.roll(turn, 1)))
    found = with_lost(rows.with_columns(send_ns=copies.spread(earliest[copies.starts]) + turn * 100), 2**bits)
    due = pl.col("due_ns") if "due_ns" in found else pl.lit(None, pl.Int64)
    found = found.with_columns(send_ns=pl.when(~pl.col("lost")).then(due), timing=pl.lit(timing, pl.Categorical))
    return found.with_columns(order_ns=pl.col("order_ns") - pl.col("turn") * 100).drop("turn", "due_ns", strict=False)


def _in_turn(packets: pl.DataFrame, bits: int) -> tuple[Ints, Slices, Ints]:
    """The rows by stream and then by number; those streams; and each row's number, counted on where it wraps.

    Numbers that leap by far more than the stream sends in that time were set anew, and begin another stream.
    """
    key = packets["flow"].cast(pl.UInt64) * 2**32 + packets["stream"]
    order = key.to_frame("key").with_row_index().sort("key", maintain_order=True)["index"].to_numpy().astype(np.int64)
    seq, time_ns = (column.to_numpy()[order] for column in packets["seq", "time_ns"])
    streams = Slices.of_runs(key.to_numpy()[order])
    step, gap_ns = shortest(seq - np.roll(seq, 1), bits), time_ns - np.roll(time_ns, 1)
    usual_ns = (streams.last(time_ns, 0) - streams.first(time_ns, 0)) / (streams.counts - 1).clip(1)
    begins = streams.is_first | (np.abs(step) > _MOST_LEAP + _MOST_SPEED_UP * gap_ns / streams.spread(usual_ns.clip(1)))
    streams = Slices.of_firsts(begins)
    turn = streams.running_sum(step * ~begins)
    lowest = streams.min(turn, 0)
    apart = np.cumsum(spans := streams.max(turn, 0) - lowest + 1) - spans - lowest
    by_turn = np.argsort(turn + streams.spread(apart), kind="stable")
    return order[by_turn], streams, turn[by_turn]
