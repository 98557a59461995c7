"""bwtrace's own method for the narrow link's capacity from long overloads, where no pair crossed an empty path.

In a standing queue the link sends probes back to back whenever no other packet came between them, which makes a
peak among the gaps at its capacity C. A narrower link further on would erase that peak. A narrower one before it
would cap the rate that reaches it, and so the rate out. If the rate out goes on rising at rates beyond C, as the
line through the slower overloads predicts, there is no such link.
"""

import numpy as np

from bwtrace.estimators.interface import Method, Vote, once
from bwtrace.estimators.own.crossing import fastest_crossing_bps
from bwtrace.estimators.own.gap_modes import Mode, standing_modes
from bwtrace.estimators.own.rate_line import fit_line
from bwtrace.estimators.own.rate_out import standing_line
from bwtrace.stages.backlogs import Passage
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, estimate, unknown

_NARROWER = 0.95  # of C: a link that would be worth telling from it
_AGREES = 0.02


@once
def standing_capacity(evidence: PathEvidence) -> Estimate:
    mode = _fastest_mode(evidence)
    if mode is None:
        return unknown("capacity", "no standing queue showed one link's rate among its gaps")
    passages = [each.free for each in evidence.overloads if each.free]
    slower = [passage for passage in passages if passage.rate_in_bps < _NARROWER * mode.rate_bps]
    faster = [passage for passage in passages if passage.rate_in_bps > mode.rate_bps]
    if not (slower and faster and _kept_rising(mode, slower, faster)):
        return unknown("capacity", "too few overloads ran faster than the busy link to rule out a slower one")
    return estimate("capacity", mode.rate_bps, *(mode.rate_bps * (1 + k * mode.error) for k in (-2, 2)))


def _fastest_mode(evidence: PathEvidence) -> Mode | None:
    """The fastest peak, if the rates out agree with it and nothing crossed the path faster."""
    mode = max(standing_modes(evidence), key=lambda mode: mode.rate_bps, default=None)
    if mode is None or fastest_crossing_bps(evidence, evidence.tick_s) > (1 + _AGREES) * mode.rate_bps:
        return None
    return mode if abs(np.median(standing_line(evidence).capacity_bps) / mode.rate_bps - 1) < _AGREES else None


def _kept_rising(mode: Mode, slower: list[Passage], faster: list[Passage]) -> bool:
    other_bps = mode.rate_bps - fit_line(slower, [mode]).available_bps
    capped_bps = mode.rate_bps / (1 + other_bps / (_NARROWER * mode.rate_bps))
    duration = np.array([passage.duration_s for passage in faster])
    out = np.average([passage.rate_out_bps for passage in faster], weights=duration)
    error = np.linalg.norm(duration * [passage.error / (1 + passage.excess) for passage in faster]) / duration.sum()
    return bool(
        out - np.median(capped_bps) > 2 * np.hypot(out * error, np.ptp(np.quantile(capped_bps, [0.16, 0.84])) / 2)
    )


STANDING_GAP = Method(
    "standing-gap",
    metrics=("capacity",),
    needs="probes that keep a queue standing, at rates below and above the capacity",
    applies=lambda evidence: not evidence.adaptive and bool(evidence.overloads),
    run=lambda evidence: [standing_capacity(evidence)],
    needs_exact_gaps=True,
    vote=Vote(5, speaks_for_trace=False),
)
