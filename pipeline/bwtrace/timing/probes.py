"""Traces to probes: picks where the send times come from."""

import polars as pl

from bwtrace.read.formats import Trace
from bwtrace.tables.errors import InputError
from bwtrace.timing.paths import TimedPath, split_paths
from bwtrace.timing.replies import expiring_probes, with_replies
from bwtrace.timing.stamped import stamped_probes
from bwtrace.timing.two_captures import matched_probes


def timed_paths(received: list[Trace], sent: list[Trace], warnings: list[str]) -> list[TimedPath]:
    """`received` are parts of one trace, and so are `sent`."""
    tables = [trace for trace in received + sent if trace.holds == "probes"]
    if tables and (sent or len(tables) < len(received)):
        raise InputError(tables[0].name, "has its own send times, and cannot be combined with a capture")
    if tables:
        return split_paths([trace.table for trace in tables], warnings)
    packets = _ip_packets(received, warnings)
    if sent:
        probes = matched_probes(with_replies(_ip_packets(sent, warnings)), packets, warnings)
        if any(part.height for part in probes):
            return split_paths(probes, warnings)
        warnings.append(f"{sent[0].name}: shares no packet with {received[0].name}, so it is not used")
    expiring = expiring_probes(with_replies(packets))
    stamped = [expiring] if expiring.height else []
    stamped += stamped_probes(_without(packets, stamped))
    return split_paths([*stamped, _untimed(_without(packets, stamped))], warnings)


def _ip_packets(traces: list[Trace], warnings: list[str]) -> pl.DataFrame:
    packets = pl.concat(trace.table for trace in traces).drop_nulls(["time_ns", "ip_size"])
    if packets.is_empty():
        warnings.append(f"{traces[0].name}: has no IP packets with a capture time")
    if len(traces) > 1:  # each file numbered its own flows
        key = pl.struct("src", "dst", "protocol", "src_port", "dst_port")
        packets = packets.with_columns(flow=pl.int_range(pl.len(), dtype=pl.UInt32).first().over(key).rank("dense") - 1)
    return packets if packets["time_ns"].is_sorted() else packets.sort("time_ns", maintain_order=True)


def _without(packets: pl.DataFrame, probes: list[pl.DataFrame]) -> pl.DataFrame:
    """The packets of other paths."""
    for part in probes:
        packets = packets.join(part.select("src", "dst").unique(), on=["src", "dst"], how="anti", maintain_order="left")
    return packets


def _untimed(packets: pl.DataFrame) -> pl.DataFrame:
    return packets.select(
        "src",
        "dst",
        "flow",
        "protocol",
        seq=pl.int_range(pl.len()).over("flow"),
        size="ip_size",
        send_ns=pl.lit(None, pl.Int64),
        recv_ns="time_ns",
        order_ns="time_ns",
        lost=False,
        timing=pl.lit("none"),
    )
