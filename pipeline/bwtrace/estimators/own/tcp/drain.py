"""bwtrace's own method for the capacity from a TCP transfer that kept a queue standing.

- If the queue drained at one rate however fast the sender was, the transfer had the link to itself.
- Otherwise other packets came between its segments, and a peak among the gaps is the link's rate.
"""

from typing import Literal, NamedTuple

import numpy as np

from bwtrace.estimators.interface import Method, Vote, always
from bwtrace.estimators.own.crossing import fastest_crossing_bps, kept_up_bps
from bwtrace.estimators.own.gap_modes import SAME_RATE, Mode
from bwtrace.estimators.own.tcp import gaps
from bwtrace.estimators.own.tcp.port import FEWEST_SPANS, LONG_RUN
from bwtrace.estimators.own.tcp.queue import (
    PaceLine,
    even_rate,
    held_up,
    line,
    lines,
    queued,
    standing,
    stood_for_long,
    surely_busy,
)
from bwtrace.estimators.own.tokens import FEWEST_LOSSES
from bwtrace.runtime.once import once
from bwtrace.stages.jitter import RESOLVED
from bwtrace.stages.passages import Arrivals, Passages
from bwtrace.tables.answer import Estimate, bounds
from bwtrace.tables.reason import Reason, because

Sharing = Literal["alone", "one queue", "turns", "unknown"]

AIR_TIME = 1.35
KEPT_FULL = 1 / 5  # of the time; a queue that stood for less is that of the flow's own bursts

_RATE_ERROR = 0.005  # links keep their rate only so well
_SURE, _VAGUE = 0.03, 0.15  # errors of a load
_FASTER = 1.06  # segments of other sizes, and records that a capture missed, move a rate by less
_NARROWER = 0.9  # of the capacity: a link that would be worth telling from it


class Drain(NamedTuple):
    capacity: Estimate  # of the link at which the queue stood
    sharing: Sharing = "unknown"


@once
def drain(seen: Passages) -> Drain:
    if len(standing(seen, 1).bits) < FEWEST_SPANS:
        return _only_limit(seen, because("no_standing_queue"))
    if _lost_without_queue(seen):
        return _only_limit(seen, because("lost_without_queue"))
    found = _from_own_gaps(seen)
    if together := _with_other_flows(seen, found.capacity.value_bps or found.capacity.low_bps or 0.0):
        return Drain(_capacity(together).also(because("took_turns_with_flow")))
    return found


def _from_own_gaps(seen: Passages) -> Drain:
    single, peaks = standing(seen, 1), gaps.queue_peaks(seen)
    fitted, even = [each for each in lines(seen) if each.load_error < _VAGUE] or lines(seen), even_rate(seen)
    got_bps = even.rate_bps if even else float(single.bits.sum() / single.out_s.sum())
    link = _link(seen, even, fitted)
    if link and link.low_bps > _FASTER * got_bps:
        return _at_least(link) if _may_hold_others(seen, link, fitted) else _beside_others(seen, link, got_bps, fitted)
    # Segments that were sent twice lower an even rate, and a timer shifts a peak. Flat lines tell which it is.
    flat = [each.pace for each in fitted if _is_flat(each)]
    if peaks.lasting and flat and np.abs(np.array(flat) * peaks.lasting.rate_bps - 1).max() < _RATE_ERROR:
        link = peaks.lasting
    elif not (link := even or link):
        return _only_limit(seen, because("no_link_in_gaps"))
    if _is_alone(seen, link, fitted):
        return Drain(_capacity(link).but(assumes=["no_even_traffic"]), "alone")
    if even or _has_room(seen, link) or any(_FASTER * link.rate_bps < each.low_bps for each in peaks.single):
        return _at_least(link)
    return Drain(_capacity(link), "one queue")


def _at_least(link: Mode) -> Drain:
    return Drain(bounds("capacity", _capacity(link).low_bps, None, because("even_traffic")))


def _has_room(seen: Passages, link: Mode) -> bool:
    """Whether other packets that showed between the segments would fit into a gap at this rate."""
    return gaps.queue_peaks(seen).step_s * link.rate_bps < _NARROWER * seen.packet_bits


def _may_hold_others(seen: Passages, link: Mode, fitted: list[PaceLine]) -> bool:
    """Even traffic may come into every gap. So may any, if the line points to a faster link or the queue is brief."""
    is_slow = any((each.pace + each.pace_error) * link.rate_bps < _NARROWER for each in filter(_is_loaded, fitted))
    return _has_room(seen, link) and (gaps.queue_peaks(seen).is_even or is_slow or standing_share(seen) < KEPT_FULL)


def _link(seen: Passages, even: Mode | None, fitted: list[PaceLine]) -> Mode | None:
    """The peak of the link that held the queue. Beside an even rate out, only a faster one matters.

    Traffic that comes in bursts, as other TCP flows do, bends the line. So only a sure line overrules a lasting peak.
    """
    found, best = gaps.queue_peaks(seen), fitted[0] if fitted else None
    loaded = min(filter(_is_loaded, fitted), key=lambda each: each.load_error, default=None)
    if found.beat and loaded and not gaps.agreeing(found.single, loaded) and gaps.agreeing([found.beat], loaded):
        return found.beat  # other packets came into every gap
    if even:
        if found.lasting and (loaded or gaps.gained_for_good(seen, found.lasting, 1 / even.rate_bps)):
            return found.lasting
        faster = [each for each in found.single if each.low_bps > _FASTER * even.rate_bps]
        return loaded and gaps.agreeing(faster, loaded)
    # Where single gaps are sharp, the other peaks of runs are blends of them.
    is_sharp = sum(each.gaps for each in found.single) > len(standing(seen, 1).bits) / 2
    mode = gaps.agreeing(found.single + ([] if is_sharp or found.beat else found.runs), best) if best else None
    if not best or best.load_error > _SURE or best.pace_error > gaps.SCATTER * best.pace or best.load < 2 * _SURE:
        is_base = found.beat and len(found.single) > 2 and found.single[0].is_at(found.beat.rate_bps)
        mode = found.lasting or mode or (found.single[0] if is_base else None)
    mode = mode or gaps.blurred_peak(seen)
    return None if mode and gaps.bunched(seen, mode) else mode


def air_time(seen: Passages) -> float:
    """By how much the rates may be higher for a flow without ACKs, which on a radio take up to a quarter of the time.

    A sharp peak is a wire's. So is one that runs confirm, since a clock's jitter does not add up as a back-off does.
    """
    found, peaks = drain(seen).capacity, gaps.queue_peaks(seen)
    if not (found.value_bps and found.high_bps):
        return 1.0 if even_rate(seen) else AIR_TIME
    is_sharp = found.high_bps < (1 + SAME_RATE) * found.value_bps
    return 1.0 if is_sharp or any(each.is_at(found.value_bps) for each in peaks.runs) else AIR_TIME


def allowing_for_radio(seen: Passages, answer: Estimate) -> Estimate:
    if not answer.high_bps or air_time(seen) == 1:
        return answer
    return answer.but(high_bps=air_time(seen) * answer.high_bps).also(because("back_off_unseen"))


def _is_alone(seen: Passages, link: Mode, fitted: list[PaceLine]) -> bool:
    """Whether the line is flat, or nearly all gaps are the link's. Even traffic makes common gaps of other lengths."""
    single = standing(seen, 1)
    common = [each for each in gaps.queue_peaks(seen).single if each.gaps > len(single.bits) / 10]
    at_link = sum(each.gaps for each in common if abs(each.rate_bps / link.rate_bps - 1) < _FASTER - 1)
    if sum(map(_is_loaded, fitted)) > len(fitted) / 2 or (common and not at_link and not gaps.bunched(seen, link)):
        return False
    # Over spans this long a sender follows its ACKs, which can only make the line steeper.
    tried = [*fitted, *filter(None, [line(seen, standing(seen, LONG_RUN))])]
    if _has_room(seen, link):  # even traffic, unless the line is sure that it is a timer
        return any(map(_is_flat, tried)) and all(each.load < 2 * (_SURE + each.load_error) for each in lines(seen))
    is_flat = any(abs(each.load) < 2 * _SURE and each.load + 2 * each.load_error < _VAGUE for each in tried)
    # A receiver that reads slowly spaces its ACKs evenly too, but each covers many segments.
    return is_flat or bool(at_link > len(single.bits) / 2 and np.median(single.bits) <= 2 * seen.packet_bits)


def _is_flat(fitted: PaceLine) -> bool:
    return abs(fitted.load) + 2 * fitted.load_error < 2 * _SURE


def _is_loaded(fitted: PaceLine) -> bool:
    """Whether a faster sender clearly got more through."""
    return fitted.load_error < _VAGUE / 2 and fitted.load - 2 * fitted.load_error > 2 * _SURE


def _beside_others(seen: Passages, link: Mode, got_bps: float, fitted: list[PaceLine]) -> Drain:
    """In one queue, the line shows the load that the other packets make. With a queue for each flow it is flat."""
    found, single, load = gaps.queue_peaks(seen), standing(seen, 1), 1 - got_bps / link.rate_bps
    if link != found.lasting and found.is_respaced and (packets := found.packets_in(link)) > 1:
        low, high = (link.rate_bps * packets / (packets + k) for k in (1, -1))
        return Drain(bounds("capacity", max(low, kept_up_bps(seen)), high * (1 + SAME_RATE), because("spaced_anew")))
    sure = [each for each in fitted if each.load_error < load / 4]
    if not sure or any(each.load + 2 * each.load_error > load / 2 for each in sure):
        return Drain(_capacity(link), "one queue")
    others = (single.out_s * link.rate_bps - single.bits) / seen.packet_bits
    slack = 0.1 + seen.precision.blur_s * link.rate_bps / seen.packet_bits
    between = others[others > slack]
    if between[np.abs(between - between.round()) < min(slack, 0.25)].sum() > 0.6 * between.sum():
        is_flat = any(map(_is_flat, sure)) and not any(map(_is_loaded, sure))  # a coarse clock flattens some lines
        # Flows that ACKs clock through one queue leave a flat line too, but they come in bursts and not in turns.
        in_turns = between @ between / between.sum() < others.mean() + 2 * single.bits.mean() / seen.packet_bits
        return Drain(_capacity(link), "turns" if is_flat and in_turns and stood_for_long(seen) else "one queue")
    return Drain(bounds("capacity", kept_up_bps(seen), link.high_bps * (1 + SAME_RATE), because("link_paused")))


def _with_other_flows(seen: Passages, own_bps: float) -> Mode | None:
    """The faster link that this flow and others of the capture left back to back, if their arrivals show one."""
    for others in [seen.others, *([each] for each in seen.others if len(seen.others) > 1)] if seen.others else ():
        mine = Arrivals(seen.recv_ns, np.diff(seen.bits, prepend=0))
        recv_ns, bits = (np.concatenate(column) for column in zip(mine, *others, strict=True))
        order = np.argsort(recv_ns, kind="stable")
        in_queue = held_up(seen)[np.searchsorted(seen.recv_ns, recv_ns[order][1:]).clip(max=len(seen) - 1)]
        in_queue &= recv_ns[order][1:] <= seen.recv_ns[-1]
        gap_s, bits = np.diff(recv_ns[order])[in_queue] / 1e9, bits[order][1:][in_queue]
        rate_bps = float(bits.sum() / max(gap_s.sum(), 1e-9))
        on_time = np.abs(gap_s - bits / rate_bps) < 0.1 * gap_s + seen.precision.blur_s
        is_other = (order >= len(seen))[1:][in_queue]
        is_resolved = seen.packet_bits > 2 * RESOLVED * seen.precision.blur_s * rate_bps
        if (
            rate_bps > _FASTER * own_bps
            and is_resolved
            and min(on_time.mean(), on_time[is_other].sum() / max(is_other.sum(), 1)) > 3 / 4
        ):
            return Mode(rate_bps, SAME_RATE / 4, int(on_time.sum()))
    return None


def _lost_without_queue(seen: Passages) -> bool:
    """Then any brief queue may be at a faster link than the one that holds the transfer back."""
    if len(seen.loss_s) < FEWEST_LOSSES:
        return False
    at_loss = np.searchsorted(seen.bits, seen.loss_bits).clip(max=len(seen) - 1)
    deep = queued(seen)[at_loss] & (seen.delay_s[at_loss] * kept_up_bps(seen) > LONG_RUN / 2 * seen.packet_bits)
    return bool(standing_share(seen) < KEPT_FULL and deep.mean() < 1 / 2)


def standing_share(seen: Passages) -> float:
    """The share of the time in which the queue stood. Of a longer silence, only two round trips count."""
    gap_s = np.diff(seen.recv_s).clip(0, 2 * (seen.rtt_s + seen.delay_s[:-1]) + 0.01)
    return float(gap_s[held_up(seen)[1:]].sum() / max(gap_s.sum(), 1e-9))


def _capacity(mode: Mode) -> Estimate:
    return mode._replace(error=max(mode.error, _RATE_ERROR)).as_capacity()


def _only_limit(seen: Passages, why: Reason) -> Drain:
    return Drain(bounds("capacity", kept_up_bps(seen), None, why))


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
    return 1 / max(slowest.min(), 1e-15), 1 / np.max(fastest, where=fastest > sent / _NARROWER, initial=1e-15)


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
    if least_bps > _NARROWER * capacity.value_bps and most_bps > _NARROWER * capacity.value_bps:
        return [capacity.but(low_bps=min(least_bps, capacity.low_bps)), tight]
    low_bps = min(least_bps, most_bps, capacity.low_bps)
    if most_bps < _NARROWER * capacity.value_bps:
        why = because("spread_by_several_links")
        narrow = bounds("capacity", min(low_bps, kept_up_bps(seen)), capacity.high_bps, why)
    else:
        narrow = capacity.but(low_bps=low_bps).also(why := because("too_smooth"))
    return [narrow, bounds("tight_capacity", capacity.low_bps, None, why)]


DRAIN = Method(
    "drain",
    metrics=("capacity", "tight_capacity"),
    needs="a TCP transfer with send times",
    applies=lambda evidence: evidence.is_transfer,
    run=lambda evidence: capacities(evidence.passages),
    misleads="a policer keeps no queue, so any queue that stood is another link's",
    vote=Vote(0, always),
)
