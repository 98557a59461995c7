"""The metrics that both of Prometheus's formats hold. Its naming rules want bytes, not bits."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from bwtrace.output import wording
from bwtrace.output.answers import plotted_rates
from bwtrace.output.history import TAGS

# A number, since a label would make a new series of each kind. Kinds may be added at the end.
BOTTLENECKS = ("unknown", "fifo", "shaper", "policer", "fair", "radio")


class Family(NamedTuple):
    name: str
    meaning: str

    def heading(self) -> list[str]:
        return [f"# HELP {self.name} {self.meaning}", f"# TYPE {self.name} gauge"]


_PARTS = {
    "value": ("", "estimate"),
    "low": ("_low", "lower end of the estimate's 95% interval"),
    "high": ("_high", "upper end of the estimate's 95% interval"),
    "at_least": ("_at_least", "lower bound, where there is no estimate"),
    "at_most": ("_at_most", "upper bound, where there is no estimate"),
    "truth": ("_truth", "truth, of a traced link or a simulated path"),
}
_OBSERVED = {
    "queue_s": Family("bwtrace_queue_delay_seconds", "The delay that load added."),
    "rtt_s": Family("bwtrace_round_trip_seconds", "The least round trip."),
    "loss": Family("bwtrace_loss_ratio", "The share of the packets that were lost."),
}
_KINDS = ", ".join(f"{number} {kind}" for number, kind in enumerate(BOTTLENECKS))
_BOTTLENECK = Family("bwtrace_bottleneck_kind", f"The kind of bottleneck: {_KINDS}.")
_MEASURED = Family("bwtrace_measured_timestamp_seconds", "When the path's newest measurement ended.")


def rates(answer: Mapping[str, Any]) -> Iterator[tuple[Family, float]]:
    metric = answer["metric"]
    for name, rate_bps in plotted_rates(answer).items():
        suffix, meaning = _PARTS[name]
        about = f"{wording.METRICS[metric]}, IP layer: {meaning}."
        yield Family(f"bwtrace_{metric}{suffix}_bytes_per_second", about), rate_bps / 8


def of_trace(answer: Mapping[str, Any]) -> Iterator[tuple[Family, float]]:
    """What holds for all answers about a path in one trace."""
    yield from ((family, answer[name]) for name, family in _OBSERVED.items() if answer[name] is not None)
    if answer["bottleneck"] in BOTTLENECKS:
        yield _BOTTLENECK, BOTTLENECKS.index(answer["bottleneck"])
    if answer["time_ns"] is not None:
        yield _MEASURED, answer["time_ns"] / 1e9


def labels(answer: Mapping[str, Any]) -> str:
    """All of them, empty or not: the samples of one metric must have the same labels."""
    escapes = str.maketrans({"\\": r"\\", '"': r"\""})
    return "{" + ",".join(f'{name}="{wording.printable(answer[name] or "").translate(escapes)}"' for name in TAGS) + "}"
