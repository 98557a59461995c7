"""The link at which a transfer's queue stood, and how the transfer shared it.

- If the queue drained at one rate however fast the sender was, the transfer had the link to itself.
- Otherwise other packets came between its segments, and a peak among the gaps is the link's rate.
"""

from typing import Literal, NamedTuple

import numpy as np

from bwtrace.estimators.own.crossing import kept_up_bps, single_link_bps
from bwtrace.estimators.own.gap_modes import SAME_RATE, Mode
from bwtrace.estimators.own.tcp import gaps
from bwtrace.estimators.own.tcp.link import FASTER, has_room, is_alone, may_hold_others, queue_link
from bwtrace.estimators.own.tcp.other_flows import with_other_flows
from bwtrace.estimators.own.tcp.port import FEWEST_SPANS, LONG_RUN
from bwtrace.estimators.own.tcp.queue import (
    KEPT_FULL,
    VAGUE,
    PaceLine,
    even_rate,
    lines,
    queued,
    single_gaps,
    standing_share,
    stood_for_long,
)
from bwtrace.estimators.own.tokens import FEWEST_LOSSES
from bwtrace.runtime.once import once
from bwtrace.stages.passages import Passages
from bwtrace.tables.answer import Estimate, bounds
from bwtrace.tables.reason import Reason, because

Sharing = Literal["alone", "one queue", "turns", "unknown"]

AIR_TIME = 1.35  # on a radio, the ACKs take up to a quarter of the time

_RATE_ERROR = 0.005  # links keep their rate only so well


class Drain(NamedTuple):
    capacity: Estimate  # of the link at which the queue stood
    sharing: Sharing = "unknown"


@once
def drain(seen: Passages) -> Drain:
    if seen.precision.nominal:
        return _only_limit(seen, because("frames_due"))
    if len(single_gaps(seen).bits) < FEWEST_SPANS:
        return _only_limit(seen, because("no_standing_queue"))
    if _lost_without_queue(seen):
        return _only_limit(seen, because("lost_without_queue"))
    found = _from_own_gaps(seen)
    if together := with_other_flows(seen, found.capacity.value_bps or found.capacity.low_bps or 0.0):
        return Drain(_capacity(together).also(because("took_turns_with_flow")))
    return found


def _from_own_gaps(seen: Passages) -> Drain:
    single, peaks = single_gaps(seen), gaps.queue_peaks(seen)
    fitted, even = [each for each in lines(seen) if each.load_error < VAGUE] or lines(seen), even_rate(seen)
    got_bps = even.rate_bps if even else float(single.bits.sum() / single.out_s.sum())
    link = queue_link(seen, even, fitted)
    if link and link.low_bps > FASTER * got_bps:
        return (
            _at_least(seen, link)
            if may_hold_others(seen, link, fitted)
            else _beside_others(seen, link, got_bps, fitted)
        )
    # Segments that were sent twice lower an even rate, and a timer shifts a peak. Flat lines tell which it is.
    flat = [each.pace for each in fitted if each.is_flat]
    if peaks.lasting and flat and np.abs(np.array(flat) * peaks.lasting.rate_bps - 1).max() < _RATE_ERROR:
        link = peaks.lasting
    elif not (link := even or link):
        return _only_limit(seen, because("no_link_in_gaps"))
    if not even and link.gaps < 2 * FEWEST_SPANS and single_link_bps(seen) > (1 + _RATE_ERROR) * link.rate_bps:
        return _at_least(seen, link)  # packets outran these few gaps, which may all have held other packets
    if is_alone(seen, link, fitted):
        return Drain(_capacity(link).but(assumes=["no_even_traffic"]), "alone")
    if even or has_room(seen, link) or any(FASTER * link.rate_bps < each.low_bps for each in peaks.single):
        return _at_least(seen, link)
    return Drain(_capacity(link), "one queue")


def _beside_others(seen: Passages, link: Mode, got_bps: float, fitted: list[PaceLine]) -> Drain:
    """In one queue, the line shows the load that the other packets make. With a queue for each flow it is flat."""
    found, single, load = gaps.queue_peaks(seen), single_gaps(seen), 1 - got_bps / link.rate_bps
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
        is_flat = any(each.is_flat for each in sure) and not any(
            each.is_loaded for each in sure
        )  # a coarse clock flattens some lines
        # Flows that ACKs clock through one queue leave a flat line too, but they come in bursts and not in turns.
        in_turns = between @ between / between.sum() < others.mean() + 2 * single.bits.mean() / seen.packet_bits
        return Drain(_capacity(link), "turns" if is_flat and in_turns and stood_for_long(seen) else "one queue")
    return Drain(bounds("capacity", kept_up_bps(seen), link.high_bps * (1 + SAME_RATE), because("link_paused")))


def _lost_without_queue(seen: Passages) -> bool:
    """Then any brief queue may be at a faster link than the one that holds the transfer back."""
    if len(seen.loss_s) < FEWEST_LOSSES:
        return False
    at_loss = seen.apart(seen.at_loss)
    deep = queued(seen)[at_loss] & (seen.delay_s[at_loss] * kept_up_bps(seen) > LONG_RUN / 2 * seen.packet_bits)
    return bool(standing_share(seen) < KEPT_FULL and deep.mean() < 1 / 2)


def _capacity(mode: Mode) -> Estimate:
    return mode._replace(error=max(mode.error, _RATE_ERROR)).as_capacity()


def _at_least(seen: Passages, link: Mode) -> Drain:
    """A peak among the gaps of brief bursts may be that of a shaper's timer, so only their mean rate counts."""
    single, low_bps = single_gaps(seen), _capacity(link).low_bps or 0.0
    if standing_share(seen) < KEPT_FULL:
        low_bps = min(low_bps, float(single.bits.sum() / single.out_s.sum()))
    return Drain(bounds("capacity", low_bps, None, because("even_traffic")))


def _only_limit(seen: Passages, why: Reason) -> Drain:
    return Drain(bounds("capacity", kept_up_bps(seen), None, why))


def air_time(seen: Passages) -> float:
    """By how much the rates may be higher for a flow without ACKs, if the link is a radio.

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
