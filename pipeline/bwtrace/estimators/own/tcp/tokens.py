"""bwtrace's own method for a policer's rate and bucket, from a TCP transfer's losses.

The bucket is empty at every loss, so what passes between two losses was earned between them, unless the bucket
overflowed meanwhile (Flach et al., An Internet-Wide Analysis of Traffic Policing, 2016). A full queue drops by the
same rule, but it also delays. A steady sender that loses packets by chance follows the rule too, so the sender must
have asked for much more than it got, or have saved up tokens and spent them again.
"""

from typing import NamedTuple

import numpy as np

from bwtrace.estimators.interface import Method, once
from bwtrace.estimators.own.tcp.queue import RUN, standing
from bwtrace.stages.deliveries import Deliveries
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, bounds, estimate, unknown
from bwtrace.tables.arrays import Floats, Ints

FEWEST_LOSSES = 12

_FEWEST_STRETCHES = 3
_APART = 40  # segments between the two losses of a stretch; their rounding then matters little
_TRIED = np.array([0.7, 0.5])  # quantiles of the stretches' rates
_CLOSE, _OUTLIER = 0.15, 5  # a share of the rate; times the usual distance from it
_NEARLY_FULL = 0.7  # of the bucket
_GREEDY = 0.15  # share of the segments lost
_ROUNDING = 2  # segments
_HOARD = 16  # times the stray: tokens that were saved in a pause, and then spent to the last
_BEYOND_STRAY = 4  # a sender of even chunks seems to save about twice what chance losses stray
_EXACT = 0.01  # of a rate
_DRAINING = 0.4  # of the token rate's pace; a faster queue is another link's


class Tokens(NamedTuple):
    rate_bps: float  # that the transfer got
    error: float  # relative
    burst_bits: float
    exact: bool  # so no other traffic took any


class Stretches(NamedTuple):
    """Each runs from a loss to a later one."""

    start_s: Floats
    start_bits: Floats
    time_s: Floats
    bits: Floats
    lost: Floats

    @property
    def rate_bps(self) -> Floats:
        return self.bits / self.time_s


@once
def tokens(evidence: PathEvidence) -> Tokens | None:
    seen = evidence.deliveries
    if len(seen.loss_s) < FEWEST_LOSSES:
        return None
    marks = np.flatnonzero(np.diff(seen.loss_bits // (_APART * seen.segment_bits), append=np.inf))
    if len((spans := _stretches(seen, marks)).bits) < _FEWEST_STRETCHES:
        return None
    order = np.argsort(spans.rate_bps)
    # The slower stretches may have overflowed the bucket, so a fast one is tried first.
    tried = spans.rate_bps[order][np.searchsorted(np.cumsum(spans.bits[order]), _TRIED * spans.bits.sum())]
    found = (_near(seen, _stretches(seen, _when_empty(seen, marks, rate)), rate) for rate in tried)
    return next((each for each in found if each and not _lost_in_queue(evidence, each.rate_bps)), None)


def _when_empty(seen: Deliveries, marks: Ints, rate_bps: float) -> Ints:
    """Without the losses that more followed than can have been earned. A receiver places some losses too late."""
    too_fast = np.diff(seen.loss_bits[marks]) > (1 + 2 * _CLOSE) * rate_bps * np.diff(seen.loss_s[marks])
    return marks[~np.append(too_fast, False)] if too_fast.mean() < 1 / 2 else marks


def _near(seen: Deliveries, spans: Stretches, tried_bps: float) -> Tokens | None:
    """The bucket that explains the stretches of about this rate, if they are many and it did not overflow."""
    segment, rate = seen.segment_bits, spans.rate_bps
    close = np.abs(rate / tried_bps - 1) < _CLOSE
    if (
        close.sum() < _FEWEST_STRETCHES
        or spans.bits[rate > (1 + 2 * _CLOSE) * tried_bps].sum() > _CLOSE * spans.bits.sum()
    ):
        return None
    off = np.abs(rate / np.median(rate[close]) - 1)
    close &= off < _OUTLIER * np.median(off[close]) + 2 * _EXACT
    bits = spans.bits[close]
    rate_bps = bits.sum() / spans.time_s[close].sum()
    saved, usually_saved = (each[close] for each in _saved_bits(seen, spans, rate_bps))
    stray = np.abs(bits - rate_bps * spans.time_s[close])
    at_first = seen.backlog_bits(rate_bps, seen.send_s)[seen.bits <= seen.loss_bits[0]]
    burst_bits = max(at_first.max(initial=0.0), saved.max())
    roomy = np.sum(saved + _ROUNDING * segment < _NEARLY_FULL * burst_bits) >= _FEWEST_STRETCHES
    greedy = spans.lost[close].sum() * segment > _GREEDY * bits.sum()
    thrifty = np.median(usually_saved) > _ROUNDING * segment + _BEYOND_STRAY * np.median(stray)
    hoards = np.sum(saved > _HOARD * (segment + np.median(stray)))
    if not (roomy and (greedy or thrifty or hoards > 1) and bits.sum() > spans.bits.sum() / 3):
        return None
    exact = np.median(stray - _EXACT * bits) < _ROUNDING * segment / 2
    return Tokens(float(rate_bps), float(np.linalg.norm(stray) / bits.sum()), float(burst_bits), bool(exact))


def _stretches(seen: Deliveries, marks: Ints) -> Stretches:
    time_s, bits = np.diff(seen.loss_s[marks]), np.diff(seen.loss_bits[marks])
    usable = (bits > _APART / 2 * seen.segment_bits) & (time_s > 0)
    columns = seen.loss_s[marks[:-1]], seen.loss_bits[marks[:-1]], time_s, bits, np.diff(marks)
    return Stretches(*(column[usable] for column in columns))


def _saved_bits(seen: Deliveries, spans: Stretches, rate_bps: float) -> tuple[Floats, Floats]:
    """The most tokens that were in the bucket during each stretch, and their mean over its deliveries."""
    unspent, at_loss = np.append(rate_bps * seen.send_s - seen.bits, 0), rate_bps * spans.start_s - spans.start_bits
    edges = np.searchsorted(seen.bits, np.column_stack([spans.start_bits, spans.start_bits + spans.bits]).ravel())
    most, total = (each.reduceat(unspent, edges)[::2] for each in (np.maximum, np.add))
    return most - at_loss, total / np.maximum(np.diff(edges)[::2], 1) - at_loss


def _lost_in_queue(evidence: PathEvidence, rate_bps: float) -> bool:
    """Whether the losses mostly came while a long queue stood, or one that drained about as slowly."""
    seen, spans = evidence.deliveries, standing(evidence, 2 * RUN)
    at_loss = np.unique(np.searchsorted(seen.bits, seen.loss_bits, "right") - 1)
    if np.median(seen.delay_s[at_loss]) * rate_bps > _APART / 2 * seen.segment_bits:
        return True
    spans = spans.where(np.isin(spans.last, at_loss) & (seen.delay_s[spans.last] * rate_bps > seen.segment_bits))
    slow = len(spans.bits) > 0 and np.mean(spans.pace) * rate_bps > _DRAINING
    return bool(slow and len(np.unique(spans.last)) > len(at_loss) / 3)


def _run(evidence: PathEvidence) -> list[Estimate]:
    if not (found := tokens(evidence)):
        return [unknown(metric, "the losses are not those of a policer") for metric in TOKENS.metrics]
    low, high = (found.rate_bps * (1 + k * (2 * found.error + _EXACT)) for k in (-1, 1))
    if not found.exact:
        reason = "other traffic may have taken some of the policer's tokens, and may have given way"
        return [bounds("capacity", low, None, reason), bounds("available", None, high, reason)]
    capacity = estimate("capacity", found.rate_bps, low, high)
    return [capacity, capacity.but(metric="available", reason="the transfer had the policer to itself")]


TOKENS = Method(
    "tokens",
    metrics=("capacity", "available"),
    needs="a TCP transfer that loses segments",
    applies=lambda evidence: evidence.is_transfer and len(evidence.deliveries.loss_s) >= FEWEST_LOSSES,
    run=_run,
)
