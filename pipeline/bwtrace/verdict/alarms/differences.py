"""What changed between two measurements of a path. A figure has changed only if its two intervals do not meet."""

import math
from typing import Literal, NamedTuple

from bwtrace.tables.answer import HEADLINES
from bwtrace.timing.tcp.times import ACKS, TIMESTAMPS
from bwtrace.timing.udp.rtp import RTP_CLOCK
from bwtrace.verdict.alarms.measurement import Measurement, Quantity
from bwtrace.verdict.alarms.readings import EVENT_COUNTS
from bwtrace.verdict.alarms.spread import counted_share

Shift = Literal["higher", "lower", "different", "appeared", "gone", "none", "unknown"]
CHANGES = ("higher", "lower", "different")  # one event more or less may be chance

_SLIGHT = 0.05  # of a delay, on each side
# On each side of a delay: the hosts' own jitter, a coarse clock's tick, and a delayed ACK that only one end sees.
_JITTER_S, _TICK_S, _OTHER_TIMING_S = 0.0005, 0.005, 0.02
_COARSE = (ACKS, TIMESTAMPS, RTP_CLOCK)
_QUEUES, _BUSY = {"fifo", "shaper", "fair"}, {"link", "rivals"}


class Difference(NamedTuple):
    figure: str  # a headline's metric, or a reading
    before: Quantity | str | None
    after: Quantity | str | None
    shift: Shift


def differences(before: Measurement, after: Measurement) -> list[Difference]:
    both = before, after
    figures = [
        *(_of_quantities(metric, *(_rate(path, metric) for path in both)) for metric in HEADLINES),
        _of_quantities("throughput_bps", *(_spread(path, "throughput", "_bps") for path in both)),
        *map(_of_quantities, ("rtt_s", "queue_s", "p95_rtt_s"), _delays(before, after), _delays(after, before)),
        _of_quantities("loss", _loss(before, after), _loss(after, before)),
    ]
    has_moved = any(each.shift in CHANGES for each in figures)
    return [
        *figures,
        *(_of_kinds(name, before[name], after[name], has_moved) for name in ("bottleneck", "cause")),
        *(_of_events(name, before[name], after[name]) for name in EVENT_COUNTS.values()),
    ]


def _rate(path: Measurement, metric: str) -> Quantity:
    """The available bandwidth is a mean, which may or may not count the time of an outage."""
    rate = path.rate(metric)
    if metric != "available" or not (rate.low and path["outage_s"] and path["duration_s"]):
        return rate
    return rate._replace(low=rate.low * max(1 - path["outage_s"] / path["duration_s"], 0.0))


def _spread(path: Measurement, name: str, unit: str) -> Quantity:
    return Quantity(*(path[f"{name}{part}{unit}"] for part in ("", "_low", "_high")))


def _loss(path: Measurement, other: Measurement) -> Quantity:
    """A trace without losses may just have missed a clump like the other's."""
    if (loss := path["loss"]) is None or path["loss_clump"] is None:
        return Quantity(loss)
    clump = path["loss_clump"] if loss else other["loss_clump"] or 1.0
    return Quantity(loss, *counted_share(loss, path["packets"], clump))


def _delays(path: Measurement, other: Measurement) -> tuple[Quantity, Quantity, Quantity]:
    """The least round trip, the delay that load added, and the round trip under load.

    A queue that stands all through a trace is counted in the first and missed by the second.
    """
    jitter_s = _JITTER_S if path["timing"] == other["timing"] else _OTHER_TIMING_S
    blur_s = max(jitter_s, _TICK_S * (path["timing"] in _COARSE))
    least_s, (queue_s, low_s, high_s) = path["rtt_s"], _spread(path, "queue", "_s")
    stood_s = _may_have_stood_s(path, other)
    least, queue, loaded = Quantity(least_s), Quantity(queue_s), Quantity(path["p95_rtt_s"])
    if least_s is not None and path["packets"]:  # the least of few packets may itself have waited
        waited_s = 2 * (path["median_queue_s"] or 0) / math.sqrt(path["packets"])
        least = _blurred(least_s, least_s - max(stood_s, waited_s), least_s, jitter_s)
    if queue_s is not None and low_s is not None and high_s is not None:
        queue = _blurred(queue_s, low_s, high_s + stood_s, blur_s)
        if loaded.value is not None:
            loaded = _blurred(loaded.value, loaded.value - queue_s + low_s, loaded.value - queue_s + high_s, blur_s)
    return least, queue, loaded


def _may_have_stood_s(path: Measurement, other: Measurement) -> float:
    """The longest queue that never drained in one trace, as far as the other shows that the path can hold one."""
    held_s = other["queue_high_s"] or other["queue_s"] or 0.0
    if path["rtt_s"] is None or other["rtt_s"] is None:
        return held_s if path["rtt_s"] is None and path["cause"] in _BUSY else 0.0
    return float(min(max(path["rtt_s"] - other["rtt_s"], 0.0), held_s))


def _blurred(delay_s: float, low_s: float, high_s: float, blur_s: float) -> Quantity:
    return Quantity(delay_s, max((1 - _SLIGHT) * low_s - blur_s, 0.0), (1 + _SLIGHT) * high_s + blur_s)


def _of_quantities(figure: str, before: Quantity, after: Quantity) -> Difference:
    if after.least > before.most or after.most < before.least:
        return Difference(figure, before, after, "higher" if after.least > before.most else "lower")
    is_bounded = None not in (before.low, before.high, after.low, after.high)
    return Difference(figure, before, after, "none" if is_bounded else "unknown")


def _of_kinds(figure: str, before: str | None, after: str | None, has_moved: bool) -> Difference:
    """Kinds have no intervals, so two that one path may show by turns differ only if some figure has moved too."""
    kinds = {before, after}
    is_doubtful = len(kinds) > 1 and not has_moved and any(kinds <= alike for alike in (_QUEUES, _BUSY))
    if is_doubtful or not kinds.isdisjoint((None, "unknown")):
        return Difference(figure, before, after, "unknown")
    return Difference(figure, before, after, "none" if before == after else "different")


def _of_events(figure: str, before: int | None, after: int | None) -> Difference:
    shift: Shift = "none" if bool(before) == bool(after) else "appeared" if after else "gone"
    return Difference(figure, Quantity(before), Quantity(after), "unknown" if None in (before, after) else shift)
