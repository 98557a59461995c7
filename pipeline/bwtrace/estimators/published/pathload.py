"""Pathload (Jain and Dovrolis, End-to-End Available Bandwidth: Measurement Methodology, Dynamics, and Relation
with TCP Throughput, 2002), with the rules of its version 1.3 for a receiver that stamps probes in batches (Prasad,
Jain and Dovrolis, Effects of Interrupt Coalescence on Network Measurements, 2004).

A stream is above the available bandwidth if the medians of its one-way delays rise, by the PCT and PDT tests. Fleets
of streams bracket that rate. A short stream just above it gains less delay than the cross traffic's noise, so the
range reads high.

A probe that was stamped together with the next has waited in the host, and is dropped. Pathload blames the card if
most of a train at full speed came in batches, and then tests the last delay of each batch. Otherwise it blames context
switches, and discards a stream of which too little is left. So it has no answer behind a card whose delay holds three
of a stream's small probes, but only two of that train's large ones.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.estimators.fleets import HEAVY_LOSS, Bracket, agreed, bracket
from bwtrace.estimators.interface import Method
from bwtrace.estimators.samples import columns, gaps_of, long_trains, rate_count
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.compiled import kernel
from bwtrace.stages.pairwise import FEWEST_DELAYS, places, program_tests
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.probe_arrays import spans

# All of these are the original program's.
_TOGETHER_S = 7e-6  # a gap that is the host's; here at most half the spacing, for streams faster than it could send
_BATCHED = 0.6  # so many such gaps for each probe mark a card
_BURST_GAPS, _FEWEST_BURSTS = 3, 6  # such gaps make a burst; and bursts make a stream that is tested
_FEWEST_BURST_DELAYS = 5  # that a part of such a stream must keep
_STALL_S = 1e-3  # a sender that is this late, and a whole spacing, has cut its stream in two parts
FLOODED = 0.15  # one stream that loses this share settles its fleet
_HALF = 0.5  # of a fleet's streams must have been tested; as many with a heavy loss settle it


class _Gaps(NamedTuple):
    """The gap after each probe of some streams, but for their last."""

    stream: Ints
    delay_s: Floats
    together: Bools
    apart: Bools  # neither, if a probe on either side was lost
    stalled: Bools

    @classmethod
    def of(cls, evidence: PathEvidence, streams: pl.DataFrame) -> "_Gaps":
        gap_in, gap_out, _, stream = gaps_of(evidence, streams)
        duration, probes = columns(streams, "duration_s", "probes")
        spacing = (duration / (probes - 1))[stream]
        least = np.minimum(_TOGETHER_S, spacing / 2)
        delay = evidence.arrays.delay_s[spans(streams)[0][stream] + places(stream)]
        return cls(stream, delay, gap_out <= least, gap_out > least, gap_in > spacing + np.maximum(spacing, _STALL_S))

    def batched(self) -> Bools:
        """For each stream, whether it bears a card's mark. The first gap does not count."""
        probes = 1 + np.bincount(self.stream, self.together | self.apart)
        return np.bincount(self.stream, self.together & (places(self.stream) > 0)) > _BATCHED * probes


@kernel
def _burst_ends(stream: Ints, together: Bools, apart: Bools, out: Bools) -> None:
    """A batch that is too small for a burst counts toward the next."""
    held = 0
    for gap in range(len(stream)):
        held = together[gap] + (held if gap and stream[gap] == stream[gap - 1] else 0)
        out[gap] = apart[gap] and held >= _BURST_GAPS
        if out[gap]:
            held = 0


def blames_card(evidence: PathEvidence) -> bool:
    """The fastest train stands for the one with which the program begins."""
    return bool(_Gaps.of(evidence, long_trains(evidence).top_k(1, by="rate_in_bps")).batched().any())


def stream_tests(evidence: PathEvidence, card: bool) -> pl.DataFrame:
    """`pct`, `pdt` and `verdict` for each part of a `train` that is not discarded."""
    streams = long_trains(evidence)
    gaps = _Gaps.of(evidence, streams)
    batched, ends = gaps.batched() & card, np.empty(len(gaps.stream), np.bool_)
    _burst_ends(gaps.stream, gaps.together, gaps.apart, ends)
    ends &= (np.bincount(gaps.stream, ends) >= _FEWEST_BURSTS)[gaps.stream]
    kept = np.where(batched[gaps.stream], ends, gaps.apart)

    part = (gaps.stream + np.cumsum(gaps.stalled) - gaps.stalled)[kept]
    stream, delay = gaps.stream[kept], gaps.delay_s[kept]
    enough = np.bincount(part)[part] >= np.where(batched[stream], _FEWEST_BURST_DELAYS, FEWEST_DELAYS)
    tests = program_tests(part[enough], delay[enough], singly=batched[stream[enough]])
    return tests.with_columns(streams["train"].gather(stream[np.searchsorted(part, tests["train"].to_numpy())]))


def by_verdicts(evidence: PathEvidence, tests: pl.DataFrame) -> Bracket:
    verdict, loss = pl.col("verdict"), pl.col("lost") / pl.col("probes")
    counts = tests.group_by("train").agg(
        tested=pl.len(), rising=(verdict == "increasing").sum(), flat=(verdict == "flat").sum()
    )
    tested, rising, flat = (pl.col(name).sum() for name in ("tested", "rising", "flat"))
    side = (
        pl.when((loss.max() >= FLOODED) | ((loss >= HEAVY_LOSS).mean() >= _HALF))
        .then(pl.lit(1, pl.Int8))
        .when(tested >= _HALF * pl.len())
        .then(agreed(rising / tested, flat / tested))
    )
    return bracket(long_trains(evidence).join(counts, on="train", how="left"), side)


def by_trend(evidence: PathEvidence, card: bool) -> Bracket:
    return by_verdicts(evidence, stream_tests(evidence, card))


PATHLOAD = Method(
    "pathload",
    metrics=("available",),
    needs="long trains at several rates",
    applies=lambda evidence: rate_count(long_trains(evidence)) >= 2,
    run=lambda evidence: [by_trend(evidence, blames_card(evidence)).answer()],
    misleads="a slight overload shows no trend in a short stream, and only the rates that were sent are resolved",
)
