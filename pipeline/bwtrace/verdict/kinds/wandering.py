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
from bwtrace.stages.jitter import RESOLVED
from bwtrace.stages.passages import Passages
from bwtrace.tables.answer import bounds, estimate
from bwtrace.tables.arrays import Bools, Floats
from bwtrace.tables.order import median, quantile, quantiles, row_quantiles
from bwtrace.tables.reason import because
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.claims import Claim, Explanation, one_link

_RUN = 8  # packets
_EVEN = 0.05  # of the gaps in a run, between their quartiles
_WIDE = 0.06  # of a pace
_SILENCE_S = 1.0  # the mean is over the time for which the flow ran, so no more of a pause counts


def wandering(seen: Passages) -> Explanation | None:
    busy = np.diff(seen.send_s) + seen.precision.wait_s + 2 * (seen.precision.card.delay_s or 0) < seen.delay_s[:-1]
    gap_in, gap_out, bits = (np.diff(column)[busy] for column in (seen.send_s, seen.recv_s, seen.bits))
    if len(bits) < 3 * _RUN**2 or gap_out.sum() * kept_up_bps(seen) * HOSTS_FACTOR <= bits.sum():
        return None
    sent_bits, blur = np.diff(seen.sent_bits)[busy], seen.precision.blur_s / seen.packet_bits
    low, pace, high = row_quantiles(_runs(gap_out / bits, _RUN), 0.25, 0.5, 0.75)
    even = (high - low < _EVEN * pace + blur) & (pace > 2 * RESOLVED * blur) & (pace * HOSTS_FACTOR > pace.mean())
    pace_in = _paces(gap_in, sent_bits, _RUN)[even]
    if even.mean() > 1 / 3 and _is_ever_new(pace[even], blur):
        # Trains that outrun the path may overload several links, which bends the line.
        left = _unexplained(pace[even], pace_in, 3 if pace_in.mean() < (1 - _WIDE) * pace[even].mean() else 1)
        return _explained(seen, busy, pace[even]) if median(np.abs(left)) > SAME_RATE else None
    is_fine = median(gap_out) > _RUN * seen.stated.blur_s  # a coarse clock makes peaks of its own
    if is_fine and any(each.gaps > len(bits) / 20 for each in gap_peaks(seen, gap_out, bits)):
        return None  # one link's rate shows between other packets
    # A clock that hides the single gaps leaves it open whether the link's rate wandered, or its load.
    length = int(_RUN * max(min(2 * seen.precision.blur_s / gap_out.mean(), len(bits) / 100), 2))
    pace, pace_in = _paces(gap_out, bits, length), _paces(gap_in, sent_bits, length)
    if pace.min() * HOSTS_FACTOR <= pace.mean() or median(np.abs(left := _unexplained(pace, pace_in, 3))) < _WIDE:
        return None
    if left[1:] @ left[:-1] < (0.2 + 2 / np.sqrt(len(left))) * (left @ left):  # as from packets that come at random
        return None
    found = _explained(seen, busy, pace)
    return replace(found, assumes=found.assumes | {"wired"}, doubt=because("rate_or_load_wandered"))


def _runs(values: Floats, length: int) -> Floats:
    return values[: len(values) // length * length].reshape(-1, length)


def _paces(gap_s: Floats, bits: Floats, length: int) -> Floats:
    return np.asarray(_runs(gap_s, length).sum(axis=1) / _runs(bits, length).sum(axis=1))


def _unexplained(pace: Floats, pace_in: Floats, degree: int) -> Floats:
    """By what share each run's pace strays from a curve through the rates in."""
    powers = np.vander(pace_in / pace.mean(), degree + 1)
    # No load takes nearly all of a link. Only a sender that follows its ACKs makes so steep a line.
    is_clocked = np.linalg.lstsq(powers[:, -2:], pace / pace.mean())[0][0] > 0.8
    return np.asarray(
        np.clip(1 - (pace.mean() if is_clocked else powers @ np.linalg.lstsq(powers, pace)[0]) / pace, -1, 1)
    )


def _is_ever_new(pace: Floats, blur: float) -> bool:
    """Whether many are neither of the two commonest, as a shaper's and its port's are, nor a share of the fastest."""
    flows, same = pace / quantile(pace, 0.02), SAME_RATE + blur / pace.min() / 2
    rest = np.sort(pace[(np.abs(flows / flows.round().clip(1) - 1) > same) | (flows < 1.5)])
    for _ in range(2):
        ends = np.searchsorted(rest, rest * (1 + 2 * same))
        start = int(np.argmax(ends - np.arange(len(rest)))) if len(rest) else 0
        rest = np.delete(rest, np.s_[start : ends[start]]) if len(rest) else rest
    return len(rest) > len(pace) / 4


def _explained(seen: Passages, busy: Bools, pace: Floats) -> Explanation:
    """While no queue stood the link may have been fast, or as slow as the flow."""
    gap_s, bits = seen.gap_out_s, np.diff(seen.bits)
    served_bits, idle_s = bits[busy].sum(), gap_s[~busy].clip(max=_SILENCE_S).sum()
    whole_s = idle_s + gap_s[busy].sum()
    fast_bps, slow_bps = 1 / quantiles(pace, 0.05, 0.9)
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
