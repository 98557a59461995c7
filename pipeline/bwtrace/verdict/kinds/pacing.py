"""A queue in the sending host, which paces its socket: no bottleneck of the path at all.

The program stamps packets as it writes them, and writes more whenever the socket has room. So the queue neither
drains nor overflows, and packets leave evenly at the rate that was set. A shaper on the host's own interface looks
the same, but its rate does not change from run to run.
"""

import numpy as np

from bwtrace.estimators.own.gap_modes import alike
from bwtrace.estimators.own.rate_out import RATE_OUT
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import HEADLINES, bounds
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.kinds.interface import Explanation

_EVEN = 0.02  # error of a rate out
_BACK_TO_BACK = 3  # rate in over rate out; other traffic then hardly comes between the probes
_DIFFERENT = 1.15
_STILL_QUEUED = 4  # packets of the burst before
_MOST, _FEWEST_RUNS = 0.8, 8
_HARDLY_LOST = 0.01  # share of the probes; a socket blocks its program instead of dropping


def pacing(evidence: PathEvidence) -> Explanation | None:
    arrived, bits = evidence.arrived, alike(evidence).bits
    starts = np.append(0, arrived.steady_spans(evidence.trains)[0])
    refills = [
        each.whole
        for each in evidence.overloads
        if arrived.delay_s[starts[starts <= each.whole.first][-1]] > _STILL_QUEUED * bits / each.whole.rate_out_bps
    ]
    even = [each for each in refills if each.excess > _BACK_TO_BACK and each.error < _EVEN * (1 + each.excess)]
    if len(even) < max(_MOST * len(evidence.overloads), _FEWEST_RUNS) or evidence.arrays.lost.mean() > _HARDLY_LOST:
        return None
    slow, fast = np.quantile([each.rate_out_bps for each in even], [0.05, 0.95])
    if fast < _DIFFERENT * slow:
        return None
    reason = "each run left evenly at a rate of its own, so the sender paced it and no link held it back"
    available, capacity, tight = (
        bounds(metric, (1 - _EVEN) * fast, None, reason, estimator=RATE_OUT.name) for metric in HEADLINES
    )
    return Explanation(Bottleneck(reason=reason), available, capacity, tight)
