"""A token bucket with no queue: what exceeds its rate is dropped, and nothing is delayed.

A train passes whole until the bucket is empty. From then on the bucket is empty at every loss, so what arrives
between two losses was paid for between them (Flach et al., An Internet-Wide Analysis of Traffic Policing, 2016).
Loss that a link causes by itself differs in that it does not follow the rate.
"""

from typing import NamedTuple

import numpy as np

from bwtrace.estimators.draws import from_draws
from bwtrace.estimators.own.gap_modes import alike
from bwtrace.estimators.own.rate_out import RATE_OUT, refitted
from bwtrace.stages.backlogs import CLEAR, Passage, passage
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import bounds
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.kinds.bucket import Spell, fit_bucket, peak_bps, spells
from bwtrace.verdict.kinds.interface import Explanation

_FEWEST_LOSSES = 12
_FEWEST_HOLES = 4  # in one spell; an outage makes a single one
_CONTRAST = 4  # by which loss under overload must exceed the loss elsewhere
_NO_QUEUE = 0.5  # of a packet's time at the policed rate
_FULL, _A_QUEUE = 0.8, 4  # share of the greatest delay; and packets
_EXACT = 1.5  # packets by which arrivals stray from the token rate, if no other traffic takes tokens
_RATE_ERROR = 0.003
_SAME_RATE = 0.02
_APART = 1.2  # times the median rate
_BUSIEST = 0.95  # load
_UNSEEN_LOAD = 0.05  # of the other traffic
# A policer favours even flows, bursts that come at the right time and small packets, which bends the line.
_UNFAIR, _ANYWHERE = 0.15, 0.2  # by so much; and the chance that the line says nothing
_LEAST_SPARE, _ABOVE_RATE_OUT = 0.05, 0.03  # the range of the spare rate then, as shares of the best rate out
_LOW_AND_TOP = (0.1, 0.995)  # quantiles of the delay
_STALLED = 0.05  # the share of the arrivals at either extreme that a host's stall may explain


class Policed(NamedTuple):
    """The end of a spell, from where it began to lose probes."""

    losing: Passage
    holes: int
    exact: bool


def policer(evidence: PathEvidence) -> Explanation | None:
    arrived, lost = evidence.arrived, evidence.arrays.lost
    if min(lost.sum(), len(arrived.row)) < _FEWEST_LOSSES:
        return None
    lost_after = np.diff(np.cumsum(lost)[arrived.row], append=np.sum(lost[: arrived.row[-1]]))
    seen = {spell: _policed(evidence, lost_after, spell) for spell in spells(evidence)}
    found = [policed for policed in seen.values() if policed]
    losing = _within(len(arrived.row), [policed.losing[:2] for policed in found])
    if lost_after[losing].sum() < _FEWEST_LOSSES or _queued(evidence, found, losing):
        return None
    if _at_a_ceiling(evidence, losing & (lost_after > 0)):
        return None
    exact = bool(np.average([each.exact for each in found], weights=[each.holes for each in found]) >= 0.5)
    # A spell that was cut off before many holes could show it says nothing either way.
    seen = {spell: each for spell, each in seen.items() if each or not _cut_off(lost_after, spell)}
    calm = _within(len(losing), [(spell.first, spell.last) for spell in seen]) & ~losing
    if not exact and lost_after[losing].mean() < _CONTRAST * (lost_after[calm].sum() + 1) / (calm.sum() + 1):
        return None
    follows_rate = _spares_the_modest(evidence, seen) and _grows_with_rate([each.losing for each in found])
    return _explained(evidence, seen, exact) if follows_rate else None


def _cut_off(lost_after: Ints, spell: Spell) -> bool:
    return bool(lost_after[spell.first : spell.last + 1].max() >= _FEWEST_HOLES)


def _within(count: int, spans: list[tuple[int, int]]) -> Bools:
    inside = np.zeros(count, np.bool_)
    for first, last in spans:
        inside[first : last + 1] = True
    return inside


def _policed(evidence: PathEvidence, lost_after: Ints, spell: Spell) -> Policed | None:
    arrived, holes = evidence.arrived, lost_after[spell.first : spell.last] > 0
    if holes.sum() < _FEWEST_HOLES:
        return None
    # The onset is where the losses, counted against half their mean rate, have fallen furthest behind.
    onset = int(np.argmin(np.append(0.0, np.cumsum(holes - holes.mean() / 2))))
    marks = spell.first + onset + np.flatnonzero(holes[onset:])
    if len(marks) < _FEWEST_HOLES or not (losing := passage(arrived, marks)):
        return None
    owed = arrived.bits[marks] - losing.rate_out_bps * arrived.send_s[marks]
    stray = np.ptp(np.quantile(owed, [_STALLED, 1 - _STALLED]))
    return Policed(losing, len(marks), bool(stray < _EXACT * alike(evidence).bits) and len(marks) >= _FEWEST_LOSSES)


def _queued(evidence: PathEvidence, found: list[Policed], losing: Bools) -> bool:
    """Whether the probes that got through waited longer than those of quiet times."""
    delay = evidence.arrived.delay_s
    quiet = ~losing & ~_within(len(delay), [overload.whole[:2] for overload in evidence.overloads])
    usual, high = np.quantile(delay[quiet], [0.5, 0.9]) if quiet.sum() > _FEWEST_LOSSES else (0.0, 0.0)
    median, ninth = np.quantile(delay[losing], [0.5, 0.9])
    allowed_s = _NO_QUEUE * alike(evidence).bits / max(each.losing.rate_out_bps for each in found) + evidence.tick_s
    return bool(median > (usual + high) / 2 + allowed_s or ninth > 2 * high + allowed_s)


def _at_a_ceiling(evidence: PathEvidence, before_hole: Bools) -> bool:
    """Whether probes were lost only once the delay was at its greatest, as when each burst fills a short queue."""
    delay = evidence.arrived.delay_s
    low, top, at_holes = *np.quantile(delay, _LOW_AND_TOP), np.median(delay[before_hole])
    packet_s = np.median(np.diff(evidence.arrived.recv_s, prepend=0)[before_hole])
    return bool(at_holes > _FULL * top and at_holes - low > _A_QUEUE * packet_s + evidence.tick_s)


def _spares_the_modest(evidence: PathEvidence, seen: dict[Spell, Policed | None]) -> bool:
    """Whether the spells that lost nothing asked for less than those that lost had been given until then."""
    arrived, found = evidence.arrived, {spell: each.losing for spell, each in seen.items() if each}
    rate_bps = max(losing.rate_out_bps for losing in found.values())
    given_s = max(arrived.backlog_s(spell.first, losing.first, rate_bps).max() for spell, losing in found.items())
    allowed_s = 2 * given_s + _FEWEST_LOSSES * alike(evidence).bits / rate_bps
    greedy = [arrived.backlog_s(s.first, s.last, rate_bps).max() > allowed_s for s, each in seen.items() if not each]
    # A deep bucket spares the first spells however fast they are, but not the ones that follow its emptying.
    since = list(seen).index(next(iter(found)))
    return sum(greedy[since:]) <= len(found) / 2


def _grows_with_rate(losing: list[Passage]) -> bool:
    """Rate in / rate out is rate in / C + u at a policer, so it grows with the rate however large the load u is."""
    rate, ratio = np.array([(each.rate_in_bps, 1 + each.excess) for each in losing]).T
    slow, fast = rate <= np.median(rate) / _APART, rate >= np.median(rate) * _APART
    if not slow.any() or not fast.any():
        return True
    least_growth = (ratio[slow].mean() - _BUSIEST) * (rate[fast].mean() / rate[slow].mean() - 1)
    return bool(ratio[fast].mean() - ratio[slow].mean() > least_growth / 2)


def _explained(evidence: PathEvidence, seen: dict[Spell, Policed | None], exact: bool) -> Explanation:
    passages = [policed.losing for policed in seen.values() if policed]
    emptied = [spell._replace(empty_from=each.losing.first if each else None) for spell, each in seen.items()]
    out, probes = np.array([(each.rate_out_bps, each.last - each.first) for each in passages]).T
    got_bps, rng = float(np.average(out, weights=probes)), np.random.default_rng(0)
    spare, tokens = refitted(passages)
    why_wide = "the probes were policed at too few rates"
    # Even traffic can leave the arrivals exact too, but not the same at every rate.
    if exact and (np.abs(out / got_bps - 1) < _SAME_RATE + 2 / probes).all():
        spare = got_bps * (1 + (_RATE_ERROR + 0.5 / probes.sum()) * rng.standard_normal(len(spare)))
        bucket = fit_bucket(evidence, emptied, spare, 0.0)
        capacity = from_draws("capacity", spare, why_wide, estimator=RATE_OUT.name)
    else:
        error = out * np.array([each.error / (1 + each.excess) for each in passages]) + out / probes
        other_bps = max(float(np.median(tokens - spare)), got_bps / 2)
        bucket = fit_bucket(evidence, emptied, _doubted(spare, max(got_bps, (out - error).max())), other_bps)
        # The spells that lost probes are those that met more other traffic.
        spare = bucket.available_bps + _UNSEEN_LOAD * other_bps * rng.standard_normal(len(spare))
        reason = "other traffic took some of the policer's tokens, and losses do not show how many"
        capacity = bounds("capacity", min(got_bps, (out - CLEAR * error).max()), None, reason, estimator=RATE_OUT.name)
    reason = "fast probes were lost while no queue stood"
    return Explanation(
        Bottleneck("policer", bucket.burst_bytes, peak_bps(evidence, got_bps), reason=reason),
        from_draws("available", spare, why_wide, estimator=RATE_OUT.name),
        capacity,
        capacity.but(metric="tight_capacity"),
        None if exact or len(passages) > 1 else "a policer, or a link that lost packets during one train",
    )


def _doubted(spare_bps: Floats, most_bps: float) -> Floats:
    """The line's draws, widened for a policer's unfairness."""
    rng, count = np.random.default_rng(1), len(spare_bps)
    bent = spare_bps * np.exp(_UNFAIR * rng.standard_normal(count))
    says_nothing = (rng.random(count) < _ANYWHERE) | (bent > (1 + _ABOVE_RATE_OUT) * most_bps)
    return np.where(says_nothing, most_bps * rng.uniform(_LEAST_SPARE, 1, count), bent)
