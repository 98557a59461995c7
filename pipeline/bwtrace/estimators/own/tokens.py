"""bwtrace's own method for a policer's rate and bucket, from any flow's losses.

A policer drops a packet when its bucket is empty (Flach et al., An Internet-Wide Analysis of Traffic Policing, 2016).
So the flow is replayed through buckets of many rates, to find the one whose tokens foretell the losses. The tokens
follow from earlier packets alone, so they cannot foretell losses that come by chance, however the sender reacts to
those. What passed between two such losses was earned between them, unless the bucket overflowed meanwhile.
"""

from typing import Any, NamedTuple

import numpy as np

from bwtrace.estimators.interface import Method
from bwtrace.runtime.once import once
from bwtrace.stages.backlogs import NEARLY_FULL
from bwtrace.stages.passages import Passages, backlog_bits
from bwtrace.tables.answer import Estimate, bounds, estimate, unknown
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.order import median, quantile
from bwtrace.tables.reason import because

FEWEST_LOSSES = 12

_MAX_PACKETS = 20_000  # from the first loss on
_TRIED = np.geomspace(0.8, 400, 60)  # times the flow's mean rate; a small bucket holds TCP far below the tokens' rate
_RATE_ERROR = 0.01  # of clocks, headers and missed records; the replay forgives a drift of so much
_SURE = 15.0  # log-likelihood ratio against chance; trying so many buckets gives chance about 5
_CONTRAST = 4  # by which losses must be commoner when the bucket is empty
_STRETCH_PACKETS = 24  # between two losses; their rounding to whole packets then matters little
_SHORT_QUEUE = 8  # packets; losses after much longer waits are the queue's
_NEARLY_AS_WELL = 0.8  # of the best log-likelihood ratio


class Tokens(NamedTuple):
    rate_bps: float  # that the flow got
    low_bps: float
    high_bps: float
    burst_bits: float
    exact: bool  # so no other traffic took any
    is_measured: bool  # else the bucket overflowed between the losses, and the rate is only the likeliest
    holes: Ints  # the packets after which the empty bucket dropped some


class _Events(NamedTuple):
    """The packets that arrived, and after each of the `lost` ones' predecessors that loss, in order."""

    time_s: Floats
    bits: Floats  # running total of what arrived, without this packet
    own_bits: Floats
    lost: Bools
    packet: Ints  # the last that arrived by then

    @classmethod
    def of(cls, seen: Passages) -> "_Events":
        """Only the first of several losses in a row counts, since a link's own faults come in runs too."""
        after, first = np.unique(np.searchsorted(seen.bits, seen.loss_bits, "right"), return_index=True)
        # Stray losses before the bucket first emptied are left out: those until the count lags half its pace most.
        onset = np.argmin(np.arange(len(after)) - after * len(after) / len(seen) / 2)
        after, first = (column[max(int(onset), int(after[0] == 0)) :] for column in (after, first))
        columns = (
            np.maximum.accumulate(np.insert(seen.send_s, after, seen.loss_s[first])),
            np.insert(seen.bits - seen.size_bits, after, seen.loss_bits[first]),
            np.insert(seen.size_bits, after, 0),
            np.insert(np.zeros(len(seen), np.bool_), after, True),
            np.insert(np.arange(len(seen)), after, after - 1),
        )
        return cls._make(column[: after.min(initial=len(seen)) + _MAX_PACKETS] for column in columns)

    def spent_bits(self, rate_bps: float) -> Floats:
        """How far below full the bucket was when each came."""
        return backlog_bits(self.bits, self.time_s, rate_bps)

    def tokens_bits(self, spent: Floats) -> Floats:
        """What was left when each came, taking the bucket for empty at the most that had lately been spent."""
        drift = _RATE_ERROR * np.cumsum(np.diff(self.bits, prepend=0) * (spent > 0))
        most = np.maximum.accumulate(spent + self.own_bits + drift)
        return np.asarray(np.append(0, most[:-1]) - drift - spent)


def _foretold(margin: Floats, lost: Bools) -> tuple[float, Bools]:
    """How well a small margin foretells the losses, as a log-likelihood ratio; and the losses that it foretells.

    The margin is in packets. What comes before the first loss only fills the bucket, and does not count.
    """
    level, start = np.log2(margin.clip(0.25, 1e4) * 4).astype(np.int64), int(lost.argmax())
    packets, losses = (np.cumsum(np.bincount(level[start:], weights)) for weights in (None, lost[start:]))
    rest, other_losses = packets[-1] - packets, losses[-1] - losses

    def likelihood(hits: Any, tries: Any) -> Floats:
        share = (hits / np.maximum(tries, 1)).clip(1e-9, 1 - 1e-9)
        return np.asarray(hits * np.log(share) + (tries - hits) * np.log1p(-share))

    ratio = likelihood(losses, packets) + likelihood(other_losses, rest) - likelihood(losses[-1:], packets[-1:])
    ratio *= (losses * rest > _CONTRAST * other_losses * packets) & (losses > other_losses)
    return float(ratio.max()), lost & (level <= ratio.argmax())


@once
def tokens(seen: Passages) -> Tokens | None:
    """None unless a bucket explains most losses, and no queue does."""
    if min(len(seen.loss_s), len(seen)) < FEWEST_LOSSES or not (events := _Events.of(seen)).lost.any():
        return None
    bits, time_s = _stretches(events, events.lost, np.zeros(len(events.lost), np.int64), seen.packet_bits)
    order = np.argsort(bits / time_s)
    usual = (bits / time_s)[order][
        np.searchsorted(np.cumsum(bits[order]), np.linspace(0.2, 0.9, 8) * bits.sum())[: 8 * len(bits)]
    ]
    if len(usual) and _lost_in_queue(seen, events.packet[events.lost], float(median(usual))):
        return None
    rates = np.sort([*usual, *(_TRIED * events.bits[-1] / max(np.ptp(events.time_s), 1e-9))])
    margins = (events.tokens_bits(events.spent_bits(rate)) / seen.packet_bits for rate in rates)
    scores = np.array([_foretold(margin, events.lost)[0] for margin in margins])
    if scores.max() < _SURE or not (found := _measured(seen, events, rates, scores)):
        return None
    # A short queue that each burst fills drops by the same rule, but it takes the bucket's time to fill.
    unseen_s, full_s = seen.precision.wait_s + (seen.precision.card.delay_s or 0), found.burst_bits / found.high_bps
    waited_s = median(seen.delay_s[found.holes]) - quantile(seen.delay_s, 0.25) - unseen_s
    most_s = min(full_s / 2, _SHORT_QUEUE * (4 if found.exact else 1) * seen.packet_bits / found.rate_bps)
    if median(seen.delay_s[found.holes]) > NEARLY_FULL * quantile(seen.delay_s, 0.99):  # as at a full queue
        most_s = min(most_s, seen.packet_bits / found.rate_bps)
    is_queue = waited_s > most_s or (full_s < 2 * unseen_s and not found.is_measured)
    return None if is_queue or _lost_in_queue(seen, found.holes, found.rate_bps) else found


def _measured(seen: Passages, events: _Events, rates: Floats, scores: Floats) -> Tokens | None:
    """From the stretches between losses; or, if the bucket overflowed in all, from the rates that foretell well."""
    rate_bps, packet = float(rates[scores.argmax()]), seen.packet_bits
    for _ in range(3):
        spent = events.spent_bits(rate_bps)
        score, empty = _foretold(events.tokens_bits(spent) / packet, events.lost)
        overflows = np.cumsum(spent == 0)
        bits, time_s = _stretches(events, empty, overflows, packet)
        if bits.sum() < _STRETCH_PACKETS * packet:
            break
        off = np.abs(bits - median(bits / time_s) * time_s)
        close = off <= 5 * median(off) + packet
        rate_bps = float(bits[close].sum() / time_s[close].sum())
    if empty.sum() < FEWEST_LOSSES and score < _SURE:
        return None
    firsts = np.flatnonzero(empty)[np.unique(overflows[empty], return_index=True)[1]]
    burst_bits, holes = float(median(spent[firsts])) + packet, events.packet[empty]
    good = np.flatnonzero(scores > _NEARLY_AS_WELL * scores.max())
    # A flow that spends the whole bucket after each timeout fits any rate that refills it in time, also the least.
    if bits.sum() < _STRETCH_PACKETS * packet or (scores[rates > 2 * rate_bps] >= scores.max()).any():
        if good[-1] == len(rates) - 1:  # a burst's tail is cut however fast the tokens come, as by a host's own buffer
            return None
        low_bps, high_bps = map(float, rates[[max(good[0] - 1, 0), good[-1] + 1]])
        return Tokens(rate_bps, low_bps, high_bps, burst_bits, False, False, holes)
    stray_bits = 2 * np.linalg.norm((bits - rate_bps * time_s)[close]) + packet
    error = float(stray_bits / bits[close].sum()) + _RATE_ERROR
    exact = _is_one_bucket(events, spent, empty, 1.25 * packet + rate_bps * seen.precision.tick_s)
    return Tokens(rate_bps, rate_bps * (1 - error), rate_bps * (1 + error), burst_bits, exact, True, holes)


def _is_one_bucket(events: _Events, spent: Floats, empty: Bools, slack_bits: float) -> bool:
    """Whether the losses came when one amount was spent, and nothing passed beyond it. Other traffic would vary it.

    A capture may begin with the bucket part empty, so each loss is held against a later one, and not against all.
    """
    slack = slack_bits + _RATE_ERROR * (
        1.5 * spent + (events.bits - np.maximum.accumulate(events.bits * (spent == 0))) / 2
    )
    at = np.flatnonzero(empty)
    before, after = at[: -(len(at) // 8 + 1)], at[len(at) // 8 + 1 :]
    # While the bucket stays short of full, the replay drifts only by what passed in between.
    refills, drift = np.cumsum(spent == 0), slack_bits + _RATE_ERROR * (events.bits[after] - events.bits[before])
    allowed = np.where(refills[before] == refills[after], drift, np.maximum(slack[before], slack[after]))
    is_level = np.mean(np.abs(spent[after] - spent[before]) < allowed) > 2 / 3
    return bool(is_level and np.sum(spent > quantile(spent[empty], 0.8) + 2 * slack) < empty.sum() / 10)


def _stretches(events: _Events, chosen: Bools, period: Ints, packet_bits: float) -> tuple[Floats, Floats]:
    """The bits that passed from one of these losses to a later one of the same period, and the time between them."""
    at = np.flatnonzero(chosen)
    step = events.bits[at] // (_STRETCH_PACKETS * packet_bits)
    begins = np.diff(period[at], prepend=-1) > 0
    at = at[(np.diff(step, prepend=-1) > 0) | begins | np.append(begins[1:], True)[: len(at)]]
    bits, time_s = np.diff(events.bits[at]), np.diff(events.time_s[at])
    usable = (np.diff(period[at]) == 0) & (bits > _STRETCH_PACKETS / 3 * packet_bits) & (time_s > 0)
    return bits[usable], time_s[usable]


def _lost_in_queue(seen: Passages, holes: Ints, rate_bps: float) -> bool:
    """Whether the packets before these holes mostly waited, in a queue that drained at about this rate or less.

    A queue that drains much faster is another link's, such as a port's during the burst that empties the bucket.
    """
    holes = seen.apart(holes)
    waited_s, recv_s = seen.delay_s[holes] - seen.precision.wait_s, np.maximum.accumulate(seen.recv_s)
    drained_bits = seen.bits[holes] - seen.bits[np.searchsorted(recv_s, seen.send_s[holes]).clip(max=holes)]
    is_slow = drained_bits < 2.5 * rate_bps * seen.delay_s[holes]
    return bool(np.mean((waited_s * rate_bps > seen.packet_bits) & is_slow) > 1 / 3)


def policed_rates(seen: Passages) -> list[Estimate]:
    if not (found := tokens(seen)):
        return [unknown(metric, because("no_policer")) for metric in TOKENS.metrics]
    if not found.exact:
        why = because("tokens_shared" if found.is_measured else "bucket_overflowed")
        return [bounds("capacity", found.low_bps, None, why), bounds("available", None, found.high_bps, why)]
    capacity = estimate("capacity", found.rate_bps, found.low_bps, found.high_bps, assumes=["no_even_traffic"])
    return [capacity, capacity.but(metric="available").also(because("policer_to_itself"))]


TOKENS = Method(
    "tokens",
    metrics=("capacity", "available"),
    needs="packets that a policer dropped",
    applies=lambda evidence: evidence.is_transfer and len(evidence.passages.loss_s) >= FEWEST_LOSSES,
    run=lambda evidence: policed_rates(evidence.passages),
)
