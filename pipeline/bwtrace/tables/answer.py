"""What is known about one rate."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from bwtrace.tables.reason import Assumption, Reason, because

Kind = Literal["estimate", "bounds", "unknown"]
Metric = Literal["available", "capacity", "tight_capacity", "dispersion_rate"]
HEADLINES: tuple[Metric, ...] = ("available", "capacity", "tight_capacity")
OWN = "bwtrace"  # what the headline answer is called among the methods


def described(doc: str, **options: Any) -> Any:
    """A field with the text that the published schema gives it."""
    return field(metadata={"doc": doc}, **options)


@dataclass(frozen=True, kw_only=True)
class Answer:
    """A rate in bit/s at the IP layer, limits on it, or the reason for neither."""

    kind: Kind = described("`estimate` has a value and both limits, `bounds` one or both, `unknown` none.")
    value_bps: float | None = described("The value of an estimate.", default=None)
    low_bps: float | None = described("Lower limit. A headline's limits hold 95% of the time.", default=None)
    high_bps: float | None = described("Upper limit.", default=None)
    estimator: str | None = described("The method that says so.", default=None)
    reason: str | None = described("Why there is no estimate, or what to know about it.", default=None)
    why: list[Reason] = described("The same, as codes.", default_factory=list, hash=False)
    assumes: list[Assumption] = described(
        "What must be true of the path for this to hold, and the packets cannot show.", default_factory=list, hash=False
    )

    def but(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def also(self, *why: Reason) -> Self:
        return replace(self, why=[*self.why, *why])

    def headline(self) -> "Answer":
        return Answer(**{name: getattr(self, name) for name in Answer.__dataclass_fields__})


@dataclass(frozen=True, kw_only=True)
class Estimate(Answer):
    """One method's answer, as its paper defines it, known bias included."""

    metric: Metric = described("What is measured.")
    hop: int | None = described("The link after that many routers; null for the whole path.", default=None)
    details: dict[str, Any] = described("The method's own figures; see its docs.", default_factory=dict)


def estimate(metric: Metric, value: float, low: float, high: float, **more: Any) -> Estimate:
    low, high = min(low, value), max(high, value)
    if not 0 < value <= high < float("inf"):
        return unknown(metric, because("no_positive_rate")).but(hop=more.get("hop"))
    low, high = max(float(low), 0.0), float(high)
    return Estimate(metric=metric, kind="estimate", value_bps=float(value), low_bps=low, high_bps=high, **more)


def bounds(metric: Metric, low: float | None, high: float | None, why: Reason, **more: Any) -> Estimate:
    """Limits that say nothing (none, zero, infinite) are dropped; with neither, the rate is unknown."""
    low, high = (float(limit) if limit and 0 < limit < float("inf") else None for limit in (low, high))
    kind: Kind = "bounds" if low or high else "unknown"
    return Estimate(metric=metric, kind=kind, low_bps=low, high_bps=high, why=[why], **more)


def unknown(metric: Metric, why: Reason, **more: Any) -> Estimate:
    return Estimate(metric=metric, kind="unknown", why=[why], **more)
