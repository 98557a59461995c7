"""What every method implements."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.once import once
from bwtrace.stages.coalescence import BATCH_GAP_S
from bwtrace.tables.answer import Estimate, Metric, unknown
from bwtrace.tables.reason import Assumption, because
from bwtrace.timing.tcp.times import ACKS, TIMESTAMPS
from bwtrace.timing.udp.rtp import RTP_CLOCK

_FINE_TICK_S = 1e-6  # the mean of many gaps resolves less than a coarser clock's tick


def has_both_times(evidence: PathEvidence) -> bool:
    """ACKs, TCP's timestamps and RTP's clock are too sparse or coarse for most methods."""
    return evidence.timing not in (ACKS, TIMESTAMPS, RTP_CLOCK)


def always(_: PathEvidence) -> bool:
    return True


@dataclass(frozen=True)
class Vote:
    """How a method's answers count toward the headlines."""

    rank: int  # the estimate of the lowest is taken, as it assumes least; beside one of rank 0, no other counts
    counts: Callable[[PathEvidence], bool] = has_both_times  # elsewhere it is only listed
    assumes: tuple[Assumption, ...] = ()  # that the packets may leave untested
    open_below: bool = False  # its interval reaches down to whatever the other methods leave possible
    speaks_for_trace: bool = True  # where no method answers, its reason is the headline's


@dataclass(frozen=True)
class Method:
    name: str
    metrics: tuple[Metric, ...]  # what it measures
    needs: str  # the probing pattern, as it reads after "needs"
    applies: Callable[[PathEvidence], bool]
    run: Callable[[PathEvidence], list[Estimate]]
    misleads: str = ""  # the usual cause when it disagrees with the headline
    needs_exact_gaps: bool = False  # so interrupt coalescence breaks it
    vote: Vote | None = None
    curve: Callable[[PathEvidence], Any] | None = None  # the response curve that it fitted, for the report
    # With it, the method answers for each window unasked. It gives the answers of one window after another.
    track: Callable[[Iterator[PathEvidence]], Iterator[list[Estimate]]] | None = None

    def afresh(self, windows: Iterator[PathEvidence]) -> Iterator[list[Estimate]]:
        """For each window, from its own packets alone."""
        for window in windows:
            if self.applies(window):
                yield self.estimates(window)
            else:
                yield [unknown(self.metrics[0], because("needs", needs=self.needs))]

    def estimates(self, evidence: PathEvidence) -> list[Estimate]:
        known = _per_method(evidence)
        if self.name not in known:
            answers = self.run(evidence)
            if self.needs_exact_gaps:
                answers = [_within_resolution(answer, evidence) for answer in answers]
            known[self.name] = [answer.but(estimator=self.name) for answer in answers]
        return known[self.name]


def _within_resolution(answer: Estimate, evidence: PathEvidence) -> Estimate:
    """A gap between probes that were stamped together is the host's, or a rounding error, and gives no rate."""
    shortest_s = BATCH_GAP_S if evidence.coalescence.detected else min(evidence.tick_s, _FINE_TICK_S)
    fastest_bps = float(evidence.arrays.bits.max()) / shortest_s
    if not answer.value_bps or (answer.high_bps or 0) < fastest_bps:
        return answer
    if answer.value_bps < fastest_bps:
        return answer.but(high_bps=fastest_bps)
    return unknown(answer.metric, because("stamped_together"))


@once
def _per_method(_: PathEvidence) -> dict[str, list[Estimate]]:
    return {}
