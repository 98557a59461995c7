"""A link's rate over time: the NS file's where the departures bear it out, and else what they show."""

from typing import NamedTuple

import numpy as np

from bwtrace.batch.emulab.departures import TOLERANCE, BusySpans, Departures, Level, agree
from bwtrace.batch.emulab.ns.topology import Shaping
from bwtrace.batch.emulab.overhead import USUAL
from bwtrace.tables.arrays import Floats
from bwtrace.tables.units import format_rate

_FOREVER_S = 1e10
_STRAYS = 0.02  # the share of the evidence that may speak against a schedule
_TRIED_STARTS = 33
_MOST_COMPARISONS = 2_000_000
_CLEARLY = 3  # how many times better another overhead must fit than the expected one
_PLAIN_MISFIT = 0.002  # below this the expected overhead fits, whatever the others do


class Schedule(NamedTuple):
    changes_s: Floats
    rates_bps: Floats  # one more than there are changes

    def mean_bps(self, start_s: Floats, end_s: Floats, power: int = 1) -> Floats:
        """The mean over each span of the rate to that power."""
        edges = np.concatenate([[start_s.min()], self.changes_s.clip(start_s.min(), end_s.max()), [end_s.max()]])
        sums = np.append(0, np.cumsum(np.diff(edges) * self.rates_bps**power))
        means: Floats = (np.interp(end_s, edges, sums) - np.interp(start_s, edges, sums)) / (end_s - start_s)
        return means


class LinkRate(NamedTuple):
    schedules: list[Schedule]  # all that the trace leaves possible; none if the rate is not known
    overhead_bytes: int
    known_from: str | None  # as in the dataset's `truth_from`
    doubts: list[str]


def link_rate(shaping: Shaping, departures: Departures, overhead_bytes: int | None) -> LinkRate:
    """`overhead_bytes` is the user's."""
    doubts = []
    if overhead_bytes is None:
        overhead_bytes = _fitting_overhead(shaping, departures)
        if overhead_bytes != shaping.overhead_bytes:
            doubts.append(
                f"its departures show that the link charges {overhead_bytes} bytes a packet beyond IP's, not "
                f"{shaping.overhead_bytes}, so the truth counts that; --overhead sets it"
            )
    levels, spans = departures.levels(overhead_bytes), departures.spans(overhead_bytes)
    named, pairs = _named_rates(shaping), _unless_bursty(departures.pairs(overhead_bytes), levels)
    if named and shaping.is_timed:
        planned = Schedule(np.array([time_s for time_s, _ in shaping.changes], float), np.array(named))
        exact = [BusySpans(times_s, times_s, np.full(len(times_s), rate_bps), rate_bps) for times_s, rate_bps in levels]
        if starts := _possible_starts(planned, [spans, *(exact or [departures.runs(overhead_bytes)])], pairs):
            schedules = [planned._replace(changes_s=planned.changes_s + start_s) for start_s in starts]
            return LinkRate(schedules, overhead_bytes, "ns-file", doubts)
        seen = " and ".join(dict.fromkeys(format_rate(level.rate_bps) for level in levels[:4]))
        shown = f"left back to back at {seen}" if levels else "left at another pace"
        given = "rates and events" if shaping.changes else format_rate(named[0])
        doubts.append(f"its packets {shown}, which contradicts the NS file's {given}")
    schedules = _between([_snapped(level, named) for level in levels]) if levels else []
    if schedules and (_too_fast(schedules, spans) or _too_fast(schedules, pairs)):
        schedules = []
    return LinkRate(schedules, overhead_bytes, "departures" if schedules else None, doubts)


def _named_rates(shaping: Shaping) -> list[float]:
    return [shaping.rate_bps, *(rate_bps for _, rate_bps in shaping.changes)] if shaping.rate_bps else []


def _snapped(level: Level, named: list[float]) -> Level:
    nearest = min(named, key=lambda rate_bps: abs(rate_bps - level.rate_bps), default=0.0)
    return level._replace(rate_bps=nearest) if agree(level.rate_bps, nearest) else level


def _fitting_overhead(shaping: Shaping, departures: Departures) -> int:
    """The expected one, unless another makes the departures clearly more even, or nearer to a rate that was set."""
    named = _named_rates(shaping)

    def misfit(overhead_bytes: int) -> float:
        rates, levels = departures.samples.rates_bps(overhead_bytes), departures.levels(overhead_bytes)
        if not levels:
            return np.inf
        snapped = [_snapped(level, named).rate_bps for level in levels]
        nearest = [np.abs(rates / rate_bps - 1) for rate_bps in snapped]
        unnamed = any(rate_bps not in named for rate_bps in snapped)
        return float(np.median(np.min(nearest, axis=0))) + TOLERANCE * unnamed

    misfits = {overhead: misfit(overhead) for overhead in dict.fromkeys((shaping.overhead_bytes, *USUAL))}
    if min(misfits.values()) >= TOLERANCE:  # no rate that was set explains them
        misfits = {overhead: value - TOLERANCE for overhead, value in misfits.items()}
    best, expected = min(misfits, key=misfits.__getitem__), misfits[shaping.overhead_bytes]
    return best if expected > max(_CLEARLY * misfits[best], _PLAIN_MISFIT) else shaping.overhead_bytes


def _possible_starts(planned: Schedule, firm_facts: list[BusySpans], pairs: BusySpans) -> list[float]:
    """When the experiment's clock may have started; no trace records it. None if the plan fits at no time.

    Each fact of the trace rules out the starts that would put it within a part of the plan that has another rate.
    The `pairs` help to choose among the starts, but do not reject the plan.
    """
    begins, ends = np.append(-_FOREVER_S, planned.changes_s), np.append(planned.changes_s, _FOREVER_S)
    kinds = [*((*spans, 1) for spans in firm_facts), (*pairs, 0)]
    facts = np.vstack([np.column_stack(np.broadcast_arrays(*fact)) for fact in kinds])
    facts = facts[:: 1 + len(facts) * len(begins) // _MOST_COMPARISONS]
    first, last, least, most, firm = (column[:, None] for column in facts.T)
    wrong = (least > planned.rates_bps * (1 + TOLERANCE)) | (most < planned.rates_bps * (1 - TOLERANCE))
    wrong &= last - first < ends - begins
    # Far enough each way for the whole trace to lie before the first event, or after the last.
    earliest, latest = -planned.changes_s.max(initial=0) - 1, last.max(initial=0) + 1
    edges = np.concatenate([(last - ends)[wrong], (first - begins)[wrong], [earliest, latest]]).clip(earliest, latest)
    order = np.argsort(edges, kind="stable")
    votes = (np.broadcast_to(weight, wrong.shape)[wrong] for weight in (np.ones(1), firm))
    against, firmly = (np.cumsum(np.concatenate([vote, -vote, [0, 0]])[order])[:-1] for vote in votes)
    edges = edges[order]
    possible = np.flatnonzero((np.diff(edges) > 0) & (firmly <= _STRAYS * np.count_nonzero(least * firm)))
    if not len(possible):
        return []
    best = possible[against[possible] == against[possible].min()]
    best = best[np.unique(np.linspace(0, len(best) - 1, _TRIED_STARTS).astype(int))]
    inside = np.linspace(edges[best], edges[best + 1], max(_TRIED_STARTS // len(best), 3))
    return [float(start_s) for start_s in inside.ravel()]


def _unless_bursty(pairs: BusySpans, levels: list[Level]) -> BusySpans:
    """None of them, unless they keep to the link's rate where that is known."""
    exceeded = []
    for level in levels:
        sampled = np.searchsorted(level.times_s, pairs.end_s) > np.searchsorted(level.times_s, pairs.start_s)
        exceeded += list(pairs.least_bps[sampled] > level.rate_bps * (1 + TOLERANCE))
    return pairs if exceeded and np.mean(exceeded) <= _STRAYS else BusySpans(*np.empty((4, 0)))


def _between(levels: list[Level]) -> list[Schedule]:
    """The rate changed at some time between the last sample of a level and the first of the next."""
    rates = np.array([level.rate_bps for level in levels])
    ended, began = np.array([[level.times_s[-1], level.times_s[0]] for level in levels]).T
    early, late, rises = ended[:-1], began[1:], np.diff(rates) > 0
    return [Schedule(np.where(rises, early, late), rates), Schedule(np.where(rises, late, early), rates)]


def _too_fast(schedules: list[Schedule], spans: BusySpans) -> bool:
    if not len(spans.start_s):
        return False
    highest_bps = schedules[0].mean_bps(spans.start_s, spans.end_s)
    return bool(np.mean(spans.least_bps > highest_bps * (1 + TOLERANCE)) > _STRAYS)
