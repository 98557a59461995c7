"""bwtrace's own method for envelope trains: the tightest of the hops that they measure.

It solves Envelope's equations, with four changes. The waits of the trains' first probes take part of the noise out
of the spacings. These are drawn within their errors, keeping the draws that a link could give. Hops that changed
nothing pool their spacings with the hop before. And a widening no larger than the scatter of single trains is
partly burstiness, not overload, so that part is taken out.
"""

import numpy as np

from bwtrace.estimators.draws import from_draws
from bwtrace.estimators.interface import Method, Vote
from bwtrace.estimators.lines import line
from bwtrace.estimators.phases import SIGNIFICANT, Phase, Spacing, link_through, phases, phases_by, plain_mean
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, bounds, unknown
from bwtrace.tables.arrays import Floats
from bwtrace.tables.order import quantile
from bwtrace.tables.reason import because

_NOISY = because("envelopes_scatter")
_DRAWS = 8000
_FEWEST_TO_FIT, _SAME_WAIT_S = 10, 1e-7  # trains; and first probes that differ by less have all met no queue
_RARELY_BUSIER = 0.15  # spare share below which links grow rare
# Over the scatter of single trains: a queue that walks at random rounds by this much, even traffic by none.
_WIDEST_ROUNDING = 3.0
_OVERFLOWING = 0.02  # share of the envelope packets lost
_OVERLOAD = np.linspace(-4, 6, 201)
# E[max(z + noise, 0)] for unit Gaussian noise: the integral of its distribution function.
_ROUNDED = np.cumsum(np.cumsum(np.exp(-(_OVERLOAD**2) / 2)) / np.exp(-(_OVERLOAD**2) / 2).sum()) * 0.05 - 0.025
_ROUNDED = np.maximum.accumulate(np.maximum(_ROUNDED, 0) + 1e-9 * np.arange(len(_ROUNDED)))


def _links(found: list[Phase]) -> tuple[Floats, Floats]:
    """Draws of capacity and available bandwidth, a row for each hop that both spacings may have overloaded."""
    rng, links = np.random.default_rng(0), []
    levels: list[list[Spacing]] = [[found[0].before]]
    for phase in found:
        if phase._replace(before=_pooled(levels[-1])).widening.max() > SIGNIFICANT:
            levels.append([])
        levels[-1].append(phase.after)
    for before, after in zip(map(_pooled, levels), map(_pooled, levels[1:]), strict=False):
        x, y = (level.mean + level.error * rng.standard_t(12, (_DRAWS, 2)) for level in (before, after))
        width = after.scatter * _WIDEST_ROUNDING * rng.random((_DRAWS, 1)) ** 2 + 1e-6 * after.mean
        gain = (y - x) / width
        fluid = np.where(gain < _ROUNDED[-1], np.interp(gain, _ROUNDED, _OVERLOAD), gain)
        # A spacing that the hop left alone says only that its spare rate is higher.
        fluid = np.where(gain < 0.02, -rng.exponential(1.0, gain.shape) * x / width, fluid)
        capacity, available = link_through(x, x + fluid * width)
        likely = (available / capacity / _RARELY_BUSIER) ** 2 > rng.random(_DRAWS)
        possible = np.flatnonzero((available > 0) & (available < 1.02 * capacity) & likely)
        if len(possible) > _DRAWS // 100:
            links.append(np.stack([capacity, np.minimum(available, capacity)])[:, rng.choice(possible, _DRAWS)])
    both = np.array(links).reshape(-1, 2, _DRAWS)
    return both[:, 0], both[:, 1]


def _given_first_delays(spacings: Floats, led_s: Floats, all_led_s: Floats) -> tuple[float, float]:
    """A train's first probe meets the path as it was, so all trains together show how long it usually waits.

    A longer wait shortens the spacing. What the first probes of these trains waited more than usual is taken out.
    """
    if len(spacings) < _FEWEST_TO_FIT or np.ptp(led_s) < _SAME_WAIT_S:
        return plain_mean(spacings)
    intercept, slope = line(led_s, spacings)
    noise = np.sum((spacings - intercept - slope * led_s) ** 2) / (len(spacings) - 2)
    off = (all_led_s.mean() - led_s.mean()) ** 2 / led_s.var()
    variance = noise * (1 + off) / len(spacings) + slope**2 * all_led_s.var() / len(all_led_s)
    return float(intercept + slope * all_led_s.mean()), float(np.sqrt(variance))


def _pooled(spacings: list[Spacing]) -> Spacing:
    if not spacings[0].scatter.all() or len(spacings) == 1:
        return spacings[0]
    weights = np.array([1 / (spacing.error**2 + 1e-40) for spacing in spacings])
    mean = (weights * [spacing.mean for spacing in spacings]).sum(axis=0) / weights.sum(axis=0)
    return Spacing(mean, weights.sum(axis=0) ** -0.5, spacings[0].scatter)


def _run(evidence: PathEvidence) -> list[Estimate]:
    found = phases_by(evidence, _given_first_delays)
    if evidence.probes["lost"].sum() > _OVERFLOWING * evidence.probes["recv_ns"].count():
        return [unknown("available", because("envelopes_overflowed"))]
    whole_path = found[-1].hop + 1 >= (evidence.probes["routers"].max() or 0)  # type: ignore[operator]
    capacity, available = _links(found)
    passed = float(1 / (found[-1].after.mean + 2 * found[-1].after.error)[0])
    if not whole_path:
        reason = because("hops_not_reached", hop=found[-1].hop)
        return [bounds("available", None, quantile(available.min(axis=0), 0.975) if len(available) else None, reason)]
    if not len(available):
        widened = any(phase.widening.max() > SIGNIFICANT for phase in found)
        reason = because("no_hop_solved") if widened else because("no_hop_widened")
        return [
            bounds("available", None, 1 / found[-1].after.mean[0], reason)
            if widened
            else bounds("available", passed, None, reason),
            unknown("tight_capacity", reason),
        ]
    tight = available.argmin(axis=0), np.arange(_DRAWS)
    narrowest = quantile(capacity.min(axis=0), 0.975)
    return [
        from_draws("available", available[tight], _NOISY),
        from_draws("tight_capacity", capacity[tight], _NOISY),
        from_draws("capacity", capacity.min(axis=0), _NOISY)
        if len(capacity) == len(found)
        else bounds("capacity", passed, narrowest, because("unmeasured_hop")),
    ]


HOP_FIT = Method(
    "hop-fit",
    metrics=("available", "tight_capacity", "capacity"),
    needs="envelope trains at two spacings for each hop",
    applies=lambda evidence: bool(phases(evidence)),
    run=_run,
    vote=Vote(1, assumes=("no_bucket",)),
)
