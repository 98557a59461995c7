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

from bwtrace.estimators.fleets import HEAVY_LOSS, Bracket, agreed, fleets_of
from bwtrace.estimators.interface import Method
from bwtrace.estimators.samples import columns, gaps_of, long_trains, rate_count
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.compiled import kernel
from bwtrace.stages.pairwise import FEWEST_DELAYS, program_tests
from bwtrace.tables.arrays import Bools, Floats
from bwtrace.tables.slices import Slices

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

    streams: Slices
    delay_s: Floats
    together: Bools
    apart: Bools  # neither, if a probe on either side was lost
    stalled: Bools

    @classmethod
    def of(cls, evidence: PathEvidence, streams: pl.DataFrame) -> "_Gaps":
        gaps = gaps_of(evidence, streams)
        spacing = streams["duration_s"].to_numpy() / gaps.trains.counts
        least, late = map(gaps.trains.spread, (np.minimum(_TOGETHER_S, spacing / 2), spacing + spacing.clip(_STALL_S)))
        delay = evidence.arrays.delay_s[gaps.after]
        return cls(gaps.trains, delay, gaps.out_s <= least, gaps.out_s > least, gaps.in_s > late)

    def batched(self) -> Bools:
        """For each stream, whether it bears a card's mark. The first gap does not count."""
        probes = 1 + self.streams.sum(self.together | self.apart)
        return np.asarray(self.streams.sum(self.together & ~self.streams.is_first) > _BATCHED * probes)


@kernel
def _burst_ends(is_first: Bools, together: Bools, apart: Bools, out: Bools) -> None:
    """A batch that is too small for a burst counts toward the next."""
    held = 0
    for gap in range(len(out)):
        held = together[gap] + (0 if is_first[gap] else held)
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
    batched, kept = gaps.batched() & card, gaps.apart
    if batched.any():
        ends = np.empty_like(kept)
        _burst_ends(gaps.streams.is_first, gaps.together, gaps.apart, ends)
        ends &= gaps.streams.spread(gaps.streams.sum(ends) >= _FEWEST_BURSTS)
        kept = np.where(gaps.streams.spread(batched), ends, kept)

    parts = Slices(np.union1d(gaps.streams.edges, np.flatnonzero(gaps.stalled) + 1))
    stream, counts = gaps.streams.part_of(parts.starts), parts.sum(kept)
    counts *= counts >= np.where(batched[stream], _FEWEST_BURST_DELAYS, FEWEST_DELAYS)
    part, delay = np.repeat(np.arange(len(parts)), counts), gaps.delay_s[kept & parts.spread(counts > 0)]
    tests = program_tests(part, delay, singly=np.repeat(batched[stream], counts))
    return tests.with_columns(streams["train"].gather(stream[counts > 0]))


def by_verdicts(evidence: PathEvidence, tests: pl.DataFrame) -> Bracket:
    streams, fleets = long_trains(evidence), fleets_of(evidence)
    stream, verdict = np.searchsorted(streams["train"].to_numpy(), tests["train"].to_numpy()), tests["verdict"]
    tested, rising, flat = (
        fleets.sum(np.bincount(stream[chosen], minlength=streams.height))
        for chosen in (slice(None), (verdict == "increasing").to_numpy(), (verdict == "flat").to_numpy())
    )
    loss = np.divide(*columns(streams, "lost", "probes"))
    sides = np.where(tested >= _HALF * fleets.trains, agreed(rising / tested.clip(1), flat / tested.clip(1)), np.nan)
    sides[(fleets.sum(loss >= FLOODED) > 0) | (fleets.mean(loss >= HEAVY_LOSS) >= _HALF)] = 1
    return Bracket.of(fleets, sides)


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
