"""Picks the rate of the link at which a transfer's queue stood, and tells whether other packets may be hidden in it."""

import numpy as np

from bwtrace.estimators.own.gap_modes import Mode
from bwtrace.estimators.own.tcp import gaps
from bwtrace.estimators.own.tcp.port import LONG_RUN
from bwtrace.estimators.own.tcp.queue import (
    KEPT_FULL,
    SURE,
    VAGUE,
    PaceLine,
    line,
    lines,
    single_gaps,
    standing,
    standing_share,
)
from bwtrace.stages.passages import Passages
from bwtrace.tables.order import median

FASTER = 1.06  # segments of other sizes, and records that a capture missed, move a rate by less
NARROWER = 0.9  # of the capacity: a link that would be worth telling from it


def queue_link(seen: Passages, even: Mode | None, fitted: list[PaceLine]) -> Mode | None:
    """The peak of the link that held the queue. Beside an even rate out, only a faster one matters.

    Traffic that comes in bursts, as other TCP flows do, bends the line. So only a sure line overrules a lasting peak.
    """
    found, best = gaps.queue_peaks(seen), fitted[0] if fitted else None
    loaded = min((each for each in fitted if each.is_loaded), key=lambda each: each.load_error, default=None)
    if found.beat and loaded and not gaps.agreeing(found.single, loaded) and gaps.agreeing([found.beat], loaded):
        return found.beat  # other packets came into every gap
    if even:
        if found.lasting and (loaded or gaps.gained_for_good(seen, found.lasting, 1 / even.rate_bps)):
            return found.lasting
        faster = [each for each in found.single if each.low_bps > FASTER * even.rate_bps]
        return loaded and gaps.agreeing(faster, loaded)
    # Where single gaps are sharp, the other peaks of runs are blends of them.
    is_sharp = sum(each.gaps for each in found.single) > len(single_gaps(seen).bits) / 2
    mode = gaps.agreeing(found.single + ([] if is_sharp or found.beat else found.runs), best) if best else None
    if not best or best.load_error > SURE or best.pace_error > gaps.SCATTER * best.pace or best.load < 2 * SURE:
        mode = found.lasting or mode or _base(seen, found)
    mode = mode or gaps.blurred_peak(seen)
    return None if mode and gaps.bunched(seen, mode) else mode


def _base(seen: Passages, found: gaps.Peaks) -> Mode | None:
    """The fastest peak if it is the step between the others, unless more gaps are far faster, as beside pairs."""
    if not (found.beat and len(found.single) > 2 and (first := found.single[0]).is_at(found.beat.rate_bps)):
        return None
    return first if np.sum(single_gaps(seen).pace * first.rate_bps < 2 / 3) < first.gaps else None


def has_room(seen: Passages, link: Mode) -> bool:
    """Whether other packets that showed between the segments would fit into a gap at this rate."""
    return gaps.queue_peaks(seen).step_s * link.rate_bps < NARROWER * seen.packet_bits


def may_hold_others(seen: Passages, link: Mode, fitted: list[PaceLine]) -> bool:
    """Even traffic may come into every gap. So may any, if the line points to a faster link or the queue is brief."""
    is_slow = any((each.pace + each.pace_error) * link.rate_bps < NARROWER for each in fitted if each.is_loaded)
    return has_room(seen, link) and (gaps.queue_peaks(seen).is_even or is_slow or standing_share(seen) < KEPT_FULL)


def is_alone(seen: Passages, link: Mode, fitted: list[PaceLine]) -> bool:
    """Whether the line is flat, or nearly all gaps are the link's. Even traffic makes common gaps of other lengths."""
    single = single_gaps(seen)
    common = [each for each in gaps.queue_peaks(seen).single if each.gaps > len(single.bits) / 10]
    at_link = sum(each.gaps for each in common if abs(each.rate_bps / link.rate_bps - 1) < FASTER - 1)
    if sum(each.is_loaded for each in fitted) > len(fitted) / 2 or (
        common and not at_link and not gaps.bunched(seen, link)
    ):
        return False
    # Over spans this long a sender follows its ACKs, which can only make the line steeper.
    tried = [*fitted, *filter(None, [line(seen, standing(seen, LONG_RUN))])]
    if has_room(seen, link):  # even traffic, unless the line is sure that it is a timer
        return any(each.is_flat for each in tried) and all(
            each.load < 2 * (SURE + each.load_error) for each in lines(seen)
        )
    is_flat = any(abs(each.load) < 2 * SURE and each.load + 2 * each.load_error < VAGUE for each in tried)
    # A receiver that reads slowly spaces its ACKs evenly too, but each covers many segments.
    return is_flat or bool(at_link > len(single.bits) / 2 and median(single.bits) <= 2 * seen.packet_bits)
