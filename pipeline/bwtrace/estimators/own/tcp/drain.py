"""bwtrace's own method for both capacities from a TCP transfer that kept a queue standing."""

import numpy as np

from bwtrace.estimators.interface import Method, Vote, always
from bwtrace.estimators.own.crossing import fastest_crossing_bps, kept_up_bps
from bwtrace.estimators.own.tcp.link import NARROWER
from bwtrace.estimators.own.tcp.port import FEWEST_SPANS
from bwtrace.estimators.own.tcp.queue import surely_busy
from bwtrace.estimators.own.tcp.sharing import allowing_for_radio, drain
from bwtrace.runtime.once import once
from bwtrace.stages.passages import Passages
from bwtrace.tables.answer import Estimate, bounds
from bwtrace.tables.reason import because


@once
def capacities(seen: Passages) -> list[Estimate]:
    """The narrow link's and the tight link's. A link before the queue's may be narrower, and one after it may have
    spaced the segments anew."""
    capacity, sharing = drain(seen)
    capacity = allowing_for_radio(seen, capacity) if capacity.value_bps else capacity
    tight = capacity.but(metric="tight_capacity")
    if sharing != "one queue" or not (capacity.value_bps and capacity.low_bps):
        return [capacity, tight]
    least_bps, most_bps = _reached_queue_bps(seen, capacity.value_bps)
    least_bps = max(least_bps, kept_up_bps(seen), fastest_crossing_bps(seen, seen.precision.wait_s))
    if least_bps > NARROWER * capacity.value_bps and most_bps > NARROWER * capacity.value_bps:
        return [capacity.but(low_bps=min(least_bps, capacity.low_bps)), tight]
    low_bps = min(least_bps, most_bps, capacity.low_bps)
    if most_bps < NARROWER * capacity.value_bps:
        why = because("spread_by_several_links")
        narrow = bounds("capacity", min(low_bps, kept_up_bps(seen)), capacity.high_bps, why)
    else:
        narrow = capacity.but(low_bps=low_bps).also(why := because("too_smooth"))
    return [narrow, bounds("tight_capacity", capacity.low_bps, None, why)]


def _reached_queue_bps(seen: Passages, capacity_bps: float) -> tuple[float, float]:
    """Limits on how fast the densest spans reached the queue, from how much other traffic came between their segments.

    The upper one holds only if they were sent clearly faster still.
    """
    spans = surely_busy(seen, 1)
    waited = spans.pace - 1 / capacity_bps  # on average, the load times the pace at which they came
    load = np.sum(waited * spans.bits) / max(spans.in_s.sum(), 1e-9)
    if len(waited) < FEWEST_SPANS or load <= 0:
        return 0.0, np.inf
    pace_in = (spans.in_s + seen.precision.tick_s) / spans.bits
    order = np.argsort(pace_in, kind="stable")
    count = np.unique(np.geomspace(FEWEST_SPANS, len(order), 8).astype(np.int64))
    mean, square, sent = (np.cumsum(each[order])[count - 1] / count for each in (waited, waited**2, pace_in))
    # A few spans may all have missed the other traffic, so their scatter is not taken for less than it would be.
    least_variance = load * seen.packet_bits / np.mean(spans.bits) / capacity_bps**2
    error = 2.5 * np.sqrt(np.maximum(square - mean**2, least_variance) / count)
    slowest, fastest = (mean + error) / load, (mean - error) / load
    return 1 / max(slowest.min(), 1e-15), 1 / np.max(fastest, where=fastest > sent / NARROWER, initial=1e-15)


DRAIN = Method(
    "drain",
    metrics=("capacity", "tight_capacity"),
    needs="a TCP transfer with send times",
    applies=lambda evidence: evidence.is_transfer,
    run=lambda evidence: capacities(evidence.passages),
    misleads="a policer keeps no queue, so any queue that stood is another link's",
    vote=Vote(0, always),
)
