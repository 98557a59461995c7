"""bwtrace's own search: each train goes where it narrows `curve-fit`'s interval most."""

from itertools import count
from typing import Any

import numpy as np

from bwtrace.estimators.own.curve.bends import Curves
from bwtrace.estimators.own.curve_fit import CURVE_FIT, Fit, fit
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.probing.searches import bucket
from bwtrace.probing.searches.prober import PoliteSender, evidence, rate_out
from bwtrace.probing.train import Channel, Round, Train
from bwtrace.tables.answer import Estimate
from bwtrace.verdict.explanations import steady_verdict

BUDGET_BYTES, BUDGET_S, PRECISION = 2_000_000, 11.0, 0.01

_BURSTS, _BURST_LENGTH = 10, 3  # back to back, for the narrow link's capacity
_FIRST_LENGTH = 40
_STEP_DOWN = 0.7
_FEWEST_TRAINS = 7  # before the interval is believed
_LONGEST_TRAIN_S = 0.6
_GROWTH = 0.4  # a train's bytes, over all those before it
_SURELY_SPARE = 0.9  # of the lower limit
_OVERLOADS = np.geomspace(0.9, 1.8, 24)  # the rates to choose from, over the available bandwidth


def search(
    channel: Channel,
    start_bps: float | None = None,
    thorough: bool = False,
    *,
    budget_bytes: int = BUDGET_BYTES,
    precision: float = PRECISION,
) -> list[Estimate]:
    """Stops when the interval is within `precision` of the value, or a budget is spent.

    `start_bps` is the path's last known available bandwidth. What is left of the budget goes into a look for a
    token bucket if no train was held back, or if the search is `thorough`.
    """
    prober, size, budget = PoliteSender(channel), min(channel.max_size, 1500), bucket.Budget(budget_bytes, BUDGET_S)
    highest = prober.dispersion_rate(_FIRST_LENGTH // 2, size)
    if highest is None:
        return []
    # On a slow path, full-size probes would be too few within the time.
    size = int(np.clip(highest * _LONGEST_TRAIN_S / (8 * 4 * _FIRST_LENGTH), min(200, size), size))
    # Under a changing load the answer is of the time of its trains, so they go in the middle of a measurement.
    _send_bursts(prober, size, highest, _BURSTS // 2 if start_bps else _BURSTS)
    if start_bps:
        prober.pause_s = _rest_s(size, highest)
        for factor in (1.5, 1.2, 0.9):
            prober.steady(factor * start_bps, _FIRST_LENGTH, size)
    else:
        _bracket(prober, size, highest)
    for factor in (0.5, 0.1, 0.02):  # so far every train was lost, or met the queue of the one before
        if not CURVE_FIT.applies(found := evidence(prober.sent)) and not bucket.suspected(prober, found):
            prober.steady(factor * highest, _FIRST_LENGTH, size)
    found = _close_in(prober, size, budget, precision, tracking=bool(start_bps))
    if start_bps and budget.probes_left(prober, highest, size) >= _BURSTS * _BURST_LENGTH:
        _send_bursts(prober, size, highest, _BURSTS // 2)
    if CURVE_FIT.applies(found) and not bucket.suspected(prober, found):
        answer = CURVE_FIT.estimates(found)[0]
        if answer.high_bps is None:
            bucket.look(prober, channel.max_rate_bps, size, budget)
        elif thorough and answer.low_bps:
            bucket.look(prober, _SURELY_SPARE * answer.low_bps, size, budget)
    if bucket.suspected(prober, evidence(prober.sent)):
        bucket.measure(prober, size, budget, precision)
    answers = steady_verdict(evidence(prober.sent)).answers
    return [Estimate(metric=metric, **vars(answer)) for metric, answer in answers.items()]


def follow(channel: Channel, **parameters: Any) -> Round:
    rounds = count()
    return lambda last_bps: search(channel, last_bps, thorough=next(rounds) == 0, **parameters)


def _close_in(prober: PoliteSender, size: int, budget: bucket.Budget, precision: float, tracking: bool) -> PathEvidence:
    """On the bend of a plain queue, unless a bucket shows."""
    fastest_bps = prober.channel.max_rate_bps
    while CURVE_FIT.applies(found := evidence(prober.sent)) and not bucket.suspected(prober, found):
        answer = CURVE_FIT.estimates(found)[0]
        low, high = answer.low_bps or 0.0, answer.high_bps or np.inf
        settled = high - low <= 2 * precision * low or (
            tracking and answer.value_bps and _is_calm(fit(found), precision)
        )
        if settled and found.trends.height >= _FEWEST_TRAINS:
            break
        tried = fit(found).slopes.rate_bps
        if low and high <= tried.max() and high > 0.8 * tried.min():
            rate = most_telling_rate(fit(found), fastest_bps)
        else:  # the bend is not among the rates tried
            rate = 1.5 * tried.max() if high > tried.max() else min(high, tried.min()) * _STEP_DOWN
        # The host may not reach the cap, so trains that were asked to run at it count too.
        if answer.high_bps is None and max(int(np.sum(tried > 0.8 * fastest_bps)), prober.at_full_rate - 1) >= 2:
            break
        # While the answer stays vague the traffic is bursty, and longer trains round the bend less.
        wanted = min(max(prober.bytes_sent * _GROWTH, 1.5 * _FIRST_LENGTH * size), rate * _LONGEST_TRAIN_S / 8)
        length = min(int(wanted / size), budget.probes_left(prober, rate, size))
        if length < _FIRST_LENGTH // 2:
            break
        prober.steady(rate, length, size)
    return found


def _is_calm(known: Fit, precision: float) -> bool:
    """Whether each overloading train alone is sharp enough. If they still disagree, more would only chase the load."""
    available, gain = np.median(known.curves.bend_bps[:, 0]), np.median(known.curves.gain[:, 0])
    errors = known.slopes.error[known.slopes.rate_bps > available]
    return bool(len(errors) and np.median(errors) < precision * gain * available)


def _rest_s(size: int, highest_bps: float) -> float:
    """After a burst."""
    return max(0.006, 20 * _BURST_LENGTH * 8 * size / highest_bps)


def _send_bursts(prober: PoliteSender, size: int, highest_bps: float, count: int) -> None:
    rest_s = _rest_s(size, highest_bps)
    burst = [8 * size / prober.channel.max_rate_bps] * (_BURST_LENGTH - 1)
    gaps = np.concatenate([[*burst, rest_s * (1 + k * 0.618 % 1)] for k in range(count)])[:-1]
    prober.send(lambda pause: Train.spaced(gaps, size, pause))


def _bracket(prober: PoliteSender, size: int, rate_bps: float) -> None:
    """Step down from the dispersion rate until a train arrives about as fast as it left."""
    for _ in range(8):
        rate_bps *= _STEP_DOWN
        if (rate_out(prober.steady(rate_bps, _FIRST_LENGTH, size)) or 0) > 0.98 * rate_bps:
            return


def most_telling_rate(known: Fit, fastest_bps: float) -> float:
    """The rate whose slope would explain most of the variance in the available bandwidth, per byte sent.

    A byte lasts longer at a low rate, and so averages over more cross traffic; but a train tells nothing
    unless the plausible curves differ at its rate.
    """
    curves = Curves(*(column[:: len(known.curves.gain) // 400] for column in known.curves))
    available = curves.bend_bps[:, 0]
    rates = np.minimum(np.median(available) * _OVERLOADS, fastest_bps)
    slopes = (curves.gain[:, :, None] * np.maximum(rates - curves.bend_bps[:, :, None], 0)).sum(axis=1)
    covariance = (available - available.mean()) @ (slopes - slopes.mean(axis=0)) / len(available)
    # The noise of the latest long train that overloaded the path, at the same number of bytes.
    loaded = np.flatnonzero(known.slopes.rate_bps >= min(available.mean(), known.slopes.rate_bps.max()))[-1]
    noise = known.noise.variance[loaded] * rates / known.slopes.rate_bps[loaded]
    # Within the rounding of the bend, the slope depends on the rounding as well, which is less well known.
    rounding = np.exp(-np.maximum(rates - available.mean(), 0) / known.noise.width_bps[loaded])
    return float(rates[np.argmax(covariance**2 / (slopes.var(axis=0) + noise * (1 + rounding) + 1e-8))])
