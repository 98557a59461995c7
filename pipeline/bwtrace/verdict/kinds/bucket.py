"""What shapers and policers share: how deep the bucket is, from when it ran empty in each spell of sending."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bwtrace.estimators.own.gap_modes import alike
from bwtrace.estimators.own.least_gap import narrow_capacity
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.arrays import Floats

_MAX_SPELLS = 200
_PAUSE = 8  # times the usual gap
_RATES, _DEPTHS = 100, 150
_FREEDOM = 4  # of Student's distribution, so that one spell cannot overrule the rest
_SLOW_CHANGE = 0.03  # of the other traffic, from one spell to the next
_INDEPENDENT = 4  # spells
_FASTER_PORT = 1.2


class Spell(NamedTuple):
    """A train, or a stretch between pauses, as positions among the probes that arrived."""

    first: int
    last: int
    empty_from: int | None = None


class Bucket(NamedTuple):
    burst_bytes: int
    available_bps: Floats  # draws


def spells(evidence: PathEvidence) -> list[Spell]:
    """The trains; or, if most probes are in none, the stretches between pauses."""
    arrived = evidence.arrived
    first, last = arrived.steady_spans(evidence.trains)
    if np.sum(last - first) < len(arrived.row) / 2:
        gap = np.diff(arrived.send_s) / np.diff(arrived.row)
        first = np.append(0, np.flatnonzero(gap > _PAUSE * np.quantile(gap, 0.9)) + 1)
        last = np.append(first[1:], len(arrived.row)) - 1
    return [Spell(*span) for span in zip(first.tolist(), last.tolist(), strict=True)][:_MAX_SPELLS]


def fit_bucket(evidence: PathEvidence, seen: Sequence[Spell], available_bps: Floats, other_bps: float) -> Bucket:
    """Replays the spells through buckets of many depths, refilled at each of the spare rates that are drawn.

    A short pause refills only part of a bucket, so a spell's onset tells the depth only together with those before.
    """
    arrived, packet = evidence.arrived, alike(evidence).bits
    spare = np.quantile(available_bps, (np.arange(_RATES) + 0.5) / _RATES)[:, None]
    depth = np.geomspace(packet, max(arrived.bits[-1], 2 * packet), _DEPTHS)[None, :]
    step = depth * np.log(depth[0, 1] / depth[0, 0]) / 2
    spent, log_chance = np.zeros((2, _RATES, _DEPTHS))
    now_s = arrived.send_s[0]
    for first, last, empty_from in seen:
        until = last if empty_from is None else empty_from
        lead_s = arrived.send_s[until] - arrived.send_s[first]
        spent = np.maximum(spent - spare * (arrived.send_s[first] - now_s), 0)
        spent = np.maximum(spent + packet + arrived.bits[until] - arrived.bits[first] - spare * lead_s, 0)
        other_bits = other_bps * np.minimum(arrived.send_s[until] - now_s, lead_s + depth / spare)
        error = np.sqrt(other_bits * packet + (_SLOW_CHANGE * other_bits) ** 2 + packet**2 + step**2)
        miss = (spent - depth) / error
        if empty_from is None:
            log_chance += _log_density(np.maximum(miss, 0))
            spent = np.minimum(spent, depth)
        else:  # a spell that began in a shaper's queue tells nothing; and what is queued is spent too
            log_chance += _log_density(miss) - np.log(error) if empty_from > first else 0
            spent = depth + (spare + other_bps) * arrived.delay_s[last]
        now_s = arrived.send_s[last]
    # The other traffic's slow changes, and the model's faults, do not average out over many spells.
    log_chance *= min(_INDEPENDENT / sum(spell.empty_from is not None for spell in seen), 1.0)
    chance = np.exp(log_chance - log_chance.max())
    by_depth = np.cumsum(chance.sum(axis=0))
    weight = np.interp(available_bps, spare[:, 0], chance.sum(axis=1))
    draws = np.random.default_rng(0).choice(available_bps, len(available_bps), p=weight / weight.sum())
    return Bucket(round(depth[0, np.searchsorted(by_depth, by_depth[-1] / 2)] / 8), draws)


def _log_density(miss: Floats) -> Floats:
    return np.asarray(-(_FREEDOM + 1) / 2 * np.log1p(miss**2 / _FREEDOM))


def peak_bps(evidence: PathEvidence, token_bps: float) -> float | None:
    """The rate of a port that spaced the probes which had tokens."""
    port_bps = narrow_capacity(evidence).value_bps or 0.0
    return port_bps if port_bps > _FASTER_PORT * token_bps else None
