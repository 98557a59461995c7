"""A token bucket with no queue: what exceeds its rate is dropped, and nothing is delayed.

`tokens` finds the mark: a bucket whose emptying foretells the losses. Where other traffic takes tokens too, trains at
several rates still tell what is spare: by when they began to lose, or else by their rates in and out.
"""

from typing import NamedTuple

import numpy as np

from bwtrace.estimators.draws import from_draws
from bwtrace.estimators.lines import line
from bwtrace.estimators.own.least_gap import narrow_capacity
from bwtrace.estimators.own.rate_out import RATE_OUT, refitted
from bwtrace.estimators.own.service import AHEAD
from bwtrace.estimators.own.tokens import TOKENS, policed_rates, tokens
from bwtrace.stages.backlogs import CLEAR, Stretch, stretch
from bwtrace.stages.passages import Passages
from bwtrace.tables.arrays import Floats
from bwtrace.tables.order import median
from bwtrace.tables.reason import Assumption, because
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.claims import PLAIN, Claim, Explanation, one_link
from bwtrace.verdict.decide import CONTRADICTS

_MAX_TRAINS = 300
_SURE = 0.95  # of the draws
_LULL = 2.5  # losses that are missing before an onset; chance spares a train's start fewer
_DRAWS, _UNSEEN_LOAD = 4000, 0.02
_FEWEST_HOLES = 4  # in one train; an outage makes a single one
# A policer favours even flows, bursts that come at the right time and small packets, which bends the line.
_UNFAIR, _ANYWHERE = 0.15, 0.2  # by so much; and the chance that the line says nothing


class _Onsets(NamedTuple):
    spare_bps: Floats  # draws
    burst_bits: float


def policer(seen: Passages) -> Explanation | None:
    found = tokens(seen)
    losing = _losing(seen)
    onsets = _from_onsets(seen, losing)
    # Fast probes can starve the other traffic of every token, but only from the onset on.
    if found and found.exact and not (onsets and np.mean(CONTRADICTS * onsets.spare_bps < found.low_bps) > _SURE):
        losing, onsets = [], None
    if not (burst_bits := onsets.burst_bits if onsets else found and found.burst_bits):
        return None
    if losing:
        available, capacity = _beside_others([part for _, part in losing], onsets)
    else:
        capacity, available = (Claim.of(each, TOKENS.name) for each in policed_rates(seen))
    port_bps = narrow_capacity(seen).value_bps or 0.0
    peak_bps = port_bps if port_bps > 1.2 * (available.high or np.inf) and not seen.precision.by_acks else None
    bottleneck = Bottleneck("policer", round(burst_bits / 8), peak_bps, why=[because("lost_when_bucket_empty")])
    denies: frozenset[Assumption] = frozenset(("excess_queued", "no_bucket"))
    assumes = PLAIN - denies - {"one_queue", "steady_load"}
    doubt = because("policer_or_faulty_link") if len(losing) == 1 else None
    return Explanation(bottleneck, one_link(available, capacity), assumes, denies, doubt)


def _losing(seen: Passages) -> list[tuple[int, Stretch]]:
    """Of each train that emptied the bucket: its first packet, and the part from the onset to its last loss."""
    holes, parts = np.diff(seen.sent_bits) > np.diff(seen.bits), []
    for first, last in zip(*(edge[:_MAX_TRAINS] for edge in seen.trains), strict=True) if holes.any() else ():
        # The onset is where the losses, counted against half their mean rate, have fallen furthest behind.
        own = holes[first:last]
        onset = first + int(np.argmin(np.append(0.0, np.cumsum(own - own.mean() / 2)))) if own.any() else last
        marks = onset + np.flatnonzero(holes[onset:last])
        if len(marks) >= _FEWEST_HOLES and (part := stretch(seen, marks)):
            parts.append((int(first), part))
    return parts


def _from_onsets(seen: Passages, losing: list[tuple[int, Stretch]]) -> _Onsets | None:
    """A full bucket passes B + A·t until the onset, whatever the train's rate, and delays nothing afterwards."""
    if len(losing) < _FEWEST_HOLES:
        return None
    first, onset, last = np.array([(first, part.first, part.last) for first, part in losing]).T
    lead_s, bits = seen.send_s[onset] - seen.send_s[first], seen.bits[onset] - seen.bits[first] + seen.packet_bits
    if np.ptp(lead_s) <= lead_s.max() / 3:
        return None
    burst_bits, spare_bps = line(lead_s, bits)
    got_bps, rest_s = max(part.rate_out_bps for _, part in losing), seen.send_s[first[1:]] - seen.send_s[last[:-1]]
    if not (0 < spare_bps < got_bps and burst_bits > AHEAD * seen.packet_bits):
        return None
    losses = (seen.sent_bits - seen.bits)[last] - (seen.sent_bits - seen.bits)[onset]
    waited_s = np.average(seen.delay_s[last] - seen.delay_s[first], weights=losses) - seen.precision.lateness_s
    if waited_s > min(float(burst_bits) / 4, seen.packet_bits) / got_bps or np.any(
        rest_s * spare_bps < 1.5 * burst_bits
    ):
        return None
    # The other traffic's count walks at random, so the late onsets scatter most.
    variance = np.sum((bits - burst_bits - spare_bps * lead_s) ** 2 / lead_s.clip(1e-9)) / (len(bits) - 2)
    variance, centred = max(variance, (got_bps - spare_bps) * seen.packet_bits), lead_s - lead_s.mean()
    error = np.hypot(np.sqrt(variance * centred**2 @ lead_s) / (centred @ centred), _UNSEEN_LOAD * spare_bps)
    lost_bits = seen.sent_bits[onset] - seen.sent_bits[first] + seen.packet_bits - bits
    spared_bits = bits * [part.excess / (1 + part.excess) for _, part in losing] - 2 * lost_bits
    if median(spared_bits) < _LULL * seen.packet_bits or error > spare_bps:
        return None
    return _Onsets(spare_bps + error * np.random.default_rng(1).standard_t(len(bits), _DRAWS), float(burst_bits))


def _from_line(parts: list[Stretch], most_bps: float) -> Floats:
    """The draws of the line through the rates in and out, widened for a policer's unfairness."""
    spare, rng = refitted(parts).available_bps, np.random.default_rng(1)
    bent = spare * np.exp(_UNFAIR * rng.standard_normal(len(spare)))
    says_nothing = (rng.random(len(spare)) < _ANYWHERE) | (bent > 1.03 * most_bps)
    return np.where(says_nothing, most_bps * rng.uniform(0.05, 1, len(spare)), bent)


def _beside_others(parts: list[Stretch], onsets: _Onsets | None) -> tuple[Claim, Claim]:
    """What is spare, and what the flow surely got."""
    out, packets, errors = np.array([(s.rate_out_bps, s.last - s.first, s.error / (1 + s.excess)) for s in parts]).T
    got_bps, error_bps = float(np.average(out, weights=packets)), out * (errors + 1 / packets)
    draws = onsets.spare_bps if onsets else _from_line(parts, max(got_bps, (out - error_bps).max()))
    available = Claim.of(from_draws("available", draws, because("too_few_rates")), RATE_OUT.name)
    least_bps = max(min(got_bps, float((out - CLEAR * error_bps).max())), 0.0)
    return available, Claim("capacity", least_bps or None, why=(because("tokens_shared"),), method=RATE_OUT.name)
