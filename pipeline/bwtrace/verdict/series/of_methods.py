"""The answers of single methods for each window of time."""

from itertools import tee

from bwtrace.estimators.registry import Methods
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.progress import counted
from bwtrace.tables.result import Window
from bwtrace.verdict.series.windows import by_window, window_of


def method_series(evidence: PathEvidence, window_s: float, methods: Methods) -> list[Window]:
    """Of the trackers and users' methods that suit the trace, and of those that were named. They all move through the
    windows in step, so that a long trace's are staged once and not kept."""
    chosen = [method for method in methods.listed() if (method.track or methods.named) and method.applies(evidence)]
    if not chosen:
        return []
    width_ns = round(window_s * 1e9)
    parts = by_window(evidence.whole.probes, width_ns)
    staged = (evidence.part(part(), evidence.given_capacity_bps) for part in parts.values())
    tracks = [(each.track or each.afresh)(own) for each, own in zip(chosen, tee(staged, len(chosen)), strict=True)]
    return [
        window_of(answer.but(estimator=method.name), number, number + 1, width_ns, metric=answer.metric)
        for number in counted("running the methods on each window", parts, len(parts))
        for method, track in zip(chosen, tracks, strict=True)
        for answer in next(track)
        if answer.hop is None
    ]
