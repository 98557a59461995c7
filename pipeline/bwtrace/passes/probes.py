"""Traces to probes: picks where the send times come from."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

from bwtrace.passes.flows.others import add_probes
from bwtrace.passes.flows.store import FlowStore
from bwtrace.passes.flows.two_ends import with_connections
from bwtrace.passes.one_end.capture import captured_probes, might_be_leaving
from bwtrace.passes.one_end.expiring import with_replies
from bwtrace.passes.paths import TimedPath, split_paths
from bwtrace.passes.qlogs import are_qlogs, qlog_probes
from bwtrace.passes.repairs.captures import merged_at_one_end, untangled, untranslated, wire_segments
from bwtrace.passes.repairs.clocks import turned_round
from bwtrace.passes.repairs.joining import ip_packets, joined_tables
from bwtrace.passes.selecting import in_period, with_port
from bwtrace.passes.two_ends import matched_probes, unmatched_transfer
from bwtrace.passes.udp.offload import as_on_the_wire
from bwtrace.passes.udp.rtp import streams
from bwtrace.passes.udp.traffic import Traffic, traffic_of, with_answers
from bwtrace.read.formats import Trace
from bwtrace.tables.errors import InputError, NothingSelectedError
from bwtrace.tables.frames import stacked
from bwtrace.tables.spool.spool import Spool, piece_rows
from bwtrace.timing.one_end.faults import fault_of_capture
from bwtrace.timing.selection import EVERYTHING, Selection


class Timing(NamedTuple):
    """What a trace's packets were timed as. The paths are made when they are first asked for."""

    store: FlowStore
    paths: Callable[[], list[TimedPath]]
    parts: list[Spool]  # the probes of the flows that are not yet in the store
    is_mended: bool  # the paths have those flows' probes too, on better clocks
    wanted: Selection  # with the other names of the trace's flows


def timed_paths(
    received: list[Trace], sent: list[Trace], warnings: list[str], wanted: Selection = EVERYTHING
) -> list[TimedPath]:
    """`received` are parts of one trace, and so are `sent`."""
    paths = _timing(received, sent, wanted, warnings).paths()
    if not paths and wanted != EVERYTHING:
        raise NothingSelectedError(received[0].name)
    return paths


def timed_flows(
    received: list[Trace], sent: list[Trace], warnings: list[str], wanted: Selection
) -> tuple[FlowStore, Callable[[], list[TimedPath]]]:
    """All the flows, and what gives the `timed_paths`."""
    store, paths, parts, is_mended, wanted = _timing(received, sent, wanted, warnings)
    paths = cache(paths)
    add_probes(store, [path.probes for path in paths()] if is_mended else [], parts, wanted)
    if not store.probes and wanted != EVERYTHING and not paths():
        raise NothingSelectedError(received[0].name)
    return store, paths


def _timing(received: list[Trace], sent: list[Trace], wanted: Selection, warnings: list[str]) -> Timing:
    if not (tables := [trace for trace in received + sent if trace.holds == "probes"]):
        return _of_captures(received, sent, wanted, warnings)
    if not (of_quic := are_qlogs(received + sent)) and (sent or len(tables) < len(received)):
        raise InputError(tables[0].name, "has its own send times, and cannot be combined with a capture")
    probes = qlog_probes(received, sent, warnings) if of_quic else joined_tables(tables)
    parts = [turned_round(in_period(wanted, with_port(wanted, probes), "recv_ns"), warnings)]
    assumed = any(trace.size_is_assumed for trace in tables)
    paths = [replace(path, size_is_assumed=assumed) for path in split_paths(parts, wanted, warnings)]
    return Timing(FlowStore(), lambda: paths, parts, True, wanted)


def _of_captures(received: list[Trace], sent: list[Trace], wanted: Selection, warnings: list[str]) -> Timing:
    for trace in received + sent:
        for drops in trace.drops:
            where = f" on {drops.name}" if drops.name else ""
            warnings.append(f"{trace.name}: the capturing kernel dropped {drops.packets:,} packets{where}")
    captures = [ip_packets(traces, warnings) for traces in (received, sent) if traces]
    (packets, *at_sender), former = zip(*map(untranslated, wire_segments(*captures)), strict=True)
    wanted = wanted.through(*(trace.carriers for trace in received + sent), *former)
    packets, ends = untangled(with_port(wanted, packets), warnings)
    store, traffic, parts = FlowStore(), traffic_of(in_period(wanted, packets, "time_ns")), list[Spool]()
    packets_in_period, store.streams = traffic.packets, partial(streams, traffic)
    if at_sender:
        sender, sender_ends = untangled(at_sender[0], warnings)
        if sender_ends or ends:
            name = (sent if sender_ends else received)[0].name
            raise InputError(name, "holds the packets of both ends; analyse it alone, without --sent")
        parts = _of_both_ends(traffic_of(with_replies(sender)), traffic, sent[0].name, received[0].name, warnings)
        if parts:
            return Timing(store, lambda: _paths(received + sent, packets, parts, wanted, warnings), parts, True, wanted)
    if ends:
        parts = matched_probes(ends.sent, in_period(wanted, ends.received, "time_ns"), warnings, directed=True)
    rtcp = stacked(trace.rtcp for trace in received if trace.rtcp is not None)
    captured = captured_probes(traffic, rtcp, wanted, store, warnings, leaving=bool(received[0].before_path))
    return Timing(
        store,
        lambda: _paths(received, packets_in_period, parts + captured.for_paths(), wanted, warnings),
        parts + captured.stamped + captured.plain,
        bool(parts or captured.stamped),
        wanted,
    )


def _of_both_ends(sent: Traffic, received: Traffic, name: str, other_name: str, warnings: list[str]) -> list[Spool]:
    """Nothing if the sender's capture cannot be used."""
    ours, theirs = as_on_the_wire(sent, received) or (sent.packets, received.packets)
    if merged_at_one_end(theirs, ours):
        warnings.append(
            f"{name}: is not used, as offload merged the UDP datagrams in one of the captures; turn it off "
            "with `ethtool -K eth0 gro off tx-udp-segmentation off`"
        )
        return []
    # A NAT may have changed the port, and the sender's clock differs, so matching selects its packets.
    parts = matched_probes(
        with_answers(sent._replace(packets=with_connections(ours))), with_connections(theirs), warnings
    )
    if not any(part.height for part in parts):
        warnings.append(f"{name}: shares no packet with {other_name}, so it is not used")
    elif unmatched_transfer(ours, theirs, parts):
        warnings.append(f"{name}: shares none of the main transfer's data with {other_name}, so it is not used")
        return []
    return [part for part in parts if part.height]


def _paths(
    captures: list[Trace], packets: Spool, parts: list[Spool], wanted: Selection, warnings: list[str]
) -> list[TimedPath]:
    """The receiver's `captures` come first."""
    paths, first = split_paths(parts, wanted, warnings, captures), captures[0]
    if paths and paths[0].timing == "stamp" and might_be_leaving(packets, paths[0].probes):
        warnings.append(
            f"{first.name}: the probes passed no router and met no queue; if this was captured at the "
            "sender, the answer is not about the path"
        )
    if not paths and packets.height and wanted == EVERYTHING:
        warnings.append(f"{first.name}: has only multicast and other chatter; --src or --dst shows it anyway")
    head = packets.slice(0, piece_rows())
    return [
        replace(path, hindrance=first.before_path or fault_of_capture(head, path.src, path.dst, path.timing))
        for path in paths
    ]
