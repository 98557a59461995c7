"""One of many flows, as the kinds of bottleneck see a path."""

import numpy as np

from bwtrace.stages.flows.deliveries import Deliveries
from bwtrace.stages.passages import Passages, Precision
from bwtrace.tables.arrays import NO_TIME, Ints
from bwtrace.tables.flow_probes import FlowProbes, ProbeFields
from bwtrace.tables.result import Coalescence


def passages_of(chunk: FlowProbes, seen: Deliveries, delivered: Ints, flow: int) -> Passages:
    """`delivered` are the rows of `seen` among the probes. Without send times, no queue is assumed."""
    probes = ProbeFields(chunk.probes.records[slice(*chunk.flows.edges[flow : flow + 2])])
    own = slice(*seen.flows.edges[flow : flow + 2])
    row, delay_s, time_ns = delivered[own] - chunk.flows.edges[flow], seen.delay_s[own], probes["send_ns"]
    if not len(row):
        row, time_ns = np.flatnonzero(probes["recv_ns"] != NO_TIME), probes["seen_ns"]
        delay_s = np.zeros(len(row))
    time_ns = np.maximum.accumulate(np.where(time_ns == NO_TIME, time_ns[row[:1]].sum(), time_ns))
    time_s, size_bits, lost = (time_ns - time_ns[0]) / 1e9, 8.0 * probes["size"], probes["lost"]
    bits = probes.crossed_bits.astype(np.float64)
    return Passages(
        row=row,
        send_s=time_s[row],
        delay_s=delay_s,
        recv_ns=probes["recv_ns"][row],
        size_bits=size_bits[row],
        bits=bits[row],
        sent_bits=(bits + np.cumsum(size_bits * lost))[row],
        loss_s=time_s[lost],
        loss_bits=bits[lost],
        ping_s=np.full(len(row), np.nan),
        packet_bits=float(seen.packet_bits[flow]),
        trains=(row[:0], row[:0]),
        longest_train_bits=0.0,
        adaptive=True,
        rtt_s=float(np.nan_to_num(chunk.rtt_s[flow])),
        others=(),
        stated=Precision(float(chunk.tick_s[flow]), 0.0, Coalescence(False), False, bool(chunk.by_acks[flow])),
        missed=float(8 * probes["missed_bytes"].sum() / max(bits[-1], 1)),
    )
