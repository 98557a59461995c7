"""bwtrace's own method for trains: fit the whole response curve.

In a fluid model  rate in / rate out = 1 + Σ kⱼ·max(r − aⱼ, 0),  with a bend for each link that a train of rate
r congests. The first bend a₁ is the available bandwidth, and 1/k₁ the tight link's capacity. Bursty cross
traffic lifts the real curve above that one around each bend (Liu, Ravindran and Loguinov, Towards a
Generalized Stochastic Model of End-to-End Packet-Pair Sampling, 2006): a train meets the spare rate of its own
few milliseconds, not the mean. The same fluctuation scatters the slopes, so it is measured there and each
bend is rounded by it, more for short trains than for long.

It assumes FIFO links, which may drop early, and cross traffic that does not yield to a train. Fair queueing,
Wi-Fi and token buckets answer otherwise.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.estimators.draws import from_draws
from bwtrace.estimators.interface import Method, Vote, once
from bwtrace.estimators.own.crossing import least_single_link_bps
from bwtrace.estimators.own.curve import bends, slope_noise
from bwtrace.estimators.own.curve.chords import with_chords
from bwtrace.estimators.own.gap_modes import hidden_modes, link_modes
from bwtrace.estimators.own.least_gap import narrow_capacity
from bwtrace.estimators.own.standing_gap import standing_capacity
from bwtrace.estimators.samples import long_trains
from bwtrace.stages.evidence import PathEvidence
from bwtrace.tables.answer import Estimate, bounds, unknown
from bwtrace.tables.schemas import TRENDS
from bwtrace.tables.spool.frames import stacked
from bwtrace.tables.units import format_rate

_ROUGH_STEPS, _STEPS = 6_000, 48_000
_GIVEN_CAPACITY_ERROR = 0.003
_TIGHT_IS_NARROW, _TIGHT_IS_A_MODE = 0.35, 0.15  # chances, before the curve is seen
_STEEPEST = 4.0  # a faster train is over before cross traffic can slip into it
_LONG_OVERLOAD = 50  # probes; a shorter one may be a burst of other traffic
_USUAL_LINK_LOSS, _MAX_LINK_LOSS = 0.005, 0.05


class Fit(NamedTuple):
    slopes: slope_noise.Slopes
    noise: slope_noise.Noise
    points: bends.Points
    curves: bends.Curves


@once
def usable_trends(evidence: PathEvidence) -> pl.DataFrame:
    """A train that lost more than slow ones do has a flat delay because it was thinned, so its rate out counts."""
    trends = evidence.trends.filter(
        pl.col("rate_bps") > 0, ~pl.col("inherited_queue"), pl.col("slope").is_between(-1, _STEEPEST)
    )
    slow = trends.filter(
        pl.col("rate_bps") < pl.min_horizontal(pl.col("rate_bps").max() / 2, 2 * pl.col("rate_bps").min())
    )
    seen = int(slow["lost"].sum()) / max(int(slow["probes"].sum()), 1)
    expected = float(np.clip(seen, _USUAL_LINK_LOSS, _MAX_LINK_LOSS)) * pl.col("probes")
    trends = trends.filter(pl.col("lost") <= 1.5 * expected + 3 * expected.sqrt())
    trends = with_chords(evidence, trends)
    outs = _rates_out(evidence, min(seen, _MAX_LINK_LOSS)).filter(pl.col("slope") < _STEEPEST)
    outs = outs.join(long_trains(evidence), on="train", how="semi", maintain_order="left")
    outs = outs.join(trends.select("train", fitted="probes"), on="train", how="left", maintain_order="left")
    outs = outs.filter(pl.col("probes") > 2 * pl.col("fitted").fill_null(0)).drop("fitted")
    if outs.is_empty():
        return trends
    return stacked([trends.join(outs, on="train", how="anti"), outs]).sort("train")


def _rates_out(evidence: PathEvidence, link_loss: float) -> pl.DataFrame:
    """Each train's longest overload, in the columns of a trend. Its slope is the one it would have without loss."""
    rows, train = [], evidence.probes["train"]
    for overload in [] if evidence.adaptive else evidence.overloads:
        if (out := overload.free) and out.is_overload:
            first, last = (int(evidence.arrived.row[end]) for end in (out.first, out.last))
            slope = (1 + out.excess) * (1 - link_loss) - 1
            if train[first] == train[last] is not None:
                rows.append((train[first], last - first, out.duration_s, out.rate_in_bps, slope, out.error, False))
    names = ("train", "probes", "duration_s", "rate_bps", "slope", "slope_error", "overflowed")
    table = pl.DataFrame(rows, TRENDS.empty().select(names).schema, orient="row")
    return table.sort("probes").unique("train", keep="last", maintain_order=True)


@once
def fit(evidence: PathEvidence) -> Fit:
    slopes, hints = slope_noise.Slopes.of(usable_trends(evidence)), _hints(evidence)
    noise = slope_noise.first_guess(slopes)
    for _ in range(3):
        rough = bends.sample(slope_noise.pooled(slopes, noise), hints, _ROUGH_STEPS)
        noise = slope_noise.refined(slopes, noise, rough, evidence.coalescence.detected)
    points = slope_noise.pooled(slopes, noise)
    return Fit(slopes, noise, points, bends.sample(points, hints, _STEPS))


def _hints(evidence: PathEvidence) -> bends.CapacityHints:
    least = 0.97 * least_single_link_bps(evidence)
    seen, chance = [mode[:2] for mode in link_modes(evidence) if mode.rate_bps >= least], _TIGHT_IS_A_MODE
    if evidence.given_capacity_bps:
        seen, chance, least = [(evidence.given_capacity_bps, _GIVEN_CAPACITY_ERROR)], 1.0, 0.0
    elif narrow := narrow_capacity(evidence).value_bps or standing_capacity(evidence).value_bps:
        seen, chance, least = [(narrow, 2 * _GIVEN_CAPACITY_ERROR)], _TIGHT_IS_NARROW, 0.97 * narrow
    if not evidence.given_capacity_bps:
        hidden = [mode[:2] for mode in hidden_modes(evidence) if mode.rate_bps >= least]
        seen, chance = seen + hidden, chance + _TIGHT_IS_A_MODE * bool(hidden)
    rates, errors = np.array(seen).reshape(-1, 2).T.copy()
    return bends.CapacityHints(rates, errors, chance if seen else 0.0, least)


def _run(evidence: PathEvidence) -> list[Estimate]:
    slopes, _, points, curves = fit(evidence)
    # In standard errors, the mean slope of the trains from each rate up.
    certainty = np.cumsum((points.slope * np.sqrt(points.weight))[::-1]) / np.sqrt(1 + np.arange(len(points.slope)))
    if certainty.min() < -8 and certainty.max() < 3:
        reason = "delay falls along the trains, which no queue does; are sender and receiver swapped?"
        return [unknown("available", reason), unknown("tight_capacity", reason)]
    if (curves.gain[:, 0] <= 0).any():
        return [unknown(metric, "no response curve fits the trains") for metric in CURVE_FIT.metrics]
    capacity = 1 / curves.gain[:, 0]
    available = np.minimum(curves.bend_bps[:, 0], capacity)
    fastest, slowest = slopes.rate_bps.max(), slopes.rate_bps.min()
    low, high = np.quantile(available, [0.025, 0.975])
    if high > fastest or certainty.max() < 3:
        lossy = evidence.whole.trains.min(pl.col("rate_in_bps").filter(pl.col("lost") > 0.1 * pl.col("probes")))
        carried = slopes.rate_bps[(slopes.slope < 2 * slopes.error + 1e-3) & (slopes.rate_bps < (lossy or np.inf))]
        reason = f"no train overloaded the path; the fastest ran at {format_rate(fastest)}"
        if lossy or any(each.whole.last - each.whole.first > _LONG_OVERLOAD for each in evidence.overloads):
            reason = "some trains were delayed or lost packets, but not in the way that a plain queue would cause"
        return [
            bounds("available", min(low, carried.max(initial=0.0)), None, reason),
            unknown("tight_capacity", reason),
        ]
    if slowest > high and fastest < 1.2 * slowest:
        reason = f"every train ran at about {format_rate(fastest)} and overloaded the path"
        return [bounds("available", None, high, reason), unknown("tight_capacity", reason)]
    sparse = "every train overloaded the path" if slowest > high else "too few trains ran near the available bandwidth"
    return [
        from_draws("available", available, sparse),
        from_draws("tight_capacity", capacity, "the trains above the available bandwidth are too few or too noisy"),
    ]


CURVE_FIT = Method(
    "curve-fit",
    metrics=("available", "tight_capacity"),
    needs="trains or streams, best at several rates",
    applies=lambda evidence: not evidence.is_transfer and usable_trends(evidence).height > 0,
    run=_run,
    vote=Vote(2),
)
