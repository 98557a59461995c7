"""A token bucket with no queue: what exceeds its rate is dropped, and nothing is delayed.

`tokens` finds the mark: a bucket whose emptying foretells the losses. Where other traffic takes tokens too, trains at
several rates still tell what is spare, by the line through their rates in and out.
"""

import numpy as np

from bwtrace.estimators.draws import from_draws
from bwtrace.estimators.own.least_gap import narrow_capacity
from bwtrace.estimators.own.rate_out import RATE_OUT, refitted
from bwtrace.estimators.own.tokens import TOKENS, Tokens, policed_rates, tokens
from bwtrace.stages.backlogs import CLEAR, Stretch, stretch
from bwtrace.stages.passages import Passages
from bwtrace.tables.reason import because
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.claims import Claim, Explanation, one_link

_FEWEST_HOLES = 4  # in one train; an outage makes a single one
# A policer favours even flows, bursts that come at the right time and small packets, which bends the line.
_UNFAIR, _ANYWHERE = 0.15, 0.2  # by so much; and the chance that the line says nothing


def policer(seen: Passages) -> Explanation | None:
    if not (found := tokens(seen)):
        return None
    capacity, available = (Claim.of(each, TOKENS.name) for each in policed_rates(seen))
    burst_bits, doubt = found.burst_bits, None
    if not found.exact and (losing := _losing(seen, found)):
        available, capacity = _beside_others(losing)
        doubt = because("policer_or_faulty_link") if len(losing) == 1 else None
    port_bps = narrow_capacity(seen).value_bps or 0.0
    peak_bps = port_bps if port_bps > 1.2 * found.high_bps and not seen.precision.by_acks else None
    bottleneck = Bottleneck("policer", round(burst_bits / 8), peak_bps, why=[because("lost_when_bucket_empty")])
    assumes, denies = frozenset(("queue_on_path", "steady_rate", "wired")), frozenset(("excess_queued", "no_bucket"))
    return Explanation(bottleneck, one_link(available, capacity), assumes, denies, doubt)  # type: ignore[arg-type]


def _losing(seen: Passages, found: Tokens) -> list[Stretch]:
    """Of each train that emptied the bucket, the part from then to its last loss."""
    holes, parts = np.flatnonzero(np.diff(seen.sent_bits) > np.diff(seen.bits)), []
    for first, last in zip(*seen.trains, strict=True):
        began = found.holes[(found.holes >= first) & (found.holes < last)].min(initial=last)
        if len(marks := holes[(holes >= began) & (holes < last)]) >= _FEWEST_HOLES:
            parts.append(stretch(seen, marks))
    return list(filter(None, parts))


def _beside_others(losing: list[Stretch]) -> tuple[Claim, Claim]:
    """The line's draws, widened for a policer's unfairness; and what the flow surely got."""
    out, packets, errors = np.array([(s.rate_out_bps, s.last - s.first, s.error / (1 + s.excess)) for s in losing]).T
    got_bps, error_bps = float(np.average(out, weights=packets)), out * (errors + 1 / packets)
    spare, most_bps, rng = (
        refitted(losing).available_bps,
        max(got_bps, (out - error_bps).max()),
        np.random.default_rng(1),
    )
    bent = spare * np.exp(_UNFAIR * rng.standard_normal(len(spare)))
    says_nothing = (rng.random(len(spare)) < _ANYWHERE) | (bent > 1.03 * most_bps)
    draws = np.where(says_nothing, most_bps * rng.uniform(0.05, 1, len(spare)), bent)
    available = Claim.of(from_draws("available", draws, because("too_few_rates")), RATE_OUT.name)
    least_bps = max(min(got_bps, float((out - CLEAR * error_bps).max())), 0.0)
    return available, Claim("capacity", least_bps or None, why=(because("tokens_shared"),), method=RATE_OUT.name)
