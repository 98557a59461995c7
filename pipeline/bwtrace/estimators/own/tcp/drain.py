"""bwtrace's own method for the capacity from a TCP transfer that kept a queue standing.

- If the queue drained at one rate however fast the sender was, the transfer had the link to itself.
- Otherwise other packets came between its segments, and a peak among the gaps is the link's rate.

A radio sends its batches faster than it can keep up, a fair queue gives an even share to each of several flows, and
a narrower link may lie before the queue. Where the trace cannot rule these out, the answer spans both readings.
"""

from typing import Literal, NamedTuple

import numpy as np

from bwtrace.estimators.interface import Method, once
from bwtrace.estimators.own.crossing import fastest_crossing_bps
from bwtrace.estimators.own.gap_modes import Mode
from bwtrace.estimators.own.tcp import gaps
from bwtrace.estimators.own.tcp.queue import (
    FEWEST_SPANS,
    LONG_RUN,
    RUN,
    PaceLine,
    even_pace,
    line,
    port,
    standing,
    surely_busy,
)
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, bounds, estimate

Sharing = Literal["alone", "one queue", "fair", "batches", "unknown"]

_RATE_ERROR = 0.005  # links keep their rate only so well
_NO_LOAD, _SOME_LOAD = 0.067, 0.1
_SURE, _VAGUE = 0.03, 0.15  # errors of a load
_FASTER = 1.06  # segments of other sizes move an even rate by less
_SIGNIFICANT = 2.5  # standard errors
_NARROWER = 0.9


class Drain(NamedTuple):
    capacity: Estimate  # of the link at which the queue stood
    sharing: Sharing = "unknown"


@once
def drain(evidence: PathEvidence) -> Drain:
    if len(standing(evidence, 1).bits) < FEWEST_SPANS:
        return _only_limit(evidence, "the transfer kept no queue standing")
    lines = [each for segments in (RUN, 1, LONG_RUN) if (each := line(evidence, surely_busy(evidence, segments)))]
    lines = [each for each in lines if each.load_error < _VAGUE] or lines
    if even := even_pace(evidence):
        return _of_even_rate(evidence, Mode(1 / even[0], even[1] / 2, 0), lines)
    if lines and _is_flat(lines[0]):
        return _of_own_queue(evidence)
    return _of_shared_queue(evidence, lines[0] if lines else None)


def _is_flat(fitted: PaceLine) -> bool:
    return abs(fitted.load) < _NO_LOAD and fitted.load + 2 * fitted.load_error < _VAGUE


def _of_shared_queue(evidence: PathEvidence, fitted: PaceLine | None) -> Drain:
    """Traffic that comes in bursts, as other TCP flows do, bends the line. So only a sure line overrules a peak."""
    found = gaps.gap_peaks(evidence)
    mode = gaps.agreeing(found.single + found.runs, fitted) if fitted else None
    if not fitted or fitted.load_error > _SURE or fitted.pace_error > gaps.SCATTER * fitted.pace:
        mode = found.lasting or mode or found.base_of_multiples
    mode = mode or gaps.blurred_peak(evidence)
    if not mode or gaps.bunched(evidence, mode):
        return _only_limit(evidence, "a queue stood, but its gaps show no one link's rate")
    if mode != found.lasting and (packets := found.packets_in(mode)) > 1:
        reason = "a faster link spaced the segments anew, so their gaps show the queue's rate only to a whole packet"
        low, high = (mode.rate_bps * packets / (packets + k) for k in (1, -1))
        return Drain(bounds("capacity", max(low, kept_up_bps(evidence)), high * (1 + gaps.SAME), reason))
    if mode not in found.single:  # a coarse clock blends the runs with and without another flow's packet
        run_s = RUN * evidence.deliveries.segment_bits / mode.rate_bps
        mode = mode._replace(error=max(mode.error, 1.3 * evidence.deliveries.recv_tick_s / run_s))
    return Drain(_capacity(mode), "one queue")


def _of_even_rate(evidence: PathEvidence, even: Mode, lines: list[PaceLine]) -> Drain:
    """Even traffic in the same queue, and flows that are always waiting at a fair one, also leave an even rate."""
    found = gaps.gap_peaks(evidence)
    # Over spans this long a sender follows its ACKs, which can only make the line steeper.
    flat = any(_is_flat(each) for each in (*lines, line(evidence, standing(evidence, LONG_RUN))) if each)
    lasting, fitted = found.lasting, min(lines, key=lambda each: each.load_error, default=None)
    faster = lasting and lasting.rate_bps > _FASTER * even.rate_bps
    if lasting and faster and (not flat or gaps.gained_for_good(evidence, lasting, 1 / even.rate_bps)):
        return Drain(_capacity(lasting), "fair" if flat else "one queue")
    if flat:
        usual = max(found.runs, key=lambda each: each.gaps, default=None)
        return _unless_share(evidence, Drain(_capacity(even), "alone"), usual)
    if fitted and fitted.load > _SOME_LOAD + 2 * fitted.load_error:
        beyond = [each for each in found.single if each.rate_bps > _FASTER * even.rate_bps]
        if shared := gaps.agreeing(beyond, fitted):
            return Drain(_capacity(shared), "one queue")
    reason = "the queue drained evenly, at the link's rate or at what even traffic left of it"
    return Drain(bounds("capacity", _capacity(even).low_bps, None, reason))


def _of_own_queue(evidence: PathEvidence) -> Drain:
    """The rate out did not follow the sender. Whole packets between the segments tell a fair queue."""
    lasting, single = gaps.gap_peaks(evidence).lasting, standing(evidence, 1)
    if not lasting or gaps.bunched(evidence, lasting):
        return _only_limit(evidence, "the link served the transfer in turns, which do not show its rate")
    others = (single.out_s * lasting.rate_bps - single.bits) / evidence.deliveries.segment_bits
    if abs(others.sum()) < gaps.SAME * single.bits.sum() / evidence.deliveries.segment_bits:
        return _unless_share(evidence, Drain(_capacity(lasting), "alone"), lasting)
    others = others[others > 0.1]
    if len(others) and np.mean(np.abs(others - others.round()) < 0.1) > 1 / 2:
        return _unless_share(evidence, Drain(_capacity(lasting), "fair"), lasting)
    long_runs = np.mean(np.abs(standing(evidence, RUN).pace * lasting.rate_bps - 1) < gaps.SAME) > 1 / 2
    reason = "the link paused between runs of segments, so it may not keep up their rate"
    capacity = bounds("capacity", kept_up_bps(evidence), lasting.rate_bps * (1 + gaps.SAME), reason)
    return Drain(capacity, "batches" if long_runs else "unknown")


def _unless_share(evidence: PathEvidence, found: Drain, usual: Mode | None) -> Drain:
    if (burst := port(evidence)) and _is_even_share(burst.rate_bps / (found.capacity.value_bps or np.inf)):
        reason = "the rate fell for good, as when a shaper's bucket empties or other flows come to a fair queue"
        return Drain(bounds("capacity", found.capacity.low_bps, burst.rate_bps * (1 + gaps.SAME), reason))
    if not (usual and (flows := gaps.finer_beat(evidence, 1 / usual.rate_bps))):
        return found
    most_bps = flows * max(found.capacity.high_bps or 0.0, usual.rate_bps * (1 + gaps.SAME))
    reason = "the queue drained at the link's rate, or at a fair queue's share of it"
    return Drain(bounds("capacity", found.capacity.low_bps, most_bps, reason))


def _is_even_share(flows: float) -> bool:
    return 2 <= round(flows) <= gaps.MOST_FLOWS and abs(flows / round(flows) - 1) < gaps.SAME


def _capacity(mode: Mode) -> Estimate:
    error = 2 * max(mode.error, _RATE_ERROR)
    return estimate("capacity", mode.rate_bps, mode.rate_bps * (1 - error), mode.rate_bps * (1 + error))


def _only_limit(evidence: PathEvidence, reason: str) -> Drain:
    return Drain(bounds("capacity", kept_up_bps(evidence), None, reason))


def kept_up_bps(evidence: PathEvidence) -> float:
    """The mean rate of the transfer's second half, idle times included, which a bucket inflates least."""
    seen = evidence.deliveries
    half = min(int(np.searchsorted(seen.recv_s, seen.recv_s[-1] / 2)), len(seen.bits) // 2)
    time_s = seen.recv_s.max() - seen.send_s[half] + seen.least_wait_s
    return float((1 - gaps.SAME) * (seen.bits[-1] - seen.bits[half]) / time_s)


def _reached_queue_bps(evidence: PathEvidence, capacity_bps: float) -> tuple[float, float]:
    """Limits on how fast the densest spans reached the queue, from how much other traffic came between their segments.

    The upper one holds only if they were sent clearly faster still.
    """
    spans = surely_busy(evidence, 1)
    waited = spans.pace - 1 / capacity_bps  # on average, the load times the pace at which they came
    load = np.sum(waited * spans.bits) / max(spans.in_s.sum(), 1e-9)
    if len(waited) < FEWEST_SPANS or load <= 0:
        return 0.0, np.inf
    pace_in = (spans.in_s + evidence.tick_s) / spans.bits
    order = np.argsort(pace_in, kind="stable")
    count = np.unique(np.geomspace(FEWEST_SPANS, len(order), 8).astype(np.int64))
    mean, square, sent = (np.cumsum(each[order])[count - 1] / count for each in (waited, waited**2, pace_in))
    # A few spans may all have missed the other traffic, so their scatter is not taken for less than it would be.
    least_variance = load * evidence.deliveries.segment_bits / np.mean(spans.bits) / capacity_bps**2
    error = _SIGNIFICANT * np.sqrt(np.maximum(square - mean**2, least_variance) / count)
    slowest, fastest = (mean + error) / load, (mean - error) / load
    return 1 / max(slowest.min(), 1e-15), 1 / np.max(fastest, where=fastest > sent / _NARROWER, initial=1e-15)


def _run(evidence: PathEvidence) -> list[Estimate]:
    """A link before the queue's may be narrower, and one after it may have spaced the segments anew."""
    capacity, sharing = drain(evidence)
    tight = capacity.but(metric="tight_capacity")
    if sharing != "one queue" or not (capacity.value_bps and capacity.low_bps):
        return [capacity, tight]
    least_bps, most_bps = _reached_queue_bps(evidence, capacity.value_bps)
    least_bps = max(least_bps, kept_up_bps(evidence), fastest_crossing_bps(evidence, evidence.deliveries.least_wait_s))
    if least_bps > _NARROWER * capacity.value_bps and most_bps > _NARROWER * capacity.value_bps:
        return [capacity.but(low_bps=min(least_bps, capacity.low_bps)), tight]
    reason = "this is the link that spaced the segments last; the transfer was too smooth to rule out a slower one"
    low_bps = min(least_bps, most_bps, capacity.low_bps)
    if most_bps < _NARROWER * capacity.value_bps:
        reason = "bursts were spread out by more than one link"
        narrow = bounds("capacity", min(low_bps, kept_up_bps(evidence)), capacity.high_bps, reason)
        return [narrow, bounds("tight_capacity", capacity.low_bps, None, reason)]
    return [capacity.but(low_bps=low_bps, reason=reason), bounds("tight_capacity", capacity.low_bps, None, reason)]


DRAIN = Method(
    "drain",
    metrics=("capacity", "tight_capacity"),
    needs="a TCP transfer with send times",
    applies=lambda evidence: evidence.is_transfer,
    run=_run,
    misleads="a policer keeps no queue, so any queue that stood is another link's",
)
