"""Answers for windows from all the trains between two changes.

A window within a level gets the level's answer. If the windows of the levels differ among themselves by more than
their noise, as under a slow drift, each is moved that far toward what its own trains say. A window in which the
level may have changed gets the mean of the two, over the times at which it may have.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bwtrace.estimators.capacity_source import measured_capacity_bps
from bwtrace.estimators.own.chances import CHANCES
from bwtrace.estimators.own.curve_fit import fit
from bwtrace.estimators.own.rate_out import standing_line
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.progress import counted
from bwtrace.tables.answer import Answer, estimate
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.order import median, quantile
from bwtrace.tables.reason import because
from bwtrace.verdict.series.levels import Levels, Sightings, levels
from bwtrace.verdict.series.parts import allows, answers_in, cut_at, is_plain, shared_capacity_bps

_DRAWS = 1000  # of the times of the changes
_MOST_SIGHTINGS = 20_000
_Z = 1.96  # standard deviations in half an interval
_CURVE_ERROR = 0.001  # of rate in / rate out, however calm the traffic
_SLIGHT = 0.05  # share of a window


@dataclass(frozen=True)
class Pooled:
    """Times are in windows, from the start of the one with the first probe."""

    first_window: int
    answers: list[Answer]  # of each level
    capacity_bps: float | None  # that the levels share
    changes: Floats  # draws of when each level begins, and then of when the last ends
    probed: tuple[float, float]  # when the first and the last probe arrived
    own: dict[int, tuple[float, float]]  # by window: how far its own trains lie from their level, and the variance
    variety: tuple[float, float]  # the variance of the windows' true rates around their levels, and the most it may be

    @classmethod
    def of(cls, evidence: PathEvidence, width_ns: int, capacity_bps: float | None) -> "Pooled | None":
        """None where windows are better off alone: with TCP, an emulator's log, no trains, or trains that outlast them.

        A long trace has enough trains in each.
        """
        if evidence.whole.probes.is_long or CHANCES.applies(evidence):
            return None
        seen = Sightings.of(evidence, is_plain(evidence))
        if seen is None or len(seen.row) > _MOST_SIGHTINGS or median(seen.duration_s) > width_ns / 2e9:
            return None
        received = evidence.probes["recv_ns"].forward_fill().backward_fill().to_numpy()
        first_window = int(received.min() // width_ns)
        times = np.maximum.accumulate((received - first_window * width_ns) / width_ns)
        found = levels(evidence, seen, capacity_bps)
        loaded = np.flatnonzero(seen.rate_bps > found.available_bps)
        if not len(loaded):
            return None
        starts = np.append(0, seen.row[found.starts[1:]])
        parts, capacity_bps = _parts(evidence, starts, capacity_bps)
        answers = [answers_in(part, evidence)["available"] for part in parts]
        changes = _change_times(found, times[seen.row], loaded)
        views = [_views(part, start, is_plain(evidence)) for part, start in zip(parts, starts, strict=True)]
        row, off, variance = np.hstack(views)
        own = _by_window(times[row.astype(np.int64)].astype(np.int64), off, variance)
        return cls(
            first_window, answers, capacity_bps, changes, (times[0], times[-1]), own, _variety(own, len(answers))
        )

    @cached_property
    def _earliest(self) -> Floats:
        return np.asarray(self.changes.min(axis=1))

    @cached_property
    def _latest(self) -> Floats:
        return np.asarray(self.changes.max(axis=1))

    def window(self, number: int) -> tuple[Answer, bool] | None:
        """Its answer, and whether the level may have changed in it. None if the levels do not tell."""
        at = number - self.first_window
        begins, ends = max(at, self.probed[0]), min(at + 1, self.probed[1])
        first = max(int(np.searchsorted(self._latest, begins)) - 1, 0)
        spans = np.diff(np.clip(self.changes[first : np.searchsorted(self._earliest, ends) + 1], begins, ends), axis=0)
        if begins >= ends or (at not in self.own and spans.sum(axis=0).mean() < (ends - begins) / 2):
            return None
        shares = spans / np.maximum(spans.sum(axis=0), 1e-12)
        met = np.flatnonzero(np.quantile(shares, 0.975, axis=1) > _SLIGHT)
        answers = [self.answers[first + level] for level in met]
        if not answers or any(answer.kind != "estimate" for answer in answers):
            return None
        shares = shares[met][:, shares[met].any(axis=0)]
        rates = np.array([[a.low_bps, a.value_bps, a.high_bps] for a in answers])
        lows, values, highs = rates.T @ (shares / shares.sum(axis=0))
        low, value, high = quantile(lows, 0.025), median(values), quantile(highs, 0.975)

        off, variance = self.own.get(at, (0.0, np.inf))
        trust = self.variety[0] / (self.variety[0] + variance)
        doubt = (1 - trust) ** 2 * self.variety[1] + (trust**2 * variance if trust else 0.0)
        below, above = np.hypot([value - low, high - value], _Z * np.sqrt(doubt))
        value = min(value + trust * off, self.capacity_bps or np.inf)
        high = min(value + above, max(high, self.capacity_bps or np.inf))
        why = [] if at in self.own else [because("from_windows_around")]
        more = {"estimator": answers[0].estimator, "why": why, "assumes": answers[0].assumes}
        return estimate("available", value, value - below, high, **more).headline(), len(met) > 1


def _parts(evidence: PathEvidence, starts: Ints, capacity_bps: float | None) -> tuple[list[PathEvidence], float | None]:
    """Each level's probes, and the capacity that they share.

    A level keeps its own tight link if that cannot have this capacity, since a change can move the bottleneck.
    """
    if len(starts) == 1:
        return [evidence], capacity_bps
    parts = cut_at(evidence, starts)
    if evidence.given_capacity_bps:
        return parts, evidence.given_capacity_bps
    tight = [answers_in(part, evidence)["tight_capacity"] for part in counted("finding changes", parts, len(parts))]
    shared = shared_capacity_bps(tight) or capacity_bps or measured_capacity_bps(parts[0])
    agree = [shared is not None and allows(own, shared) for own in tight]
    parts = [
        replace(part, given_capacity_bps=shared) if same else part for part, same in zip(parts, agree, strict=True)
    ]
    return parts, shared if all(agree) else None


def _change_times(found: Levels, times: Floats, loaded: Ints) -> Floats:
    """A change lies between any two trains, as likely as the trains before and after it then fit their levels.

    The first and the last level reach as far beyond their overloading trains as such trains ever lie apart.
    """
    rng, edges, response = np.random.default_rng(0), [*found.starts, len(times)], found.response
    reach = np.diff(times[loaded]).max(initial=0.0)
    draws = [np.full(_DRAWS, times[loaded[0]] - reach)]
    for first, start, end in zip(edges, edges[1:], edges[2:], strict=False):
        before, after = response.misfit(*response.at(found.available_bps[[first, start], None]))[:, first:end]
        cost, gaps = np.cumsum(before - after)[:-1], np.diff(times[first:end])
        chance = np.exp(cost.min() - cost) * (gaps + 1e-12)
        gap = rng.choice(len(gaps), _DRAWS, p=chance / chance.sum())
        draws.append(times[first + gap] + gaps[gap] * rng.random(_DRAWS))
    return np.maximum.accumulate([*draws, np.full(_DRAWS, times[loaded[-1]] + reach)])


def _views(part: PathEvidence, start: int, plain: bool) -> Floats:
    """Three rows about a level's overloading trains: their first probes, how much more than the level each found
    available, and the variance of that."""
    if (seen := Sightings.of(part, plain)) is None:
        return np.empty((3, 0))
    if plain:
        _, noise, _, curves = fit(part)
        available, capacity = median(curves.bend_bps[:, 0]), 1 / max(median(curves.gain[:, 0]), 1e-18)
        expected, variance = curves.slopes(seen.rate_bps, noise.width_bps), noise.variance
    else:
        available, capacity = np.median(standing_line(part.passages), axis=1)
        expected, variance = (seen.rate_bps - available) / capacity, seen.error**2
    variance = variance + (_CURVE_ERROR * (1 + seen.slope)) ** 2
    views = np.array([start + seen.row, (expected - seen.slope) * capacity, variance * capacity**2])
    return np.asarray(views[:, seen.rate_bps > available])


def _by_window(window: Ints, off: Floats, variance: Floats) -> dict[int, tuple[float, float]]:
    numbers, which = np.unique(window, return_inverse=True)
    weight = np.bincount(which, 1 / variance)
    means = np.bincount(which, off / variance) / weight
    return {int(number): (mean, 1 / its) for number, mean, its in zip(numbers, means, weight, strict=True)}


def _variety(own: dict[int, tuple[float, float]], levels: int) -> tuple[float, float]:
    """How much more the windows' own views scatter than their variances say, and that plus its standard error.

    This is the rule of DerSimonian and Laird, Meta-Analysis in Clinical Trials, 1986.
    """
    if (freedom := len(own) - levels) < 1:
        return 0.0, 0.0
    off, variance = np.array(list(own.values())).T
    weight = 1 / variance
    spread = max(weight.sum() - weight @ weight / weight.sum(), weight.min())
    excess = max(weight @ off**2 - freedom, 0.0)
    return float(excess / spread), float((excess + np.sqrt(2 * freedom)) / spread)
