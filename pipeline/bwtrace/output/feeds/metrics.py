"""The metrics that both of Prometheus's formats hold. Its naming rules want bytes, not bits."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from bwtrace.output import wording
from bwtrace.output.answers import plotted_rates
from bwtrace.output.history import TAGS
from bwtrace.verdict.alarms.readings import EVENT_COUNTS, EVENT_TIMES, HELD

# A number, since a label would make a new series of each kind. Kinds may be added at the end.
BOTTLENECKS = ("unknown", "fifo", "shaper", "policer", "fair", "radio")
# The columns that hold for all answers about a path in one trace. More may be added at the end.
OF_TRACE = (
    "bottleneck", "queue_s", "rtt_s", "loss", "throughput_bps", "median_queue_s", "p95_rtt_s", "cause",
    *HELD.values(), *EVENT_COUNTS.values(), *EVENT_TIMES.values(),
)  # fmt: skip


class Family(NamedTuple):
    name: str
    meaning: str

    def heading(self) -> list[str]:
        return [f"# HELP {self.name} {self.meaning}", f"# TYPE {self.name} gauge"]


Sample = tuple[Family, str, float]  # with its labels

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
    "median_queue_s": Family("bwtrace_median_queue_delay_seconds", "The delay that load added to the median packet."),
    "p95_rtt_s": Family("bwtrace_loaded_round_trip_seconds", "The round trip that 5% of the packets exceeded."),
}
# Each with its further label, and the column for each value of that.
_DIVIDED = (
    (Family("bwtrace_held_back_seconds", "How long each cause held the trace's transfers back."), "cause", HELD),
    (Family("bwtrace_events", "Events in the trace, of the kinds that it can show."), "kind", EVENT_COUNTS),
    (Family("bwtrace_event_duration_seconds", "How long they lasted in all."), "kind", EVENT_TIMES),
)
_THROUGHPUT = Family("bwtrace_throughput_bytes_per_second", "What arrived, from the first packet to the last.")
_KINDS = ", ".join(f"{number} {kind}" for number, kind in enumerate(BOTTLENECKS))
_BOTTLENECK = Family("bwtrace_bottleneck_kind", f"The kind of bottleneck: {_KINDS}.")
_MEASURED = Family("bwtrace_measured_timestamp_seconds", "When the path's newest measurement ended.")


def rates(answer: Mapping[str, Any]) -> Iterator[Sample]:
    metric, path = answer["metric"], _path_labels(answer)
    for name, rate_bps in plotted_rates(answer).items():
        suffix, meaning = _PARTS[name]
        about = f"{wording.METRICS[metric]}, IP layer: {meaning}."
        yield Family(f"bwtrace_{metric}{suffix}_bytes_per_second", about), path, rate_bps / 8


def of_trace(answer: Mapping[str, Any]) -> Iterator[Sample]:
    """What holds for all answers about a path in one trace. It is given once, with the available bandwidth."""
    if answer["metric"] != "available":
        return
    path = _path_labels(answer)
    yield from ((family, path, answer[name]) for name, family in _OBSERVED.items() if answer[name] is not None)
    for family, label, columns in _DIVIDED:
        for part, name in columns.items():
            if answer[name] is not None:
                yield family, _path_labels(answer, **{label: part}), answer[name]
    if answer["throughput_bps"] is not None:
        yield _THROUGHPUT, path, answer["throughput_bps"] / 8
    if answer["bottleneck"] in BOTTLENECKS:
        yield _BOTTLENECK, path, BOTTLENECKS.index(answer["bottleneck"])
    if answer["time_ns"] is not None:
        yield _MEASURED, path, answer["time_ns"] / 1e9


def _path_labels(answer: Mapping[str, Any], **more: str) -> str:
    """All of them, empty or not: the samples of one metric must have the same labels."""
    return labels(**{name: answer[name] or "" for name in TAGS}, **more)


@lru_cache(4096)
def labels(**values: str) -> str:
    escapes = str.maketrans({"\\": r"\\", '"': r"\""})
    return (
        "{" + ",".join(f'{name}="{wording.printable(text).translate(escapes)}"' for name, text in values.items()) + "}"
    )
