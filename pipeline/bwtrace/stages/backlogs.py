"""Finds the stretches during which the probes kept a queue standing, and the rates in and out of each.

While a queue stands its link is never idle, whatever kind of link it is and however unevenly the probes were
sent. So these stretches are found from the delays alone, and not from the trains.
"""

import math
from typing import NamedTuple

import numpy as np

from bwtrace.runtime.once import once
from bwtrace.stages.passages import Passages
from bwtrace.tables.arrays import Ints
from bwtrace.tables.order import median, quantile

FEWEST_PROBES = 8
_MAX_BACKLOGS = 200  # the longest are kept
_BLOCKS = 6
NEARLY_FULL = 0.8  # other traffic is dropped before the first probe is
_STILL_FULL = 0.5  # a limit in packets holds less delay while the packets are small
_SLOWED = 2.0  # other traffic seldom halves the rate out
CLEAR = 3.0  # standard errors by which the rate in must exceed the rate out


class Stretch(NamedTuple):
    """What was sent and what came out between two arrived probes."""

    first: int
    last: int
    rate_in_bps: float
    rate_out_bps: float
    error: float  # of `excess`
    duration_s: float  # of the sending

    @property
    def excess(self) -> float:
        """Rate in / rate out − 1. Where nothing is lost, it is the slope of the delay."""
        return self.rate_in_bps / self.rate_out_bps - 1

    @property
    def is_overload(self) -> bool:
        return self.excess > CLEAR * self.error


class Backlog(NamedTuple):
    """A stretch with a standing queue. Only if the queue grew, or probes were lost, is it an overload."""

    whole: Stretch
    free: Stretch | None  # the part before the queue was full, if it is long enough to measure


def stretch(seen: Passages, marks: Ints) -> Stretch | None:
    """From the first of these probes to the last. The error comes from how the rate varies between the rest."""
    marks = marks[sorted({round(k * ((len(marks) - 1) / _BLOCKS)) for k in range(_BLOCKS + 1)})]
    first, last = int(marks[0]), int(marks[-1])
    recv_s, bits = seen.recv_s[marks], seen.bits[marks]
    sending_s, arriving_s = seen.send_s[last] - seen.send_s[first], recv_s[-1] - recv_s[0]
    if len(marks) < 3 or sending_s <= 0 or arriving_s <= 0:
        return None
    rate_in, rate_out = (seen.sent_bits[last] - seen.sent_bits[first]) / sending_s, (bits[-1] - bits[0]) / arriving_s
    late_s = recv_s[1:] - recv_s[:-1] - (bits[1:] - bits[:-1]) / rate_out
    error = math.sqrt(late_s @ late_s * len(late_s) / (len(late_s) - 1)) / arriving_s * rate_in / rate_out
    return Stretch(first, last, float(rate_in), float(rate_out), float(error), float(sending_s))


@once
def overloads(seen: Passages) -> list[Backlog]:
    return [backlog for backlog in backlogs(seen) if backlog.whole.is_overload]


@once
def backlogs(seen: Passages) -> list[Backlog]:
    """In order of time. A sender that adapts has none, as its rate in only follows its rate out."""
    if len(seen) <= 2 * FEWEST_PROBES or seen.adaptive:
        return []
    starts = seen.trains[0]
    delay, packet_s = seen.delay_s, _packet_time_s(seen)
    at_rest_s = min(4 * float(quantile(delay[starts], 0.3)) if len(starts) else 0.0, quantile(delay, 0.99) / 4)
    standing = delay > at_rest_s + 2 * packet_s
    joined = standing[:-1] & standing[1:] & (np.diff(seen.send_s) < delay[:-1] + packet_s)
    joined[starts[starts > 0] - 1] = False
    first, last = np.flatnonzero(np.diff(joined, prepend=False, append=False)).reshape(-1, 2).T
    longest = np.sort(np.argsort(first - last, kind="stable")[:_MAX_BACKLOGS])
    top_s, found = float(quantile(delay, 0.995)), []
    for begin, b in zip(first[longest].tolist(), last[longest].tolist(), strict=True):
        if b - begin < FEWEST_PROBES:
            continue
        stop = _before_full(seen, begin, b, top_s)
        a = _after_slowing(seen, begin, stop)
        whole = stretch(seen, batch_ends(seen, a, b))
        free = whole if stop == b else stretch(seen, batch_ends(seen, a, stop)) if stop - a >= FEWEST_PROBES else None
        if whole:
            found.append(Backlog(whole, free))
    return found


def _packet_time_s(seen: Passages) -> float:
    """The time between arrivals where the queue is deepest, over enough of them to even out batches."""
    deep = np.flatnonzero(seen.delay_s[FEWEST_PROBES:] >= quantile(seen.delay_s[FEWEST_PROBES:], 0.9))
    return max(float(median(seen.recv_s[deep + FEWEST_PROBES] - seen.recv_s[deep])), 0.0) / FEWEST_PROBES


def _before_full(seen: Passages, first: int, last: int, top_s: float) -> int:
    """A full queue does not drop all flows alike, so from there on the probes' share of the link is not known."""
    delay = seen.delay_s[first:last]
    dropping = (delay >= _STILL_FULL * top_s) & (np.diff(seen.row[first : last + 1]) > 1)
    if dropping.sum() <= 1:
        return last
    reached = int((dropping | (delay >= NEARLY_FULL * top_s)).argmax())
    # A queue that drops early brings its delay down again; a full one stays full.
    return first + reached if median(delay[reached:]) >= _STILL_FULL * top_s else last


def _after_slowing(seen: Passages, first: int, last: int) -> int:
    """Where the rate out fell for good, as when a queue at a shaper's port gives way to one for its tokens."""
    if last - first < 4 * FEWEST_PROBES:
        return first
    time, bits = (column[first : last + 1] - column[first] for column in (seen.recv_s, seen.bits))
    kink = int(np.argmax(bits * time[-1] / bits[-1] - time))
    if min(kink, last - first - kink) < 2 * FEWEST_PROBES:
        return first
    early, late = (stretch(seen, np.arange(a, b + 1)) for a, b in ((first, first + kink), (first + kink, last)))
    return first + kink if early and late and early.rate_out_bps > _SLOWED * late.rate_out_bps else first


def batch_ends(seen: Passages, first: int, last: int) -> Ints:
    """The probes to measure between. Where they arrive in clumps, only the last of each tells the time."""
    usual_s = (seen.recv_s[last] - seen.recv_s[first]) / (last - first)
    ends = first + np.flatnonzero(np.abs(seen.gap_out_s[first:last]) >= 0.2 * usual_s)
    return ends if 2 < len(ends) < 0.8 * (last - first) else np.arange(first, last + 1)
