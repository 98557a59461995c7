"""What a search found, round by round, and how that is listed among a path's methods."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import partial
from statistics import fmean
from typing import NamedTuple

from bwtrace.estimators.interface import Method, always
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import OWN, Estimate, estimate, unknown
from bwtrace.tables.reason import because


class Finished(NamedTuple):
    last_send_ns: int
    answers: list[Estimate]

    @property
    def available_bps(self) -> float | None:
        return next((a.value_bps for a in self.answers if a.metric == "available" and a.hop is None), None)


def overall(rounds: Sequence[Finished]) -> list[Estimate]:
    """Of several rounds: the mean of each method's values, between the least and the greatest."""
    if len(rounds) == 1:
        return rounds[0].answers
    alike: dict[tuple[object, ...], list[Estimate]] = {}
    for answer in (answer for each in rounds for answer in each.answers):
        alike.setdefault((answer.estimator, answer.metric, answer.hop), []).append(answer)
    return list(map(_mean, alike.values()))


def _mean(answers: list[Estimate]) -> Estimate:
    values, last = [answer.value_bps for answer in answers if answer.value_bps], answers[-1]
    if not values:
        return last
    return estimate(last.metric, fmean(values), min(values), max(values), estimator=last.estimator, hop=last.hop)


def as_methods(search: str, rounds: Sequence[Finished]) -> tuple[Method, ...]:
    """A search's own answers stand for its methods. Those of bwtrace's search are the headlines."""
    if search == OWN or not rounds:
        return ()
    found = overall(rounds)
    names = dict.fromkeys([search, *(answer.estimator or search for answer in found)])
    return tuple(
        Method(name, ("available",), "", always, partial(_of, name, found), track=partial(_by_window, name, rounds))
        for name in names
    )


def _of(name: str, answers: list[Estimate], _: PathEvidence) -> list[Estimate]:
    own = [answer for answer in answers if answer.estimator == name]
    return own or [unknown("available", because("search_unfinished"))]


def _by_window(name: str, rounds: Sequence[Finished], windows: Iterator[PathEvidence]) -> Iterator[list[Estimate]]:
    """Each window has the answer of the last round that had ended by then."""
    ends_ns = [each.last_send_ns for each in rounds]
    for window in windows:
        ended = bisect_right(ends_ns, window.whole.probes.last("send_ns"))
        yield _of(name, rounds[ended - 1].answers if ended else [], window)
