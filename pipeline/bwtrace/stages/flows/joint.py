"""The deliveries of flows that share a queue. Each counts the bits of all their packets that went before it."""

import numpy as np

from bwtrace.stages.flows.deliveries import HOSTS_JITTER_S, Deliveries
from bwtrace.tables.arrays import NO_TIME, Bools, Floats
from bwtrace.tables.slices import Slices
from bwtrace.timing.tcp.header import Records

_APART_S = 1e3  # longer than any delay


def jointly(records: Records, links: Slices, tick_s: Floats) -> tuple[Deliveries, Slices]:
    """With the flows of each link. A link's records are flow after flow, and `tick_s` is by flow.

    One queue keeps the order in which the capture saw its packets. Each link's times lie after those of the one before.
    """
    seen_ns, size = records["seen_ns"].copy(), records["size"].copy()
    began_ns = links.min(seen_ns, 0)
    span_ns = links.max(seen_ns, 0) - began_ns + round(_APART_S * 1e9)
    shift_ns, bits = links.spread(np.cumsum(span_ns) - span_ns - began_ns), np.empty(len(records))
    order = np.argsort(seen_ns + shift_ns, kind="stable")
    bits[order] = 8 * np.cumsum((size + records["missed_bytes"])[order], dtype=np.int64)
    row = np.flatnonzero(records["recv_ns"] != NO_TIME)
    timed, flow = links.among(row), records["flow"][row]
    flows = Slices(np.union1d(Slices.of_runs(flow).edges, timed.edges))
    recv_s, delay_s = (records["recv_ns"][row] + shift_ns[row]) / 1e9, records["delay_s"][row].astype(np.float64)
    each = 8.0 * flows.max(size[row], 0), tick_s[flow[flows.starts]], np.zeros(len(flows), np.bool_)
    seen = Deliveries(recv_s, delay_s, bits[row], flows, *each, _kept_busy(recv_s, delay_s))
    return seen, Slices(np.searchsorted(flows.edges, timed.edges))


def _kept_busy(recv_s: Floats, delay_s: Floats) -> Bools:
    """Whether some packet was waiting all the time from each delivery's predecessor to it."""
    order, period = np.argsort(came_s := recv_s - delay_s, kind="stable"), np.empty(len(recv_s), np.int32)
    period[order] = np.cumsum(came_s[order] + HOSTS_JITTER_S > np.roll(np.maximum.accumulate(recv_s[order]), 1))
    return np.asarray(period == np.roll(period, 1))
