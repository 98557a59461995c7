"""bwtrace's own method for trains: fit the whole response curve.

In a fluid model  rate in / rate out = 1 + Σ kⱼ·max(r − aⱼ, 0),  with a bend for each link that a train of rate
r congests. The first bend a₁ is the available bandwidth, and 1/k₁ the tight link's capacity. Bursty cross
traffic lifts the real curve above that one around each bend (Liu, Ravindran and Loguinov, Towards a
Generalized Stochastic Model of End-to-End Packet-Pair Sampling, 2006): a train meets the spare rate of its own
few milliseconds, not the mean. The same fluctuation scatters the slopes, so it is measured there and each
bend is rounded by it, more for short trains than for long.

It assumes FIFO links, which may drop early. Fair queueing, Wi-Fi and token buckets answer otherwise. Where the cross
traffic is seen to give way to the trains, it gives only an upper limit.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.estimators.draws import from_draws
from bwtrace.estimators.interface import Method, Vote
from bwtrace.estimators.own.crossing import least_capacity_bps, single_link_bps
from bwtrace.estimators.own.curve import bends, slope_noise
from bwtrace.estimators.own.curve.chords import with_chords
from bwtrace.estimators.own.curve.giving_way import levelled_off_bps
from bwtrace.estimators.own.gap_modes import hidden_modes, link_modes
from bwtrace.estimators.own.least_gap import narrow_capacity
from bwtrace.estimators.own.rate_out import LONG_OVERLOAD
from bwtrace.estimators.own.standing_gap import standing_capacity
from bwtrace.estimators.samples import long_trains
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.once import once
from bwtrace.stages.backlogs import overloads
from bwtrace.tables.answer import Estimate, bounds, unknown
from bwtrace.tables.frames import stacked
from bwtrace.tables.order import quantile, quantiles
from bwtrace.tables.reason import because
from bwtrace.tables.schemas import TRENDS

_ROUGH_STEPS, _STEPS = 6_000, 48_000
_GIVEN_CAPACITY_ERROR = 0.003
_TIGHT_IS_NARROW, _TIGHT_IS_A_MODE = 0.35, 0.15  # chances, before the curve is seen
_STEEPEST = 4.0  # a faster train is over before cross traffic can slip into it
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
    for overload in overloads(evidence.passages):
        if (out := overload.free) and out.is_overload:
            first, last = (int(evidence.passages.row[end]) for end in (out.first, out.last))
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


@once
def gave_way_bps(evidence: PathEvidence) -> float | None:
    """A rate from which the other traffic gave way to the trains, if it is seen to."""
    if not CURVE_FIT.applies(evidence):
        return None
    return levelled_off_bps(evidence, quantile(fit(evidence).curves.bend_bps[:, 0], 0.975))


def _hints(evidence: PathEvidence) -> bends.CapacityHints:
    # No links lie side by side, as a rule, where no probe overtook another.
    single_bps = 0.0 if evidence.reordered_share else single_link_bps(evidence.passages)
    least = 0.97 * max(single_bps, least_capacity_bps(evidence.passages))
    seen, chance = [mode[:2] for mode in link_modes(evidence.passages) if mode.rate_bps >= least], _TIGHT_IS_A_MODE
    if evidence.given_capacity_bps:
        seen, chance, least = [(evidence.given_capacity_bps, _GIVEN_CAPACITY_ERROR)], 1.0, 0.0
    elif narrow := narrow_capacity(evidence.passages).value_bps or standing_capacity(evidence.passages).value_bps:
        seen, chance, least = [(narrow, 2 * _GIVEN_CAPACITY_ERROR)], _TIGHT_IS_NARROW, 0.97 * narrow
    if not evidence.given_capacity_bps:
        hidden = [mode[:2] for mode in hidden_modes(evidence.passages) if mode.rate_bps >= least]
        seen, chance = seen + hidden, chance + _TIGHT_IS_A_MODE * bool(hidden)
    rates, errors = np.array(seen).reshape(-1, 2).T.copy()
    return bends.CapacityHints(rates, errors, chance if seen else 0.0, least)


def _run(evidence: PathEvidence) -> list[Estimate]:
    slopes, _, points, curves = fit(evidence)
    # In standard errors, the mean slope of the trains from each rate up.
    certainty = np.cumsum((points.slope * np.sqrt(points.weight))[::-1]) / np.sqrt(1 + np.arange(len(points.slope)))
    if certainty.min() < -8 and certainty.max() < 3:
        reason = because("delay_falls")
        return [unknown("available", reason), unknown("tight_capacity", reason)]
    if (curves.gain[:, 0] <= 0).any():
        return [unknown(metric, because("no_curve_fits")) for metric in CURVE_FIT.metrics]
    capacity = 1 / curves.gain[:, 0]
    available = np.minimum(curves.bend_bps[:, 0], capacity)
    fastest, slowest = slopes.rate_bps.max(), slopes.rate_bps.min()
    low, high = quantiles(available, 0.025, 0.975)
    if too_fast_bps := gave_way_bps(evidence):
        reason = because("gave_way_to_trains", rate_bps=too_fast_bps)
        return [bounds("available", None, min(high, too_fast_bps), reason), unknown("tight_capacity", reason)]
    if high > fastest or certainty.max() < 3:
        lossy = evidence.whole.trains.min(pl.col("rate_in_bps").filter(pl.col("lost") > 0.1 * pl.col("probes")))
        carried = slopes.rate_bps[(slopes.slope < 2 * slopes.error + 1e-3) & (slopes.rate_bps < (lossy or np.inf))]
        reason = because("no_overload", fastest_bps=fastest)
        if lossy or any(each.whole.last - each.whole.first > LONG_OVERLOAD for each in overloads(evidence.passages)):
            reason = because("not_like_a_queue")
        return [
            bounds("available", min(low, carried.max(initial=0.0)), None, reason),
            unknown("tight_capacity", reason),
        ]
    if slowest > high and fastest < 1.2 * slowest:
        reason = because("one_overloading_rate", rate_bps=fastest)
        return [bounds("available", None, high, reason), unknown("tight_capacity", reason)]
    sparse = because("all_overloaded") if slowest > high else because("few_near_the_bend")
    tight = from_draws("tight_capacity", capacity, because("few_above_the_bend"))
    told = [because("capacity_given", capacity_bps=given)] if (given := evidence.given_capacity_bps) else []
    return [from_draws("available", available, sparse), tight.also(*told)]


CURVE_FIT = Method(
    "curve-fit",
    metrics=("available", "tight_capacity"),
    needs="trains or streams, best at several rates",
    applies=lambda evidence: not evidence.is_transfer and usable_trends(evidence).height > 0,
    run=_run,
    vote=Vote(2, assumes=("no_bucket",)),
    curve=fit,
)
