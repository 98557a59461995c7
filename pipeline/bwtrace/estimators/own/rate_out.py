"""bwtrace's own method for probes that kept a queue standing: fit one line to their rates in and out.

It reads only the stretches with a queue, so it does not matter what let the probes pass before, such as a token
bucket, nor whether the queue dropped some. It assumes that a single link was congested.
"""

from collections.abc import Sequence

import numpy as np

from bwtrace.estimators.draws import from_draws
from bwtrace.estimators.interface import Method, once
from bwtrace.estimators.own.gap_modes import Mode, standing_modes
from bwtrace.estimators.own.rate_line import Line, fit_line
from bwtrace.stages.backlogs import Backlog, Passage
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Estimate

_OVERLOADING = 1.05  # times the available bandwidth
_LONG = 50  # probes
_FAR_APART = 2.0


def refitted(passages: Sequence[Passage], modes: Sequence[Mode] = ()) -> Line:
    """Those that stand out as overloads met more other traffic than usual. So they only tell which rates
    overload the link, and then all passages at such rates count."""
    clear = [passage for passage in passages if passage.is_overload] or passages
    line = fit_line(clear, modes)
    spare = np.median(line.available_bps)
    fast = [passage for passage in passages if passage.rate_in_bps > _OVERLOADING * spare]
    return fit_line(fast, modes) if fast and fast != clear else line


@once
def at_slowest_link(evidence: PathEvidence) -> list[Backlog]:
    """Without the queues that drained faster than the slowest one's link can send, as at a shaper's port."""
    long = [each.whole.rate_out_bps for each in evidence.overloads if each.whole.last - each.whole.first >= _LONG]
    slow = [each for each in evidence.backlogs if each.whole.rate_out_bps < _FAR_APART * min(long, default=np.inf)]
    if len(slow) == len(evidence.backlogs):
        return slow
    most_bps = _FAR_APART * np.median(_line_through(slow, standing_modes(evidence)).capacity_bps)
    return [each for each in evidence.backlogs if each.whole.rate_out_bps < most_bps]


@once
def standing_line(evidence: PathEvidence) -> Line:
    return _line_through(at_slowest_link(evidence), standing_modes(evidence))


def _line_through(backlogs: list[Backlog], modes: Sequence[Mode]) -> Line:
    """A full queue does not drop all flows alike, so its stretches count only if there are no others."""
    free = [backlog.free for backlog in backlogs if backlog.free]
    return refitted(free if any(each.is_overload for each in free) else [each.whole for each in backlogs], modes)


def _run(evidence: PathEvidence) -> list[Estimate]:
    line, why_wide = standing_line(evidence), "the probes overloaded the path at too few rates"
    return [
        from_draws("available", line.available_bps, why_wide),
        from_draws("tight_capacity", line.capacity_bps, why_wide),
    ]


RATE_OUT = Method(
    "rate-out",
    metrics=("available", "tight_capacity"),
    needs="probes that keep a queue standing",
    applies=lambda evidence: not evidence.adaptive and bool(evidence.overloads),
    run=_run,
    misleads="it takes one link to be congested, and all flows to share that link's queue",
)
