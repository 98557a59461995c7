"""A token bucket with a queue, such as Linux's tbf and htb or a cable plan.

A train of rate r passes untouched for B / (r − A) seconds, where B is the bucket, and then meets a FIFO at the
token rate (Kanuparthy and Dovrolis, ShaperProbe, 2011). So its delay lags that of a plain queue by the time it
takes to earn B, and by the same time at any rate. A burst of other traffic can also start a queue late in a
train, but not in train after train.
"""

from typing import NamedTuple

import numpy as np

from bwtrace.estimators.draws import from_draws
from bwtrace.estimators.own.crossing import UNSEEN_TIMER_S
from bwtrace.estimators.own.gap_modes import alike, standing_gaps, standing_modes
from bwtrace.estimators.own.rate_line import Line
from bwtrace.estimators.own.rate_out import RATE_OUT, at_slowest_link, standing_line
from bwtrace.stages.backlogs import Passage
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.arrays import Floats
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.kinds.bucket import Spell, fit_bucket, peak_bps, spells
from bwtrace.verdict.kinds.fair import fair
from bwtrace.verdict.kinds.interface import Explanation

_FAST = 0.7  # of the fastest overload's rate; slower ones may owe their queue to a burst of other traffic
_MOST = 0.75
_SIGNIFICANT = 6.0  # standard errors, over all spells
_SURE = 10.0  # the most that one spell counts for
_FEWEST_SPELLS = 3  # with fewer, other traffic may have set in just then
_SOME, _MANY = 0.6, 8  # packets ahead of the token rate; a fair queue or parallel links can explain only some
_QUEUED = 4  # packets
_LIGHT = 0.7  # of the available bandwidth
_SOME_LOAD = 0.05
_FEWEST_LIGHT_PROBES = 100
_A_WAIT, _HARDLY = 1 / 4, 1 / 4  # of a packet's time; and of how often probes should have waited so long
_LEAST_SLOPE = 1e-3  # a flatter delay would meet the least one long before its train


class Onset(NamedTuple):
    """How the queue of one spell began."""

    rate_in_bps: float
    credit_s: float  # by how much its delay lagged that of a plain queue
    surprise: float  # how unlikely a plain queue is to begin so, in standard errors
    ahead: float  # packets that passed before a link at the token rate could have sent them


def shaper(evidence: PathEvidence) -> Explanation | None:
    if not evidence.overloads:
        return None
    line = standing_line(evidence)
    token_bps, spare_bps = float(np.median(line.capacity_bps)), float(np.median(line.available_bps))
    seen = [(spell, _climb(evidence, spell)) for spell in spells(evidence)]
    fastest_bps = float(np.quantile(line.capacity_bps, 0.975))
    onsets = [_onset(evidence, s.first, climb, fastest_bps) for s, climb in seen if climb and climb.first > s.first]
    if not onsets:
        return None
    rate, credit_s, surprise, ahead = np.array(onsets).T
    fast, late = rate >= min(_FAST * rate.max(), np.median(rate)), credit_s * token_bps > alike(evidence).bits
    in_all = np.minimum(surprise[fast], _SURE).sum() / np.sqrt(fast.sum())
    began_late = late[fast].mean() >= _MOST and in_all > _SIGNIFICANT
    sure = _outran(evidence, ahead[fast], token_bps) or (late.mean() >= 0.5 and _hides_traffic(evidence, line))
    if not sure and not began_late:
        return None
    emptied = [spell._replace(empty_from=_last_unqueued(evidence, spell, climb, token_bps)) for spell, climb in seen]
    bottleneck = Bottleneck(
        "shaper",
        burst_bytes=fit_bucket(evidence, emptied, line.available_bps, max(token_bps - spare_bps, 0.0)).burst_bytes,
        peak_bps=peak_bps(evidence, token_bps),
        reason="fast probes passed untouched at first, and then met a queue",
    )
    available, tight = RATE_OUT.estimates(evidence)
    capacity = from_draws("capacity", line.capacity_bps, tight.reason or "", estimator=RATE_OUT.name)
    doubt = "a shaper, or a queue whose other traffic set in during these few trains"
    return Explanation(bottleneck, available, capacity, tight, None if sure or fast.sum() >= _FEWEST_SPELLS else doubt)


def _outran(evidence: PathEvidence, ahead: Floats, token_bps: float) -> bool:
    """Whether probes passed sooner than a link at the rate of the standing queue could have sent them."""
    if np.median(ahead) > _MANY:
        return True
    one_by_one = any(mode.is_at(token_bps) for mode in standing_modes(evidence)[:2])
    return bool(one_by_one and np.mean(ahead > _SOME) >= _MOST and not fair(evidence))


def _hides_traffic(evidence: PathEvidence, line: Line) -> bool:
    """Whether the standing queue held other traffic that slow probes never met.

    On a plain link they would have waited as often as it is busy, and for about a packet.
    """
    arrived, load = evidence.arrived, float(np.quantile(line.load, 0.025))
    light = [
        arrived.delay_s[first : last + 1]
        for first, last, _ in spells(evidence)
        if arrived.bits[last] - arrived.bits[first]
        < _LIGHT * np.median(line.available_bps) * (arrived.send_s[last] - arrived.send_s[first])
    ]
    if load < _SOME_LOAD or sum(map(len, light)) < _FEWEST_LIGHT_PROBES or evidence.coalescence.detected:
        return False
    gap, token_bps = standing_gaps(evidence)[0], float(np.median(line.capacity_bps))
    # The other packets may be small. Then they make the gaps vary less, too.
    packet_s = min(gap.var() / gap.mean() / load, alike(evidence).bits / token_bps)
    return bool(np.mean(np.concatenate(light) > _A_WAIT * packet_s) < _HARDLY * load)


def _climb(evidence: PathEvidence, spell: Spell) -> Passage | None:
    """The spell's longest overload, up to where the queue was full."""
    own = [each for each in at_slowest_link(evidence) if spell.first <= each.whole.first <= spell.last]
    longest = max(
        (each for each in own if each.whole.is_overload),
        key=lambda overload: overload.whole.last - overload.whole.first,
        default=None,
    )
    return longest and (longest.free or longest.whole)


def _onset(evidence: PathEvidence, since: int, climb: Passage, token_bps: float) -> Onset:
    arrived, bits = evidence.arrived, alike(evidence).bits
    plain_s = arrived.backlog_s(since, climb.first, climb.rate_out_bps)
    began = since + int(np.flatnonzero(plain_s == 0)[-1])
    lead_s = arrived.send_s[climb.first] - arrived.send_s[began]
    credit_s = plain_s[-1] - arrived.delay_s[climb.first]
    timing_s = (evidence.coalescence.delay_s or 0.0) + evidence.tick_s
    # A plain queue would have wandered before the onset as this one did after, and its rate is as uncertain.
    wander = climb.error**2 * climb.duration_s * lead_s
    surprise = credit_s / np.sqrt(
        wander * (1 + lead_s / climb.duration_s) + (bits / climb.rate_out_bps / 2 + timing_s) ** 2
    )
    ahead_s = arrived.backlog_s(since, climb.first, token_bps) - arrived.delay_s[since : climb.first + 1]
    return Onset(climb.rate_in_bps, credit_s, surprise, (ahead_s.max() - timing_s - UNSEEN_TIMER_S) * token_bps / bits)


def _last_unqueued(evidence: PathEvidence, spell: Spell, climb: Passage | None, token_bps: float) -> int | None:
    """Where the line along the climbing delay meets the least delay."""
    if climb is None:  # a queue that is too brief to measure tells nothing, which is not to say that none stood
        queued = evidence.arrived.delay_s[spell.last] * token_bps > _QUEUED * alike(evidence).bits
        return spell.first if queued else None
    send_s = evidence.arrived.send_s[spell.first : climb.first + 1]
    began_s = send_s[-1] - evidence.arrived.delay_s[climb.first] / max(climb.excess, _LEAST_SLOPE)
    return min(spell.first + max(int(np.searchsorted(send_s, began_s)), 1), climb.first)
