"""Runs the methods side by side on one path, and says why they differ."""

from bwtrace.estimators.interface import Method
from bwtrace.estimators.patterns import patterns
from bwtrace.estimators.registry import ESTIMATORS, Methods
from bwtrace.passes.staging.evidence import MUCH_REORDERING, PathEvidence
from bwtrace.tables.answer import Estimate, unknown
from bwtrace.tables.reason import Reason, because
from bwtrace.tables.result import BottleneckKind
from bwtrace.verdict.claims import PLAIN_KINDS
from bwtrace.verdict.decide import CONTRADICTS, Verdict

_MISLEADS = {method.name: method.misleads for method in ESTIMATORS}


def side_by_side(evidence: PathEvidence, methods: Methods, kind: BottleneckKind = "unknown") -> list[Estimate]:
    """All that apply; or those named, each with its answer or with what it needs. Then the caller's own."""
    answers, asked, by = [], methods.named, "radio" if kind == "radio" else "card"
    for method in methods.listed():
        if not method.applies(evidence):
            if asked:
                answers += _refusal(method, because("needs_other_pattern", needs=method.needs, has=patterns(evidence)))
        elif not (method.needs_exact_gaps and (evidence.coalescence.detected or by == "radio")):
            answers += [a.but(why=[_blaming(by, why) for why in a.why]) for a in method.estimates(evidence)]
        elif asked or not methods.sets_aside:
            answers += [a.but(why=[because("broken_by_batches", by=by), *a.why]) for a in method.estimates(evidence)]
        else:
            answers += _refusal(method, because("set_aside", by=by))
    return answers


def _blaming(by: str, why: Reason) -> Reason:
    """A method takes all batches for a card's."""
    return because(why.code, by=by) if why.code == "gaps_coalesced" else why


def _refusal(method: Method, why: Reason) -> list[Estimate]:
    return [unknown(method.metrics[0], why, estimator=method.name)]


def disagreements(estimates: list[Estimate], verdict: Verdict) -> list[Reason]:
    """A note for each method that lies well outside the headline's limits, or one for all if they share a cause."""
    notes: dict[str, Reason] = {}
    for answer in estimates:
        headline, name = verdict.answers.get(answer.metric), answer.estimator or ""
        if not (headline and answer.value_bps and _MISLEADS.get(name)) or answer.hop is not None:
            continue
        low = answer.value_bps * CONTRADICTS < (headline.low_bps or 0)
        if low or answer.value_bps > CONTRADICTS * (headline.high_bps or answer.value_bps):
            about = {"method": name, "metric": answer.metric, "side": "low" if low else "high"}
            notes.setdefault(name, because("method_disagrees", **about, usual_cause=_MISLEADS[name]))
    if notes and verdict.bottleneck.kind not in PLAIN_KINDS:
        return [because("methods_assume_plain", methods=list(notes))]
    return list(notes.values())


def reordering(evidence: PathEvidence) -> list[Reason]:
    return [because("reordered", share=share)] if (share := evidence.reordered_share) >= MUCH_REORDERING else []
