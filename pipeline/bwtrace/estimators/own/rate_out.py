"""bwtrace's own method for probes that kept a queue standing: fit one line to their rates in and out.

It reads only the stretches with a queue, so it does not matter what let the probes pass before, such as a token
bucket, nor whether the queue dropped some. It assumes that a single link was congested.
"""

from collections.abc import Sequence

import numpy as np

from bwtrace.estimators.draws import from_draws
from bwtrace.estimators.interface import Method
from bwtrace.estimators.own.gap_modes import Mode, standing_modes
from bwtrace.estimators.own.rate_line import Line, fit_line
from bwtrace.runtime.once import once
from bwtrace.stages.backlogs import Backlog, Stretch, backlogs, overloads
from bwtrace.stages.passages import Passages
from bwtrace.tables.answer import Estimate
from bwtrace.tables.order import median
from bwtrace.tables.reason import because

_OVERLOADING = 1.05  # times the available bandwidth
LONG_OVERLOAD = 50  # packets; a shorter one may be a burst of other traffic
_FAR_APART = 2.0


def refitted(stretches: Sequence[Stretch], modes: Sequence[Mode] = ()) -> Line:
    """Those that stand out as overloads met more other traffic than usual. So they only tell which rates
    overload the link, and then all stretches at such rates count."""
    clear = [stretch for stretch in stretches if stretch.is_overload] or stretches
    line = fit_line(clear, modes)
    spare = median(line.available_bps)
    fast = [stretch for stretch in stretches if stretch.rate_in_bps > _OVERLOADING * spare]
    return fit_line(fast, modes) if fast and fast != clear else line


@once
def at_slowest_link(seen: Passages) -> list[Backlog]:
    """Without the queues that drained faster than the slowest one's link can send, as at a shaper's port."""
    long = [each.whole.rate_out_bps for each in overloads(seen) if each.whole.last - each.whole.first >= LONG_OVERLOAD]
    slow = [each for each in backlogs(seen) if each.whole.rate_out_bps < _FAR_APART * min(long, default=np.inf)]
    if len(slow) == len(backlogs(seen)):
        return slow
    most_bps = _FAR_APART * median(_line_through(slow, standing_modes(seen)).capacity_bps)
    return [each for each in backlogs(seen) if each.whole.rate_out_bps < most_bps]


@once
def standing_line(seen: Passages) -> Line:
    return _line_through(at_slowest_link(seen), standing_modes(seen))


def _line_through(queues: list[Backlog], modes: Sequence[Mode]) -> Line:
    """A full queue does not drop all flows alike, so its stretches count only if there are no others."""
    free = [backlog.free for backlog in queues if backlog.free]
    return refitted(free if any(each.is_overload for each in free) else [each.whole for each in queues], modes)


def standing_rates(seen: Passages) -> list[Estimate]:
    line, why_wide = standing_line(seen), because("too_few_rates")
    return [
        from_draws("available", line.available_bps, why_wide),
        from_draws("tight_capacity", line.capacity_bps, why_wide),
    ]


RATE_OUT = Method(
    "rate-out",
    metrics=("available", "tight_capacity"),
    needs="probes that keep a queue standing",
    applies=lambda evidence: bool(overloads(evidence.passages)),
    run=lambda evidence: standing_rates(evidence.passages),
    misleads="it takes one link to be congested, and all flows to share that link's queue",
)
