"""Holds a transfer against the other flows of its capture, which may be the traffic between its segments."""

import numpy as np

from bwtrace.estimators.own.gap_modes import SAME_RATE, Mode
from bwtrace.estimators.own.tcp.link import FASTER
from bwtrace.estimators.own.tcp.queue import held_up
from bwtrace.stages.jitter import RESOLVED
from bwtrace.stages.passages import Arrivals, Passages

_MAX_SEGMENTS = 5000  # from the first that waited
_ON_TIME, _MOST = 0.1, 3 / 4  # of a gap; and of the gaps


def with_other_flows(seen: Passages, own_bps: float) -> Mode | None:
    """The faster link that this flow left back to back with all others, or with one, if their arrivals show that."""
    first = int(held_up(seen).argmax())
    part = slice(first, first + _MAX_SEGMENTS)
    own = Arrivals(seen.recv_ns[part], np.diff(seen.bits, prepend=0)[part])
    during = ((each.recv_ns > own.recv_ns[0]) & (each.recv_ns < own.recv_ns[-1]) for each in seen.others)
    others = [Arrivals(*(c[at] for c in each)) for each, at in zip(seen.others, during, strict=True) if at.any()]
    tried = [others, *([each] for each in others)] if len(others) > 1 else [others] * len(others)
    links = (_back_to_back(seen, own, first, group) for group in tried)
    return next((link for link in links if link and link.rate_bps > FASTER * own_bps), None)


def _back_to_back(seen: Passages, own: Arrivals, first: int, others: list[Arrivals]) -> Mode | None:
    recv_ns, bits = (np.concatenate(column) for column in zip(own, *others, strict=True))
    order = np.argsort(recv_ns, kind="stable")
    following = np.searchsorted(own.recv_ns, recv_ns[order][1:]).clip(max=len(own.bits) - 1)
    in_queue = held_up(seen)[first + following]
    gap_s, later = np.diff(recv_ns[order])[in_queue] / 1e9, order[1:][in_queue]
    rate_bps, is_other = float(bits[later].sum() / max(gap_s.sum(), 1e-9)), later >= len(own.bits)
    if not is_other.any() or seen.packet_bits < 2 * RESOLVED * seen.precision.blur_s * rate_bps:
        return None
    on_time = np.abs(gap_s - bits[later] / rate_bps) < _ON_TIME * gap_s + seen.precision.blur_s
    is_one_link = min(on_time.mean(), on_time[is_other].mean()) > _MOST
    return Mode(rate_bps, SAME_RATE / 4, int(on_time.sum())) if is_one_link else None
