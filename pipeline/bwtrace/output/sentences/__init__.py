"""Makes sentences of reasons, notes and advice. Nothing reads the sentences back."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

from bwtrace.output.sentences.advice import steps
from bwtrace.output.sentences.of_causes import HOLDERS, OF_CAUSES
from bwtrace.output.sentences.of_methods import OF_METHODS
from bwtrace.output.sentences.of_verdict import OF_VERDICT
from bwtrace.tables.answer import Answer
from bwtrace.tables.reason import Reason
from bwtrace.tables.result import Bottleneck, Cause, Event, PathResult
from bwtrace.tables.units import FORMATS

_Answer = TypeVar("_Answer", bound=Answer)
_Found = TypeVar("_Found", Bottleneck, Cause, Event)

TEMPLATES = OF_METHODS | OF_VERDICT | OF_CAUSES
ONCE_WINDOWED = TEMPLATES["load_changed"], "it changed during the trace, as its windows show"  # in place of the advice
ABOUT_METHODS = ("method_disagrees", "methods_assume_plain")  # the notes that go with the table of methods

_WORDS = {
    "by": {"card": "interrupt coalescence", "radio": "a radio's batching"},
    "metric": {"available": "available bandwidth", "tight_capacity": "tight capacity"},
    "cause": HOLDERS,
    "next_cause": HOLDERS,
}


def clause(why: Reason) -> str:
    return TEMPLATES[why.code].format(**{name: _shown(name, value) for name, value in why.fields.items()})


def _shown(name: str, value: Any) -> Any:
    if unit := FORMATS.get(name.rpartition("_")[2]):
        return unit(value)
    if name == "counts":
        return ", ".join(f"{count:,} by {HOLDERS[cause]}" for cause, count in value.items())
    if isinstance(value, list):
        return ", ".join(value) or "no probing pattern"
    return _WORDS.get(name, {}).get(value, value)


def clauses(why: Iterable[Reason]) -> str | None:
    return "; ".join(map(clause, why)) or None


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def worded(answer: _Answer) -> _Answer:
    """With its `reason`, unless a user's method gave one of its own."""
    return answer if answer.reason else answer.but(reason=clauses(answer.why))


def _beside_windows(answer: Answer) -> Answer:
    return answer.but(reason=answer.reason and answer.reason.replace(*ONCE_WINDOWED))


def explained(found: _Found) -> _Found:
    return replace(found, reason=clauses(found.why))


def worded_path(path: PathResult) -> PathResult:
    """With a sentence beside each code."""
    return replace(
        path,
        available=_beside_windows(worded(path.available)) if path.series else worded(path.available),
        capacity=worded(path.capacity),
        tight_capacity=worded(path.tight_capacity),
        estimates=list(map(worded, path.estimates)),
        series=list(map(worded, path.series)),
        method_series=list(map(worded, path.method_series)),
        bottleneck=explained(path.bottleneck),
        notes=[
            clause(note) if note.code == "method_disagrees" else capitalised(clause(note)) for note in path.note_codes
        ],
        advice=[steps(each).text() for each in path.advice_codes],
    )
