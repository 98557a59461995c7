"""Runs the methods side by side on one path, and says why they differ."""

import polars as pl

from bwtrace.estimators.interface import Method
from bwtrace.estimators.registry import ESTIMATORS, Methods, known
from bwtrace.estimators.samples import DELIBERATE, back_to_back, chirps, long_trains, pairs, rate_count
from bwtrace.stages.evidence import MUCH_REORDERING, PathEvidence
from bwtrace.tables.answer import Answer, Estimate, Metric, unknown
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.kinds.interface import PLAIN_KINDS

_DISAGREES = 1.1  # beyond the headline's limits
_SWEEP_RATES, _SWEEP_SPAN = 3, 1.5  # the fewest rates of a sweep, and its fastest over its slowest
_COALESCENCE = "interrupt coalescence"
_ALL_DISAGREE = "These methods disagree, because they take the bottleneck for a plain queue"
_UNKNOWN = Bottleneck()
_MISLEADS = {method.name: method.misleads for method in ESTIMATORS}


def patterns(evidence: PathEvidence) -> list[str]:
    steady, enough = long_trains(evidence), DELIBERATE * evidence.probes.height
    rates = steady["rate_in_bps"].to_numpy()
    sweep = rate_count(steady) >= _SWEEP_RATES and rates.max() > _SWEEP_SPAN * rates.min()
    streams = steady.filter(kind="stream")["probes"].sum() > steady["probes"].sum() / 2
    found = {
        "TCP": evidence.adaptive,
        "rate sweep": sweep,
        "steady stream": not sweep and streams,
        "trains": not sweep and not streams and steady.height > 0,
        "pairs": pairs(evidence).height > 0,
        "bursts": not evidence.adaptive and back_to_back(evidence).filter(kind="burst")["probes"].sum() > enough,
        "chirps": chirps(evidence).height > 0,
        "envelopes": evidence.trains.filter(pl.col("kind") == "envelope")["probes"].sum() > enough,
    }
    return [name for name, present in found.items() if present]


def side_by_side(evidence: PathEvidence, methods: Methods, bottleneck: Bottleneck = _UNKNOWN) -> list[Estimate]:
    """All that apply; or those named, each with its answer or with what it needs. Then the caller's own."""
    answers, asked, radio = [], methods.named, bottleneck.kind == "radio"
    batches = "a radio's batching" if radio else _COALESCENCE
    for method in {method.name: method for method in (*(asked or known()), *methods.own)}.values():
        if not method.applies(evidence):
            if asked:
                has = ", ".join(patterns(evidence)) or "no probing pattern"
                answers += _refusal(method, f"needs {method.needs}; this trace has {has}")
        elif not (method.needs_exact_gaps and (evidence.coalescence.detected or radio)):
            answers += [
                a.but(reason=a.reason and a.reason.replace(_COALESCENCE, batches)) for a in method.estimates(evidence)
            ]
        elif asked or not methods.sets_aside:
            warning = f"{batches} breaks this method"
            answers += [a.but(reason="; ".join(filter(None, [warning, a.reason]))) for a in method.estimates(evidence)]
        else:
            answers += _refusal(method, f"set aside: {batches} breaks it")
    return answers


def _refusal(method: Method, reason: str) -> list[Estimate]:
    return [unknown(method.metrics[0], reason, estimator=method.name)]


def disagreements(
    estimates: list[Estimate], headlines: dict[Metric, Answer], bottleneck: Bottleneck = _UNKNOWN
) -> list[str]:
    """A line for each method that lies well outside the headline's limits, or one for all if they share a cause."""
    lines: dict[str, str] = {}
    for answer in estimates:
        headline = headlines.get(answer.metric)
        if not (headline and answer.value_bps and answer.estimator) or answer.hop is not None:
            continue
        low = answer.value_bps * _DISAGREES < (headline.low_bps or 0)
        high = answer.value_bps > _DISAGREES * (headline.high_bps or answer.value_bps)
        if (low or high) and (why := _MISLEADS.get(answer.estimator)):
            what = answer.metric.replace("_", " ").replace("available", "available bandwidth")
            lines.setdefault(answer.estimator, f"{answer.estimator} reads {what} {'low' if low else 'high'}: {why}")
    if lines and bottleneck.kind not in PLAIN_KINDS:
        return [f"{_ALL_DISAGREE}: {', '.join(lines)}"]
    return list(lines.values())


def is_about_methods(note: str) -> bool:
    """Whether this is one of the `disagreements`."""
    return note.startswith((_ALL_DISAGREE, *(f"{name} reads " for name in _MISLEADS)))


def reordering(evidence: PathEvidence) -> list[str]:
    if (share := evidence.reordered_share) < MUCH_REORDERING:
        return []
    return [
        f"The path reordered {share:.1%} of the probes, as parallel links do; the rates are those of all such links "
        "together, and one flow may get only one link's"
    ]
