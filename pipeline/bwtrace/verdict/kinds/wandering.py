"""A link whose rate wanders, as a cell's does. Its capacity is its mean rate.

At any moment it spaces the packets of a standing queue evenly, as no link shared with other traffic does. But that
spacing takes ever new values, where a steady link, a shaper and a fair queue each keep to a few. And it does not follow
the rate at which the packets were sent, as it would beside a smooth stream in the same queue.
"""

import numpy as np

from bwtrace.estimators.own.crossing import kept_up_bps
from bwtrace.estimators.own.gap_modes import SAME_RATE
from bwtrace.estimators.own.rate_out import RATE_OUT
from bwtrace.stages.backlogs import FEWEST_PROBES
from bwtrace.stages.jitter import RESOLVED
from bwtrace.stages.passages import Passages
from bwtrace.tables.answer import bounds, estimate
from bwtrace.tables.arrays import Bools, Floats
from bwtrace.tables.reason import because
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.claims import Claim, Explanation, one_link

_EVEN = 0.05  # of the gaps in a run, between their quartiles
_SILENCE_S = 1.0  # the mean is over the time for which the flow ran, so no more of a pause counts


def wandering(seen: Passages) -> Explanation | None:
    gap_in, gap_out, bits = np.diff(seen.send_s), np.diff(seen.recv_s), np.diff(seen.bits)
    busy = (gap_in + seen.precision.wait_s < seen.delay_s[:-1]) & (gap_out > 0)
    runs = np.flatnonzero(busy)[: busy.sum() // FEWEST_PROBES * FEWEST_PROBES].reshape(-1, FEWEST_PROBES)
    if len(runs) < 3 * FEWEST_PROBES:
        return None
    low, pace, high = np.quantile((gap_out / bits)[runs], [0.25, 0.5, 0.75], axis=1)
    even = high - low < _EVEN * pace + seen.precision.blur_s / seen.packet_bits
    if even.mean() < 1 / 3 or np.median(pace) * seen.packet_bits < 2 * RESOLVED * seen.precision.blur_s:
        return None
    if np.median(pace) * kept_up_bps(seen) < 0.1:  # so fast a spacing is a host's
        return None
    pace, pace_in = pace[even], gap_in[runs[even]].sum(axis=1) / bits[runs[even]].sum(axis=1)
    powers = np.vander(pace_in / pace.mean(), 2)
    left = 1 - powers @ np.linalg.lstsq(powers, pace)[0] / pace
    is_gradual = np.median(np.abs(np.diff(np.log(pace)))) < np.std(np.log(pace)) / 2
    wanders = _is_ever_new(pace) and is_gradual and np.median(np.abs(left)) > SAME_RATE
    return _explained(seen, busy, pace) if wanders else None


def _is_ever_new(pace: Floats) -> bool:
    """Whether many are neither of the two commonest, as a shaper's and its port's are, nor a share of the fastest."""
    flows = pace / np.quantile(pace, 0.02)
    rest = np.sort(pace[(np.abs(flows / flows.round().clip(1) - 1) > SAME_RATE) | (flows < 1.5)])
    for _ in range(2):
        ends = np.searchsorted(rest, rest * (1 + 2 * SAME_RATE))
        start = int(np.argmax(ends - np.arange(len(rest)))) if len(rest) else 0
        rest = np.delete(rest, np.s_[start : ends[start]]) if len(rest) else rest
    return len(rest) > len(pace) / 4


def _explained(seen: Passages, busy: Bools, pace: Floats) -> Explanation:
    """While no queue stood the link may have been fast, or as slow as the flow."""
    gap_s, bits = np.diff(seen.recv_s), np.diff(seen.bits)
    served_bits, idle_s = bits[busy].sum(), gap_s[~busy].clip(max=_SILENCE_S).sum()
    whole_s = idle_s + gap_s[busy].sum()
    fast_bps, slow_bps = 1 / np.quantile(pace, [0.05, 0.9])
    idle_bits = max(bits[~busy].sum(), slow_bps * idle_s)
    low, high = (served_bits + idle_bits) / whole_s, (served_bits + max(idle_bits, fast_bps * idle_s)) / whole_s
    why, (low, high) = because("rate_wandered", slow_bps=slow_bps, fast_bps=fast_bps), (0.98 * low, 1.02 * high)
    mean = (
        estimate("capacity", (low + high) / 2, low, high, why=[why])
        if high < 1.3 * low
        else bounds("capacity", low, high, why)
    )
    capacity = Claim.of(mean, RATE_OUT.name, ["no_even_traffic"])
    claims = one_link(capacity.but(metric="available"), capacity)
    return Explanation(Bottleneck(why=[why]), claims, frozenset(["queue_on_path"]), frozenset(["steady_rate"]))
