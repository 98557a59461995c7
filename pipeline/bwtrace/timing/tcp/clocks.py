"""A TCP sender's clocks, read from the timestamp option (RFC 7323). Each connection has its own."""

import numpy as np

from bwtrace.tables.arrays import NO_TIME, Bools, Floats, Ints
from bwtrace.tables.slices import Slices
from bwtrace.timing.tcp.stamps import Stamps

_TICKS_NS = np.array([10**3, 10**6, 2 * 10**6, 4 * 10**6, 10**7, 10**8])  # of the systems in use
_FEWEST_TICKS, _SURE_TICKS = 10, 100
_ECHOES_MISFIT, _ARRIVALS_MISFIT = 0.1, 0.25
_JITTER_NS = 300_000
_DRIFT = 1e-4  # between the two clocks


def ticks_ns(own: Stamps, echoes: Stamps | None, paths: Slices) -> Ints:
    """Each leg's tick, or 0 if there is no clock of a known rate. `paths` are those of the legs.

    A queue that keeps growing stretches the time between arrivals, and so the ticks. It does not stretch that between
    the ACKs that the segments answered. A brief leg has the tick that those of its path show together. A long one
    may differ from them, as hosts behind one address do.
    """
    tick = _together(_spans(own), paths, _ARRIVALS_MISFIT)
    if echoes is None:
        return tick
    passed_ns, count = _spans(echoes)
    pooled = _together((passed_ns, count), paths, _ECHOES_MISFIT)
    alone = _nearest(passed_ns, count, _ECHOES_MISFIT) * (count >= _SURE_TICKS)
    return np.select([alone > 0, pooled > 0], [alone, pooled], tick) * (own.legs.counts > 0)


def _spans(stamps: Stamps) -> tuple[Floats, Floats]:
    passed_ns, count = (stamps.legs.max(each, 0) - stamps.legs.min(each, 0) for each in (stamps.time_ns, stamps.ticks))
    return passed_ns.astype(np.float64), count.astype(np.float64)


def _together(spans: tuple[Floats, Floats], paths: Slices, most_misfit: float) -> Ints:
    return paths.spread(_nearest(paths.sum(spans[0]), paths.sum(spans[1]), most_misfit))


def _nearest(passed_ns: Floats, count: Floats, most_misfit: float) -> Ints:
    misfit = np.abs(np.log(np.outer(count.clip(1) / passed_ns.clip(1), _TICKS_NS)))
    return np.asarray(
        _TICKS_NS[misfit.argmin(axis=1)] * ((count >= _FEWEST_TICKS) & (misfit.min(axis=1) <= most_misfit))
    )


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
