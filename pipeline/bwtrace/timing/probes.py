"""Traces to probes: picks where the send times come from."""

from itertools import pairwise

import polars as pl

from bwtrace.read.formats import Trace
from bwtrace.tables.errors import InputError
from bwtrace.timing.copies import untangled
from bwtrace.timing.one_capture import captured_probes, might_be_leaving
from bwtrace.timing.paths import TimedPath, split_paths
from bwtrace.timing.replies import with_replies
from bwtrace.timing.segments import wire_segments
from bwtrace.timing.selection import EVERYTHING, Selection
from bwtrace.timing.two_captures import matched_probes

_FLOW = ["src", "dst", "protocol", "src_port", "dst_port"]


def timed_paths(
    received: list[Trace], sent: list[Trace], warnings: list[str], wanted: Selection = EVERYTHING
) -> list[TimedPath]:
    """`received` are parts of one trace, and so are `sent`."""
    tables = [trace for trace in received + sent if trace.holds == "probes"]
    if tables and (sent or len(tables) < len(received)):
        raise InputError(tables[0].name, "has its own send times, and cannot be combined with a capture")
    if tables:
        probes = wanted.period(wanted.ports(_joined_tables(tables)), "recv_ns")
        paths = split_paths([wanted.paths(probes)], warnings)
    else:
        paths = _captured_paths(received, sent, wanted, warnings)
    if not paths and wanted != EVERYTHING:
        raise InputError(received[0].name, "has no packets from the hosts, port and time asked for")
    return paths


def _captured_paths(
    received: list[Trace], sent: list[Trace], wanted: Selection, warnings: list[str]
) -> list[TimedPath]:
    for trace in received + sent:
        if trace.dropped:
            warnings.append(f"{trace.name}: the capturing kernel dropped {trace.dropped:,} packets")
    captures = [_ip_packets(traces, warnings) for traces in (received, sent) if traces]
    packets, *at_sender = wire_segments(*captures)
    packets, ends = untangled(wanted.ports(packets), warnings)
    parts = []
    if at_sender:
        sender, sender_ends = untangled(at_sender[0], warnings)
        if sender_ends or ends:
            name = (sent if sender_ends else received)[0].name
            raise InputError(name, "holds the packets of both ends; analyse it alone, without --sent")
        # A NAT may have changed the port, and the sender's clock differs, so matching selects its packets.
        parts = matched_probes(with_replies(sender), wanted.period(packets, "time_ns"), warnings)
        if not any(part.height for part in parts):
            warnings.append(f"{sent[0].name}: shares no packet with {received[0].name}, so it is not used")
            parts = []
    if not parts:
        if ends:
            parts = matched_probes(ends.sent, wanted.period(ends.received, "time_ns"), warnings, directed=True)
        packets = wanted.period(packets, "time_ns")
        parts += captured_probes(packets, wanted, warnings)
    dropped = sum(trace.dropped for trace in received)
    paths = split_paths([wanted.paths(part) for part in parts if part.height], warnings, dropped)
    if paths and paths[0].timing == "stamp" and might_be_leaving(packets, paths[0].probes):
        warnings.append(
            f"{received[0].name}: the probes passed no router and met no queue; if this was captured at the "
            "sender, the answer is not about the path"
        )
    return paths


def _joined_tables(tables: list[Trace]) -> pl.DataFrame:
    parts, flows = [], 0
    for trace in tables:  # each file numbered its own flows
        parts.append(trace.table.with_columns(pl.col("flow") + flows))
        flows += trace.table["flow"].n_unique()
    return pl.concat(parts, how="diagonal_relaxed")


def _ip_packets(traces: list[Trace], warnings: list[str]) -> pl.DataFrame:
    parts = [trace.table.drop_nulls(["time_ns", "ip_size"]) for trace in traces]
    packets = parts[0] if len(parts) == 1 else _joined_captures(parts)
    if packets.is_empty():
        warnings.append(f"{traces[0].name}: has no IP packets with a capture time")
    return packets if packets["time_ns"].is_sorted() else packets.sort("time_ns", maintain_order=True)


def _joined_captures(parts: list[pl.DataFrame]) -> pl.DataFrame:
    """In order of time, with flows numbered across them, and once each where snapshots overlap."""
    spans = {k: (part["time_ns"].min(), part["time_ns"].max()) for k, part in enumerate(parts) if part.height}
    order = sorted(spans, key=lambda k: spans[k]) or [0]
    own = [parts[k].select("flow", *_FLOW).unique("flow").sort("flow") for k in order]
    flows = pl.concat(own).select(_FLOW).unique(maintain_order=True).with_row_index("number")
    renumbered = []
    for place, (k, known) in enumerate(zip(order, own, strict=True)):
        known = known.join(flows, on=_FLOW, nulls_equal=True)
        number = pl.col("flow").replace_strict(known["flow"], known["number"], return_dtype=pl.UInt32)
        renumbered.append(parts[k].with_columns(number, part=pl.lit(place, pl.UInt32)))
    packets = pl.concat(renumbered)
    if any(spans[later][0] <= spans[earlier][1] for earlier, later in pairwise(order)):  # type: ignore[operator]
        same = pl.struct("time_ns", "flow", "ip_id", "ttl", "payload_0", "payload_8").hash()
        packets = packets.filter(pl.col("part") == pl.col("part").first().over(same))
    return packets
