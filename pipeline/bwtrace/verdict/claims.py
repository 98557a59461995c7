"""What methods and kinds of bottleneck say. None of it is an answer before `decide` has weighed it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

from bwtrace.stages.passages import Passages
from bwtrace.tables.answer import Answer, Estimate, Metric
from bwtrace.tables.reason import Assumption, Reason
from bwtrace.tables.result import Bottleneck

# What the methods for plain queues take for granted. Each other kind of bottleneck denies some of it.
PLAIN: frozenset[Assumption] = frozenset(
    ("queue_on_path", "steady_rate", "steady_load", "wired", "excess_queued", "no_bucket", "one_queue")
)
PLAIN_KINDS = ("fifo", "unknown")  # those that these methods answer for


@dataclass(frozen=True)
class Claim:
    """A rate lies between these limits, if the assumptions hold. With neither limit, it only gives a reason."""

    metric: Metric
    low: float | None = None
    high: float | None = None
    value: float | None = None
    assumes: frozenset[Assumption] = frozenset()
    why: tuple[Reason, ...] = ()
    method: str | None = None

    @classmethod
    def of(cls, answer: Estimate, method: str | None = None, assumes: Iterable[Assumption] = ()) -> "Claim":
        limits, assumed = (answer.low_bps, answer.high_bps, answer.value_bps), frozenset((*answer.assumes, *assumes))
        return cls(answer.metric, *limits, assumed, tuple(answer.why), method or answer.estimator)

    @classmethod
    def of_answer(cls, metric: Metric, answer: Answer) -> "Claim":
        limits = answer.low_bps, answer.high_bps, answer.value_bps
        return cls(metric, *limits, frozenset(answer.assumes), tuple(answer.why), answer.estimator)

    def but(self, **changes: Any) -> Self:
        return replace(self, **changes)


@dataclass(frozen=True)
class Explanation:
    """A bottleneck that could have made the packets' delays and losses, and the path's rates if it did."""

    bottleneck: Bottleneck  # its kind is `unknown` unless the packets have that kind's own mark
    claims: tuple[Claim, ...]  # one for each headline rate
    assumes: frozenset[Assumption]
    denies: frozenset[Assumption] = frozenset()
    doubt: Reason | None = None  # what else could have left the mark; without one, what it denies is refuted

    def claim(self, metric: Metric) -> Claim:
        return next(claim for claim in self.claims if claim.metric == metric)


Kind = Callable[[Passages], Explanation | None]
"""Gives None if the packets lack the kind's mark."""


def one_link(available: Claim, capacity: Claim) -> tuple[Claim, ...]:
    """For a link that is both the tight and the narrow one."""
    return available, capacity, capacity.but(metric="tight_capacity")
