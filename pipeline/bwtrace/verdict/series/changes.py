"""The explanation for a trace during which the available bandwidth changed: its range, instead of a blend."""

import numpy as np

from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.reason import because
from bwtrace.verdict.claims import PLAIN, Claim, Explanation
from bwtrace.verdict.explanations import steady_verdict
from bwtrace.verdict.series.levels import Sightings, levels
from bwtrace.verdict.series.parts import cut_at, differ, is_plain, sure_value

_MOST_TRAINS = 500  # that are looked at
_FEWEST_TRAINS = 8  # at each level, that would overload the lowest
_LARGE = 1.25  # times the available bandwidth; bursty traffic moves it by less from second to second


def changing_load(evidence: PathEvidence) -> Explanation | None:
    steady = steady_verdict(evidence)
    if len(steady.standing) != 1 or not is_plain(evidence) or not (seen := Sightings.of(evidence, plain=True)):
        return None
    seen = Sightings._make(column[:: len(seen.row) // _MOST_TRAINS + 1] for column in seen)
    (plain,), tight = steady.standing, steady.answers["tight_capacity"]
    found = levels(evidence, seen, evidence.given_capacity_bps or sure_value(tight))
    starts = found.starts[np.add.reduceat(seen.rate_bps > found.available_bps.min(), found.starts) >= _FEWEST_TRAINS]
    if len(starts) < 2 or found.available_bps[starts].max() < _LARGE * found.available_bps[starts].min():
        return None
    parts = [steady_verdict(part).answers["available"] for part in cut_at(evidence, [0, *seen.row[starts[1:]]])]
    if not any(differ(one, other) for one in parts for other in parts):
        return None
    low, highs = min(part.low_bps or 0 for part in parts), [part.high_bps or 0 for part in parts]
    changed = Claim("available", low, max(highs) if all(highs) else None, why=(because("load_changed"),))
    hidden = Claim("tight_capacity", why=(because("load_change_hides"),))
    claims = (
        changed.but(method=plain.claim("available").method),
        plain.claim("capacity"),
        hidden if tight.value_bps and not sure_value(tight) else plain.claim("tight_capacity"),
    )
    return Explanation(plain.bottleneck, claims, PLAIN - {"steady_load"}, frozenset(["steady_load"]))
