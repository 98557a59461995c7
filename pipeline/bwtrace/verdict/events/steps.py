"""Lasting steps in the rate of a transfer's bottleneck.

The rate at which its queue drained tells where to cut the transfer. Other traffic changes that rate too, so each part
is judged like a whole trace, and only a step in the capacity counts.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bwtrace.estimators.own.tcp.sharing import drain
from bwtrace.passes.staging.drain_rates import DrainRates, drain_rates
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import HEADLINES
from bwtrace.tables.order import median, quantile, quantiles
from bwtrace.tables.reason import because
from bwtrace.tables.result import Bottleneck, Event
from bwtrace.verdict.claims import Claim, Explanation
from bwtrace.verdict.decide import Verdict, decide
from bwtrace.verdict.explanations import steady_verdict
from bwtrace.verdict.series.long_transfers import by_stretches
from bwtrace.verdict.series.parts import sure_value

STEP = 1.25

_LASTING_NS = 1_000_000_000
_BUCKET_NS = 2_000_000_000  # a faster start that is shorter is taken for a token bucket's
_FEWEST_BINS, _MOST_LEVELS = 5, 12
_WHOLE = 0.02  # by which a step may miss a whole ratio


class LinkLevel(NamedTuple):
    """A part of a transfer in which the bottleneck kept its rate."""

    evidence: PathEvidence
    verdict: Verdict
    row: int  # of its first probe
    rate_bps: float | None
    step: Event | None  # that began it

    @property
    def least_bps(self) -> float:
        return self.rate_bps or self.verdict.answers["capacity"].low_bps or 0.0


def levels(evidence: PathEvidence) -> list[LinkLevel]:
    """Two or more, or else none."""
    if (
        not (evidence.is_transfer and evidence.flows)
        or evidence.flows["apart"]
        or evidence.passages.precision.nominal
        or evidence.flows["sent"] < _FEWEST_BINS**2
    ):
        return []
    if steady_verdict(evidence).bottleneck.kind == "policer":  # any queue stood before its bucket ran dry
        return []
    seen = drain_rates(evidence.whole.probes, evidence.tick_s)
    cuts = _cuts(seen)
    while cuts:
        found = [_level(evidence, seen, *span) for span in pairwise([0, *cuts, len(seen.row)])]
        kept = [cut for cut, pair in zip(cuts, pairwise(found), strict=True) if _differ(*pair)]
        if kept == cuts:
            return [found[0], *(_with_step(seen, cut, *pair) for cut, pair in zip(cuts, pairwise(found), strict=True))]
        cuts = kept
    return []


def latest(found: list[LinkLevel]) -> Explanation:
    """What holds for the path is what its last level says."""
    last = found[-1]
    assert last.step
    since = because("since_step", since_s=last.step.why[0].fields["after_s"])
    claims = tuple(Claim.of_answer(metric, last.verdict.answers[metric]) for metric in HEADLINES)
    doubts = [why for why in last.step.why if why.code == "or_bucket"]
    bottleneck = Bottleneck(why=[because("step_or_bucket")]) if doubts else last.verdict.bottleneck
    return Explanation(bottleneck, tuple(each.but(why=(since, *each.why)) for each in claims), frozenset())


def _cuts(seen: DrainRates) -> list[int]:
    """The bins that begin a new rate. Each part is cut again where the means on the two sides differ most surely."""
    rate, found, parts = np.log(seen.rate_bps.clip(1)), list[int](), [(0, len(seen.row))]
    while parts and len(found) < _MOST_LEVELS - 1:
        first, end = parts.pop(0)
        if end - first < 2 * _FEWEST_BINS:
            continue
        own, time_ns = np.clip(rate[first:end], *quantiles(rate[first:end], 0.02, 0.98)), seen.start_ns[first:end]
        count = np.arange(1, len(own))
        score = np.abs(np.cumsum(own - own.mean())[:-1]) / np.sqrt(count * (len(own) - count))
        at = int(score.argmax()) + 1
        if abs(median(own[:at]) - median(own[at:])) > np.log(STEP) / 2:
            lasts = min(time_ns[at] - time_ns[0], time_ns[-1] - time_ns[at]) >= _LASTING_NS
            found += [first + at] * bool(lasts and min(at, len(own) - at) >= _FEWEST_BINS)
            parts += [(first, first + at), (first + at, end)]
    edges = [0, *sorted(found), len(rate)]
    middles = [median(rate[first:end]) for first, end in pairwise(edges)] if found else []
    cuts = [cut for cut, (a, b) in zip(edges[1:], pairwise(middles), strict=False) if abs(a - b) > 0.8 * np.log(STEP)]
    return cuts[1:] if cuts and _ends_burst(seen, cuts[0]) else cuts


def _ends_burst(seen: DrainRates, cut: int) -> bool:
    """Whether the start was faster only for as long as a token bucket usually lets a queue stand at its port."""
    stood_ns = np.diff(seen.start_ns[: cut + 1])
    is_faster = median(seen.rate_bps[:cut]) > median(seen.rate_bps[cut : cut + 2 * _FEWEST_BINS])
    return bool(is_faster and np.minimum(stood_ns, 2 * quantile(stood_ns, 1 / 4)).sum() < _BUCKET_NS)


def _level(whole: PathEvidence, seen: DrainRates, first: int, end: int) -> LinkLevel:
    """Without the bins around a cut, which may hold both rates."""
    probes = whole.whole.probes
    first, end = first and first + min(_FEWEST_BINS, (end - first) // 4), end - (end < len(seen.row))
    start, stop = int(seen.row[first]) * (first > 0), int(seen.row[end - 1]) if end < len(seen.row) else probes.height
    part = whole.part(probes.part(start, max(stop, start + 1)), None)
    part, together = by_stretches(part)
    verdict = decide([], [together]) if together else steady_verdict(part)
    return LinkLevel(part, verdict, start, sure_value(verdict.answers["capacity"]), None)


def _differ(one: LinkLevel, other: LinkLevel) -> bool:
    """The slower rate must be known, and so must a faster start, which else is a token bucket's.

    A link that wanders has no steps. Nor has one on which others' packets may have filled every gap alike.
    """
    slow, fast = sorted((one, other), key=lambda each: each.least_bps)
    if not slow.rate_bps or (fast is one and not one.row and not one.rate_bps):
        return False
    wanders = any("steady_rate" in each.denies for level in (one, other) for each in level.verdict.standing)
    is_share = _is_whole(fast.least_bps / slow.rate_bps) and drain(slow.evidence.passages).sharing != "alone"
    return not (wanders or is_share) and fast.least_bps >= STEP * slow.rate_bps


def _with_step(seen: DrainRates, cut: int, before: LinkLevel, after: LinkLevel) -> LinkLevel:
    old, new = before.least_bps, after.least_bps
    start_ns, began_ns = int(seen.start_ns[cut - 1]) + seen.width_ns, int(seen.start_ns[0])
    code = "rate_stepped" if before.rate_bps and after.rate_bps else "rate_stepped_beyond"
    why = [because(code, before_bps=old, after_bps=new, after_s=(start_ns - began_ns) / 1e9)]
    if _is_whole(max(old, new) / min(old, new)):
        why.append(because("or_fair_share"))
    if new < old and not before.row:
        why.append(because("or_bucket", burst_bytes=(old - new) * (start_ns - began_ns) / 8e9))
    step = Event(
        kind="rate_change",
        start_s=start_ns / 1e9,
        end_s=(int(seen.start_ns[cut]) + seen.width_ns) / 1e9,
        before_bps=before.rate_bps,
        after_bps=after.rate_bps,
        why=why,
    )
    return after._replace(step=step)


def _is_whole(ratio: float) -> bool:
    return abs(ratio / round(ratio) - 1) < _WHOLE
