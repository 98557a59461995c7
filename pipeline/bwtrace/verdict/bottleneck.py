"""Finds the kinds of bottleneck that could have made a trace, and what they say together."""

from bwtrace.estimators.interface import once
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import HEADLINES, Estimate, bounds
from bwtrace.tables.result import Bottleneck
from bwtrace.verdict.check import checked
from bwtrace.verdict.kinds.fair import fair
from bwtrace.verdict.kinds.fifo import fifo
from bwtrace.verdict.kinds.interface import Explanation, Kind
from bwtrace.verdict.kinds.pacing import pacing
from bwtrace.verdict.kinds.policer import policer
from bwtrace.verdict.kinds.radio import radio
from bwtrace.verdict.kinds.shaper import shaper
from bwtrace.verdict.transfer import transfer

# Each can mimic a mark of those after it: a radio's scheduler favours a new flow as a bucket does, and an idle
# shaper's rate out is as flat as a fair queue's. A new kind is a file and a place here.
KINDS: tuple[Kind, ...] = (pacing, radio, shaper, policer, fair)

_BY_FINE_TIMES = (radio, fair)
_NOMINAL_TIMINGS = ("schedule",)
_SAME = 1.1  # values within this factor are one estimate


@once
def explanation(evidence: PathEvidence) -> Explanation:
    """That of the first kind whose mark is beyond doubt, spanned with any doubtful ones before it."""
    if evidence.is_transfer:
        return transfer(evidence)
    fitting: list[Explanation] = []
    for kind in KINDS if _shows_marks(evidence) else ():
        if not (evidence.is_merged and kind in _BY_FINE_TIMES) and (found := kind(evidence)):
            fitting.append(found)
            if not found.doubt:
                break
    else:
        fitting.append(checked(evidence, fifo(evidence)))
    return fitting[0] if len(fitting) == 1 else _spanning(fitting)


def _shows_marks(evidence: PathEvidence) -> bool:
    """The marks are those of probes that kept their schedule, were timed at both ends, and were meant to arrive."""
    kinds = evidence.trains["kind"]
    timed = evidence.arrays.arrived.any() and evidence.timing not in _NOMINAL_TIMINGS
    return bool(timed) and not evidence.adaptive and not (kinds == "envelope").any()


def _spanning(fitting: list[Explanation]) -> Explanation:
    doubt = f"the bottleneck is {fitting[0].doubt}"
    reason = f"{fitting[0].bottleneck.reason}; that is {fitting[0].doubt}"
    available, capacity, tight = (_span([getattr(each, metric) for each in fitting], doubt) for metric in HEADLINES)
    return Explanation(Bottleneck(reason=reason), available, capacity, tight, fitting[0].doubt)


def _span(answers: list[Estimate], reason: str) -> Estimate:
    first, values = answers[0], [answer.value_bps or 0.0 for answer in answers]
    low = min(answer.low_bps or 0.0 for answer in answers)
    high = max(answer.high_bps or float("inf") for answer in answers)
    if max(values) < _SAME * min(values):
        return first.but(low_bps=low, high_bps=high)
    return bounds(first.metric, low, high, reason, estimator=first.estimator)
