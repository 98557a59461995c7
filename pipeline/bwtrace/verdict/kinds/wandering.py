"""A link whose rate wanders, as a cell's does. Its capacity is its mean rate.

At any moment it spaces the packets of a standing queue evenly, as no link shared with other traffic does. But that
spacing takes ever new values, where a steady link, a shaper and a fair queue each keep to a few. And it does not follow
the rate at which the packets were sent, as it would beside a smooth stream in the same queue.
"""

from dataclasses import replace

import numpy as np

from bwtrace.estimators.own.crossing import kept_up_bps
from bwtrace.estimators.own.gap_modes import HOSTS_FACTOR, SAME_RATE, gap_peaks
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
_WIDE = 0.06  # of a pace
_SILENCE_S = 1.0  # the mean is over the time for which the flow ran, so no more of a pause counts


def wandering(seen: Passages) -> Explanation | None:
    gap_in, gap_out, bits = np.diff(seen.send_s), np.diff(seen.recv_s), np.diff(seen.bits)
    busy, blur_s = gap_in + seen.precision.wait_s < seen.delay_s[:-1], seen.precision.blur_s
    runs = np.flatnonzero(busy)[: busy.sum() // (2 * FEWEST_PROBES) * 2 * FEWEST_PROBES].reshape(-1, FEWEST_PROBES)
    if len(runs) < 3 * FEWEST_PROBES:
        return None
    low, pace, high = np.quantile((gap_out / bits)[runs], [0.25, 0.5, 0.75], axis=1)
    even = (high - low < _EVEN * pace + blur_s / seen.packet_bits) & (pace * seen.packet_bits > 2 * RESOLVED * blur_s)
    even &= pace * kept_up_bps(seen) > 1 / HOSTS_FACTOR
    if even.mean() > 1 / 3:
        pace, pace_in = pace[even], gap_in[runs[even]].sum(axis=1) / bits[runs[even]].sum(axis=1)
        return _explained(seen, busy, pace) if _is_ever_new(pace) and _drifts(pace, pace_in, SAME_RATE) else None
    if any(
        each.error < 1.5 * SAME_RATE and each.gaps > busy.sum() / 20 for each in gap_peaks(seen, gap_out[busy], bits[busy])
    ):
        return None  # one link's rate shows between other packets
    # A clock that hides the single gaps leaves it open whether the link's rate wandered, or its load.
    runs = runs.reshape(-1, 2 * FEWEST_PROBES)
    pace, pace_in = (gap[runs].sum(axis=1) / bits[runs].sum(axis=1) for gap in (gap_out, gap_in))
    if pace.min() <= 0 or np.median(pace) * kept_up_bps(seen) < 1 / HOSTS_FACTOR or not _drifts(pace, pace_in, _WIDE):
        return None
    found = _explained(seen, busy, pace)
    return replace(found, assumes=found.assumes | {"wired"}, doubt=because("rate_or_load_wandered"))


def _drifts(pace: Floats, pace_in: Floats, least: float) -> bool:
    """Whether the runs' paces stray this far from what their rates in explain, and each much as the one before."""
    powers = np.vander(pace_in / pace.mean(), 2)
    load, rest = np.linalg.lstsq(powers, pace / pace.mean())[0]
    # No load takes nearly all of a link. A sender that follows its ACKs makes so steep a line.
    left = 1 - pace.mean() / pace * (powers @ (load, rest) if load < 0.8 else 1)
    return bool(np.median(np.abs(left)) > least and np.median(np.abs(np.diff(left))) < np.median(np.abs(left)))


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
