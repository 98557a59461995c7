"""bwtrace's own method for the narrow link's capacity.

Two things must agree. No run of probes crosses the path faster than the narrow link, which bounds its
capacity from below (as CapProbe's least delays do). And probes that the link sent back to back form a sharp
mode among the gaps (as Pathrate's do). Cross traffic between probes makes modes under the bound, and queues
after the narrow link make modes well over it, so the capacity is the mode at the bound.

It needs probes sent faster than the narrow link, and some that met no queue. Otherwise it gives the bound.
"""

import numpy as np

from bwtrace.estimators.gap_modes import Mode, alike, fastest_passage_bps, least_capacity_bps, modes
from bwtrace.estimators.interface import Estimator, once
from bwtrace.stages.evidence import Evidence
from bwtrace.tables.answer import Estimate, bounds, estimate

_FEWEST_GAPS = 4


@once
def narrow_capacity(evidence: Evidence) -> Estimate:
    least = least_capacity_bps(evidence)
    if evidence.coalescence.detected:
        return bounds("capacity", least, None, "interrupt coalescence hides the gaps between single packets")
    fastest = fastest_passage_bps(evidence, evidence.tick_s)
    near = [mode for mode in modes(evidence) if max(0.98 * least, 0.95 * fastest) <= mode.rate_bps <= 1.15 * fastest]
    if not near:
        return bounds("capacity", least, None, "no probes were seen to leave the narrow link back to back")
    mode = max(near, key=lambda mode: mode.gaps)
    if doubt := _doubt(evidence, mode):
        return bounds("capacity", min(least, mode.rate_bps * (1 - 2 * mode.error)), None, doubt)
    return estimate("capacity", mode.rate_bps, *(mode.rate_bps * (1 + k * mode.error) for k in (-2, 2)))


def _doubt(evidence: Evidence, mode: Mode) -> str | None:
    send, queued, bits, floor_doubt = alike(evidence)
    gap, gap_in, gap_out = bits / mode.rate_bps, np.diff(send), np.diff(send + queued)
    at_mode = np.abs(gap_out - gap) < 4 * mode.error * gap + evidence.tick_s
    if np.sum(at_mode & (gap_in < gap / 1.15)) < _FEWEST_GAPS:
        return "no probes were sent clearly faster than the narrow link"
    if floor_doubt > 0.1 * gap + evidence.tick_s and np.sum(gap_in > queued[:-1] + 10 * gap) > 50:
        return "the path is so busy that hardly any probe crossed it without queueing"
    closest, widest = np.quantile(gap_in[at_mode & (gap_in < 0.97 * gap)], [0.1, 0.9])
    rival = max((other.gaps for other in modes(evidence) if other.rate_bps > mode.rate_bps), default=0) / mode.gaps
    # Evenly spaced cross traffic can slip into every gap, and the mode then includes a cross packet. Probes sent
    # very close leave it little room. Otherwise the mode must hold at several spacings, with no faster one.
    if closest < 0.15 * gap:
        sound = rival < 0.3
    else:
        reached = fastest_passage_bps(evidence, evidence.tick_s) > 0.97 * mode.rate_bps
        sound = reached and rival < 0.1 and widest - closest > 0.1 * gap
    return None if sound else "cross traffic may have come between all probes; back-to-back pairs would tell"


LEAST_GAP = Estimator(
    "least-gap",
    metrics=("capacity",),
    needs="probes sent back to back, in any pattern",
    applies=lambda evidence: bool(evidence.arrays.arrived.sum() >= 2),
    run=lambda evidence: [narrow_capacity(evidence)],
)
