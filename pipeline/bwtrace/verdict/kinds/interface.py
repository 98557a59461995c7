"""What every kind of bottleneck implements."""

from collections.abc import Callable
from dataclasses import dataclass

from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Estimate
from bwtrace.tables.result import Bottleneck

PLAIN_KINDS = ("fifo", "unknown")  # those that the methods for a plain queue answer for


@dataclass(frozen=True)
class Explanation:
    """A bottleneck that could have made the trace's delays and losses, and the path's rates if it did."""

    bottleneck: Bottleneck
    available: Estimate
    capacity: Estimate
    tight_capacity: Estimate
    doubt: str | None = None  # what else could have left the mark; the headlines then span the next kind too


Kind = Callable[[PathEvidence], Explanation | None]
"""Gives None if the trace lacks the kind's mark."""
