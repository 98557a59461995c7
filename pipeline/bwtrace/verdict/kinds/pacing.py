"""A queue in the sending host, which paces its socket: no bottleneck of the path at all.

The program stamps packets as it writes them, and writes more whenever the socket has room. So the queue neither
drains nor overflows, and packets leave evenly at the rate that was set. A shaper on the host's own interface looks
the same, but its rate does not change from run to run.
"""

import numpy as np

from bwtrace.estimators.own.rate_out import RATE_OUT
from bwtrace.stages.backlogs import overloads
from bwtrace.stages.passages import Passages
from bwtrace.tables.answer import HEADLINES
from bwtrace.tables.order import quantiles
from bwtrace.tables.reason import because
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.claims import Claim, Explanation

_EVEN = 0.02  # error of a rate out
_BACK_TO_BACK = 3  # rate in over rate out; other traffic then hardly comes between the probes
_DIFFERENT = 1.15
_STILL_QUEUED = 4  # packets of the burst before
_MOST, _FEWEST_RUNS = 0.8, 8
_HARDLY_LOST = 0.01  # share of the probes; a socket blocks its program instead of dropping


def pacing(seen: Passages) -> Explanation | None:
    starts, bits = np.append(0, seen.trains[0]), seen.packet_bits
    refills = [
        each.whole
        for each in overloads(seen)
        if seen.delay_s[starts[starts <= each.whole.first][-1]] > _STILL_QUEUED * bits / each.whole.rate_out_bps
    ]
    even = [each for each in refills if each.excess > _BACK_TO_BACK and each.error < _EVEN * (1 + each.excess)]
    if len(even) < max(_MOST * len(overloads(seen)), _FEWEST_RUNS) or len(seen.loss_s) > _HARDLY_LOST * len(seen):
        return None
    slow, fast = quantiles([each.rate_out_bps for each in even], 0.05, 0.95)
    if fast < _DIFFERENT * slow:
        return None
    why = because("sender_paced")
    claims = tuple(Claim(metric, (1 - _EVEN) * float(fast), why=(why,), method=RATE_OUT.name) for metric in HEADLINES)
    return Explanation(Bottleneck(why=[why]), claims, frozenset(), frozenset(["queue_on_path"]))
