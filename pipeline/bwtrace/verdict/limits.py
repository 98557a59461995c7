"""The limits that hold whatever kind of link the bottleneck is."""

import numpy as np
import polars as pl

from bwtrace.estimators.interface import once
from bwtrace.estimators.own.chances import CHANCES
from bwtrace.estimators.own.crossing import longest_run, sustained_bps
from bwtrace.estimators.own.gap_modes import alike
from bwtrace.estimators.own.least_gap import LEAST_GAP
from bwtrace.estimators.own.rate_out import RATE_OUT
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, bounds
from bwtrace.tables.units import format_bytes, format_rate

_FLOODED = 0.1  # share of a train lost
_LONG = 50  # probes; a shorter overload may be one burst of other traffic
_CLEARLY_FASTER = 0.1  # rate in over rate out, less 1
_DEEPEST_BUCKET_BYTES = 100e6
_RATE_ERROR = 0.02  # by which a rate out may fall short of what was spare
_FEWEST_FOR_MEDIAN = 3  # trains; of fewer, the fastest is the safer upper limit


def longest_train_bytes(evidence: PathEvidence) -> float:
    return longest_run(evidence) * alike(evidence).bits / 8


def bucket_unseen(evidence: PathEvidence) -> str | None:
    """What to say of an answer that a bucket deeper than the trains would make wrong."""
    if CHANCES.applies(evidence):  # the link's rate is in its log
        return None
    if not evidence.arrays.arrived.any() or (longest := longest_train_bytes(evidence)) > _DEEPEST_BUCKET_BYTES:
        return None
    return f"the longest train was {format_bytes(longest)}, so a shaper with a deeper bucket would not have shown"


def least_capacity(evidence: PathEvidence) -> Estimate:
    least = sustained_bps(evidence) if evidence.arrays.arrived.any() else None
    return bounds(
        "capacity", least, None, "the path carried this much in the longest runs of packets", estimator=LEAST_GAP.name
    )


@once
def most_available(evidence: PathEvidence) -> Estimate | None:
    """Probes that were held back or thinned got all that was spare, and more if they pushed other traffic aside."""
    if evidence.adaptive:
        return None
    if (received := _flooded_bps(evidence)) is not None:
        reason = f"the probes flooded the path; the {format_rate(received)} that got through displaced other traffic"
        return bounds("available", None, (1 + _RATE_ERROR) * received, reason, estimator=RATE_OUT.name)
    held = [each.whole for each in evidence.overloads if each.whole.last - each.whole.first >= _LONG]
    held = [passage for passage in held if passage.excess > _CLEARLY_FASTER + 2 * passage.error]
    if not held:
        return None
    # The fastest, since the other traffic may have been heavier than usual during the rest.
    out = max(held, key=lambda passage: passage.rate_out_bps)
    reason = f"the probes overloaded the path, and at most {format_rate(out.rate_out_bps)} of them came out"
    return bounds(
        "available",
        None,
        out.rate_out_bps * (1 + _RATE_ERROR + 2 * out.error / (1 + out.excess)),
        reason,
        estimator=RATE_OUT.name,
    )


def _flooded_bps(evidence: PathEvidence) -> float | None:
    """The usual rate out of the trains that lost much more of themselves than slow ones did."""
    share = pl.col("lost") / pl.col("probes")
    trains = evidence.whole.trains.where(pl.col("probes") >= _LONG).whole()
    if evidence.bursts:  # the link may have been idle between them
        trains = trains.filter(pl.col("duration_s") < evidence.bursts.period_s)
    slow = trains.filter(pl.col("rate_in_bps") < pl.col("rate_in_bps").max() / 2).select(share.median()).item()
    rates = trains.filter(share > _FLOODED + 2 * min(slow or 0, _FLOODED))["rate_out_bps"].drop_nulls().to_numpy()
    return None if not len(rates) else float(rates.max() if len(rates) < _FEWEST_FOR_MEDIAN else np.median(rates))
