"""A TCP sender's clocks, read from the timestamp option (RFC 7323). Each connection has its own."""

import numpy as np

from bwtrace.tables.arrays import NO_TIME, Bools, Floats, Ints
from bwtrace.tables.slices import Slices
from bwtrace.timing.tcp.stamps import Stamps

_TICKS_NS = np.array([10**3, 10**6, 2 * 10**6, 4 * 10**6, 10**7, 10**8])  # of most systems
_FEWEST_TICKS, _SURE_TICKS = 10, 100
_MISFIT, _STRETCHED = 0.1, 0.25  # by which a tick may seem off; and longer, between arrivals
_OTHER_RATE = 0.01  # a clock that is off by less is one of the usual; 1,024 Hz is 2.4% off
_PARTS = 4  # of a leg
_JITTER_NS = 300_000
_DRIFT = 1e-4  # between the two clocks


def ticks_ns(own: Stamps, echoes: Stamps | None, paths: Slices) -> Ints:
    """Each leg's tick, or 0 if its rate does not show. `paths` are those of the legs.

    A queue that keeps growing stretches the time between arrivals, and so the ticks. It does not stretch that between
    the ACKs that the segments answered. A brief leg has the tick that those of its path show together. A long one
    may differ from them, as hosts behind one address do.
    """
    own_ns, own_count = of_own = _spans(own)
    usual, odd = _together(of_own, paths, _STRETCHED), _odd_ticks_ns(own, of_own, 1)
    odd *= (usual == 0) | (odd < usual)
    pooled = alone = np.zeros_like(usual)
    if echoes is not None:
        passed_ns, count = of_echoes = _spans(echoes)
        is_fresh = passed_ns * own_count < 2 * own_ns * count  # else the first was echoed after a long silence
        passed_ns, count = passed_ns * is_fresh, count * is_fresh
        pooled = _together((passed_ns, count), paths, _MISFIT)
        alone = usual_ticks_ns(passed_ns, count, _MISFIT) * (count >= _SURE_TICKS)
        by_echoes = _odd_ticks_ns(echoes, of_echoes, -1)
        odd = np.where(by_echoes > 0, by_echoes, odd * (alone == 0))
    choices = [odd, alone, paths.spread(paths.max(odd, 0)), pooled]
    return np.asarray(np.select([each > 0 for each in choices], choices, usual) * (own.legs.counts > 0))


def _spans(stamps: Stamps) -> tuple[Floats, Floats]:
    passed_ns, count = (stamps.legs.max(each, 0) - stamps.legs.min(each, 0) for each in (stamps.time_ns, stamps.ticks))
    return passed_ns.astype(np.float64), count.astype(np.float64)


def _together(spans: tuple[Floats, Floats], paths: Slices, most_longer: float) -> Ints:
    return paths.spread(usual_ticks_ns(paths.sum(spans[0]), paths.sum(spans[1]), most_longer, _MISFIT))


def usual_ticks_ns(passed_ns: Floats, count: Floats, most_longer: float, most_shorter: float | None = None) -> Ints:
    """The tick of most systems that fits so many in that time, or 0."""
    longer = np.log(np.outer(passed_ns.clip(1) / count.clip(1), 1 / _TICKS_NS))
    fits = (longer <= most_longer) & (-longer <= (most_shorter or most_longer))
    return np.asarray(fits @ _TICKS_NS * (count >= _FEWEST_TICKS))


def _odd_ticks_ns(stamps: Stamps, spans: tuple[Floats, Floats], side: int) -> Ints:
    """Of the legs whose clocks run at some other rate, or 0. `side` is 1 if waits make the times late, and else -1.

    The packets that waited least lie on one line throughout, which those in a changing queue do not.
    """
    passed_ns, count = spans
    found = np.zeros(len(count), np.int64)
    asked = (count >= _SURE_TICKS) & (stamps.legs.counts >= _PARTS**2)
    asked &= usual_ticks_ns(passed_ns, count, _OTHER_RATE / 2) == 0
    if not asked.any():
        return found
    legs, rows = Slices.of_counts(stamps.legs.counts[asked]), stamps.legs.spread(asked)
    time_ns, ticks = (each[rows] - legs.spread(legs.first(each[rows], 0)) for each in stamps[:2])
    starts = legs.starts[:, None] + legs.counts[:, None] * np.arange(_PARTS) // _PARTS
    parts, tick_ns = Slices(np.append(starts, len(ticks))), (passed_ns / count.clip(1))[asked]
    for _ in range(_PARTS):
        wait_ns = side * (time_ns - ticks * legs.spread(tick_ns))
        least_ns = parts.min(wait_ns)
        at = parts.max(np.arange(len(ticks)) * (wait_ns == parts.spread(least_ns)), 0).reshape(-1, _PARTS)
        apart = (ticks[at[:, -1]] - ticks[at[:, 0]]).clip(1)
        tick_ns = (time_ns[at[:, -1]] - time_ns[at[:, 0]]) / apart
    slack_ns = tick_ns + _JITTER_NS
    is_line = np.ptp(least_ns.reshape(-1, _PARTS), axis=1) < slack_ns
    is_usual = np.abs(tick_ns[:, None] - _TICKS_NS) < _OTHER_RATE * _TICKS_NS + (2 * slack_ns / apart)[:, None]
    found[asked] = np.rint(tick_ns) * (is_line & ~is_usual.any(axis=1) & (2 * apart > count[asked]))
    return found


def zeros_ns(own: Stamps, tick_ns: Ints, known_ns: Ints) -> Ints:
    """When each leg's counter stood at 0, on the capture's clock.

    A clock starts anywhere, so its least delayed packet is taken to have met no queue. What is `known` from an earlier
    stretch of a leg holds, though the counter may have wrapped since.
    """
    tick_ns = tick_ns.clip(1)
    zero_ns = own.legs.min(own.time_ns - own.ticks * own.legs.spread(tick_ns), 0) // tick_ns * tick_ns
    known_ns, period_ns = np.where(known_ns == NO_TIME, zero_ns, known_ns), 2**32 * tick_ns
    return np.asarray(known_ns + (zero_ns - known_ns + period_ns // 2) // period_ns * period_ns)


def queued_before_capture(
    before_ns: Floats, after_ns: Floats, tick_ns: Ints, duration_ns: Ints, unrouted: Bools | bool
) -> Bools:
    """Whether the timestamps tell the departures better than the capture does, from the long waits on either side.

    A sender that paces holds its segments for a little while. That matters only if they wait less on the path.
    """
    return np.asarray(before_ns > np.fmax(2 * tick_ns + _JITTER_NS + _DRIFT * duration_ns, after_ns * unrouted))
