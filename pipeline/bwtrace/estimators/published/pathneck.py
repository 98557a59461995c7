"""Pathneck (Hu, Li, Mao, Steenkiste and Wang, Locating Internet Bottlenecks: Algorithms, Measurements, and
Implications, 2004).

Small probes at both ends of a train expire in pairs, one pair at each router, and the time between the
router's two ICMP replies is the train's length there. The lengths are cleared of hills and valleys and fitted
by steps. A step up is a choke point, with confidence |Δ(1/gap)|·gap; it counts if that is 0.1 or more in half
the trains. The train's rate after it bounds the available bandwidth from above. Routers that delay their
replies make false steps, and a tight link behind an earlier choke point may make none.
"""

import numpy as np
import polars as pl

from bwtrace.estimators.interface import Method, Vote
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.once import once
from bwtrace.tables.answer import Estimate, bounds, unknown
from bwtrace.tables.arrays import Floats
from bwtrace.tables.reason import because

_CONFIDENCE, _DETECTION_RATE = 0.1, 0.5
_MAX_TRAINS = 100


@once
def _lengths(evidence: PathEvidence) -> pl.DataFrame:
    """By `train` and `ttl`: the train's length at that router, and the `bits` that it had there."""
    if not evidence.probes["reply_ns"].count():
        return pl.DataFrame(schema={"train": pl.UInt32, "ttl": pl.UInt8})
    per_ttl = (
        evidence.probes.drop_nulls(["train", "ttl"])
        .group_by("train", "ttl")
        .agg(
            sent=pl.len(),
            replies=pl.col("reply_ns").count(),
            gap_s=(pl.col("reply_ns").last() - pl.col("reply_ns").first()) / 1e9,
            bytes=pl.col("size").cast(pl.Int64).sum(),
        )
    )
    inside = 8 * (pl.col("bytes").cum_sum(reverse=True).over("train") - pl.col("bytes") / 2)
    lengths = per_ttl.sort("train", "ttl").with_columns(bits=inside).filter(pl.col("gap_s") > 0, sent=2, replies=2)
    return lengths.filter(pl.len().over("train") >= 2)


def _steps(gaps: Floats) -> Floats:
    """The step function nearest to the gaps, where each step must pay for itself."""
    gaps = gaps.copy()
    for k in range(1, len(gaps) - 1):  # a hill or a valley takes its nearer neighbour's value
        gaps[k] = np.clip(gaps[k], *sorted((gaps[k - 1], gaps[k + 1])))
    best: list[tuple[float, list[float]]] = [(0.0, [])]
    for end in range(1, len(gaps) + 1):
        options = []
        for start in range(end):
            level = gaps[start:end].mean()
            cost = np.abs(gaps[start:end] - level).sum() / level + _CONFIDENCE / 2
            options.append((best[start][0] + cost, best[start][1] + [level] * (end - start)))
        best.append(min(options))
    return np.array(best[-1][1])


def _run(evidence: PathEvidence) -> list[Estimate]:
    trains = _lengths(evidence).partition_by("train")[:_MAX_TRAINS]
    rows = []
    for train in trains:
        gaps = _steps(train["gap_s"].to_numpy())
        confidence = pl.Series(np.append(0.0, 1 - gaps[:-1] / gaps[1:]))
        rows.append(
            train.select(hop=pl.col("ttl") - 1, confidence=confidence, rate_bps=pl.col("bits") / pl.Series(gaps))
        )
    chokes = (
        pl.concat(rows)
        .group_by("hop")
        .agg(pl.col("confidence", "rate_bps").median(), detection_rate=(pl.col("confidence") >= _CONFIDENCE).mean())
        .filter(pl.col("detection_rate") >= _DETECTION_RATE)
        .sort("hop")
    )
    if chokes.is_empty():
        return [unknown("available", because("no_choke_point"), details={"choke_points": []})]
    by_hop = [
        bounds(
            "available",
            None,
            rate,
            because("choke_point"),
            hop=hop,
            details={"confidence": confidence, "detection_rate": seen},
        )
        for hop, confidence, rate, seen in chokes.rows()
    ]
    why = [because("last_choke_point", hop=by_hop[-1].hop)]
    return [by_hop[-1].but(hop=None, why=why, details={"choke_points": chokes["hop"].to_list()}), *by_hop]


PATHNECK = Method(
    "pathneck",
    metrics=("available",),
    needs="trains with TTL-limited probes at both ends, and the ICMP replies in the sender's capture",
    applies=lambda evidence: _lengths(evidence).height > 0,
    run=_run,
    misleads="routers are slow to send ICMP",
    vote=Vote(6),
)
