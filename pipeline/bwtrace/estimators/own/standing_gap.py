"""bwtrace's own method for the narrow link's capacity from long overloads, where no pair crossed an empty path.

In a standing queue the link sends probes back to back whenever no other packet came between them, which makes a
peak among the gaps at its capacity C. A narrower link further on would erase that peak. A narrower one before it
would cap the rate that reaches it, and so the rate out. If the rate out goes on rising at rates beyond C, as the
line through the slower overloads predicts, there is no such link.
"""

import numpy as np

from bwtrace.estimators.interface import Method, Vote
from bwtrace.estimators.own.crossing import fastest_crossing_bps
from bwtrace.estimators.own.gap_modes import SAME_RATE, Mode, standing_modes
from bwtrace.estimators.own.rate_line import fit_line
from bwtrace.estimators.own.rate_out import standing_line
from bwtrace.runtime.once import once
from bwtrace.stages.backlogs import Stretch, overloads
from bwtrace.stages.passages import Passages
from bwtrace.tables.answer import Estimate, unknown
from bwtrace.tables.order import median, quantiles
from bwtrace.tables.reason import because

_NARROWER = 0.95  # of C: a link that would be worth telling from it


@once
def standing_capacity(seen: Passages) -> Estimate:
    mode = _fastest_mode(seen)
    if mode is None:
        return unknown("capacity", because("no_standing_peak"))
    stretches = [each.free for each in overloads(seen) if each.free]
    slower = [stretch for stretch in stretches if stretch.rate_in_bps < _NARROWER * mode.rate_bps]
    faster = [stretch for stretch in stretches if stretch.rate_in_bps > mode.rate_bps]
    if not (slower and faster and _kept_rising(mode, slower, faster)):
        return unknown("capacity", because("slower_link_possible"))
    return mode.as_capacity()


def _fastest_mode(seen: Passages) -> Mode | None:
    """The fastest peak, if the rates out agree with it and nothing crossed the path faster."""
    mode = max(standing_modes(seen), key=lambda mode: mode.rate_bps, default=None)
    if mode is None or fastest_crossing_bps(seen, seen.precision.blur_s) > (1 + SAME_RATE) * mode.high_bps:
        return None
    return mode if mode.is_at(float(median(standing_line(seen).capacity_bps))) else None


def _kept_rising(mode: Mode, slower: list[Stretch], faster: list[Stretch]) -> bool:
    other_bps = mode.rate_bps - fit_line(slower, [mode]).available_bps
    capped_bps = mode.rate_bps / (1 + other_bps / (_NARROWER * mode.rate_bps))
    duration = np.array([stretch.duration_s for stretch in faster])
    out = np.average([stretch.rate_out_bps for stretch in faster], weights=duration)
    error = np.linalg.norm(duration * [stretch.error / (1 + stretch.excess) for stretch in faster]) / duration.sum()
    return bool(out - median(capped_bps) > 2 * np.hypot(out * error, np.ptp(quantiles(capped_bps, 0.16, 0.84)) / 2))


STANDING_GAP = Method(
    "standing-gap",
    metrics=("capacity",),
    needs="probes that keep a queue standing, at rates below and above the capacity",
    applies=lambda evidence: bool(overloads(evidence.passages)),
    run=lambda evidence: [standing_capacity(evidence.passages)],
    needs_exact_gaps=True,
    vote=Vote(5, speaks_for_trace=False),
)
