"""What happened to each flow's packets. No model of the path is assumed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bwtrace.stages.flows.deliveries import Deliveries
from bwtrace.tables.arrays import NO_TIME, Floats
from bwtrace.tables.flow_probes import FlowProbes
from bwtrace.tables.slices import Slices

_LATER_PART = (0.55, 0.98)  # of the bytes
_BUNCHING_S = 0.05  # for which a host or a later queue may have held the first of them back


def totals(chunk: FlowProbes, seen: Deliveries) -> dict[str, NDArray[Any]]:
    """Times are the receiver's, or those of the capture where few may have one."""
    probes, flows = chunk.probes, chunk.flows
    has_time = probes["recv_ns"] != NO_TIME
    arrived = np.flatnonzero(has_time)
    recv_ns, timed, seen_ns = probes["recv_ns"][arrived], flows.among(arrived), probes["seen_ns"]
    sizes = probes.crossed_bytes * ~probes["pending"]
    missed_bytes = flows.sum(probes["missed_bytes"])
    arrivals, sightings = (
        np.array([each.min(ns, 0), each.max(ns, 0)]) for each, ns in ((timed, recv_ns), (flows, seen_ns))
    )
    has_few = (timed.counts == 0) | (missed_bytes > 0) & (np.ptp(arrivals, axis=0) < np.ptp(sightings, axis=0))
    first_ns, last_ns = np.where(has_few, sightings, arrivals)
    return {
        "number": chunk.flow,
        "sent": flows.counts,
        "packets": flows.counts - flows.sum(probes["unseen"]),
        "lost": flows.sum(probes["lost"]),
        "retransmitted": flows.sum(probes["resent"]),
        "bytes": flows.sum(sizes),
        "missed_bytes": missed_bytes,
        "first_bytes": timed.first(probes["size"][arrived].astype(np.int64), 0),
        "first_ns": first_ns,
        "last_ns": last_ns,
        "rtt_s": chunk.rtt_s,
        "tick_s": chunk.tick_s,
        "deliveries": seen.flows.counts,
        "queue_s": seen.flows.quantile(seen.delay_s, 0.95),
        "carried_bps": _carried_bps(recv_ns, 8 * np.cumsum(sizes, dtype=np.int64)[arrived], timed, seen),
    }


def _carried_bps(recv_ns: NDArray[np.int64], bits: NDArray[np.int64], flows: Slices, seen: Deliveries) -> Floats:
    """The mean rate of each flow's later part, by when a token bucket has most likely run dry."""
    if not len(bits):
        return np.zeros(len(flows))
    began, ended = flows.first(bits, 0), flows.last(bits, 0)
    first, last = (
        np.searchsorted(bits, began + (share * (ended - began)).astype(np.int64)).clip(max=len(bits) - 1)
        for share in _LATER_PART
    )
    waited_s = np.maximum(seen.flows.max(seen.delay_s, 0.0), _BUNCHING_S)
    return np.asarray(
        0.98
        * (bits[last] - bits[first])
        / (np.abs(recv_ns[last] - recv_ns[first]) / 1e9 + waited_s)
        * (flows.counts > 0)
    )
