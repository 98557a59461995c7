"""What was observed: the limits that hold whatever kind of link the bottleneck is."""

import polars as pl

from bwtrace.estimators.own.chances import CHANCES
from bwtrace.estimators.own.crossing import kept_up_bps
from bwtrace.estimators.own.gap_modes import SAME_RATE
from bwtrace.estimators.own.rate_out import LONG_OVERLOAD, RATE_OUT
from bwtrace.estimators.own.tcp.backlog import BACKLOG, most_spare
from bwtrace.estimators.samples import long_trains
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.once import once
from bwtrace.stages.backlogs import Stretch, overloads
from bwtrace.stages.bursts import bursts
from bwtrace.stages.passages import Passages
from bwtrace.tables.order import median
from bwtrace.tables.reason import Assumption, because
from bwtrace.verdict.claims import Claim
from bwtrace.verdict.flows.on_paths import shared_link

_STEADY: frozenset[Assumption] = frozenset(["queue_on_path", "steady_rate", "steady_load"])
_FLOODED = 0.1  # share of a train that was lost, or by which its rate in exceeded its rate out


@once
def observed_limits(evidence: PathEvidence) -> list[Claim]:
    """An emulator's log also holds the link's rate itself."""
    logged = [Claim.of(each) for each in CHANCES.estimates(evidence)] if CHANCES.applies(evidence) else []
    if logged and logged[0].value:
        return logged
    seen = evidence.passages
    queued = (Claim.of(each, BACKLOG.name, _STEADY) for each in most_spare(seen))
    shared = shared_link(evidence.flows) if evidence.flows else []
    return [*filter(None, [_flooded(evidence) or _held_back(seen)]), *queued, _carried(seen), *shared]


def _long_overloads(seen: Passages) -> list[Stretch]:
    found = (each.whole for each in overloads(seen) if each.whole.last - each.whole.first >= LONG_OVERLOAD)
    return [each for each in found if each.excess > _FLOODED + 2 * each.error]


def _carried(seen: Passages) -> Claim:
    """It allows for most buckets, but gives way to one that was measured, or that a slower overload suggests."""
    low = min([kept_up_bps(seen), *(each.rate_out_bps / (1 + SAME_RATE) for each in _long_overloads(seen))])
    assumes: frozenset[Assumption] = frozenset(["steady_rate", "no_bucket"])
    return Claim("capacity", low or None, None, None, assumes, (because("carried"),), RATE_OUT.name)


def _at_most(rate_bps: float, error: float, code: str) -> Claim:
    """Packets that were held back or thinned got all that was spare, and more if they pushed other traffic aside."""
    high, why = rate_bps * (1 + SAME_RATE + error), (because(code, rate_bps=rate_bps),)
    return Claim("available", None, high, None, _STEADY, why, RATE_OUT.name)


def _held_back(seen: Passages) -> Claim | None:
    """The fastest overload, since the other traffic may have been heavier than usual during the rest."""
    out = max(_long_overloads(seen), key=lambda each: each.rate_out_bps, default=None)
    return out and _at_most(out.rate_out_bps, 2 * out.error / (1 + out.excess), "held_back")


def _flooded(evidence: PathEvidence) -> Claim | None:
    """The usual rate out of the trains that lost much more of themselves than slow ones did; of a few, the fastest."""
    if long_trains(evidence).is_empty() or not len(evidence.passages.loss_s):
        return None
    share = pl.col("lost") / pl.col("probes")
    trains = evidence.whole.trains.where(pl.col("probes") >= LONG_OVERLOAD).whole()
    if burst := bursts(evidence.passages):  # the link may have been idle between them
        trains = trains.filter(pl.col("duration_s") < burst.period_s)
    slow = trains.filter(pl.col("rate_in_bps") < pl.col("rate_in_bps").max() / 2).select(share.median()).item()
    rates = trains.filter(share > _FLOODED + 2 * min(slow or 0, _FLOODED))["rate_out_bps"].drop_nulls().to_numpy()
    return _at_most(float(rates.max() if len(rates) < 3 else median(rates)), 0.0, "flooded") if len(rates) else None
