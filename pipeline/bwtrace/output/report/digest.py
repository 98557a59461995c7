"""A result boiled down to the words and points that a report shows: a few kB, however long the trace."""

from dataclasses import asdict
from typing import Any, cast

import numpy as np
import polars as pl

from bwtrace.estimators.own.curve_fit import Fit
from bwtrace.estimators.registry import curve_behind
from bwtrace.output import story, wording
from bwtrace.output.curve import around_bend
from bwtrace.output.report import stretches
from bwtrace.output.report.points import Points, points_of
from bwtrace.passes.staging.blocks import Staged
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.passes.staging.timeline import ARRIVED
from bwtrace.stages.coalescence import clock_tick_s
from bwtrace.stages.trains import NO_TRAIN
from bwtrace.tables.arrays import Ints
from bwtrace.tables.frames import array_of, frame_of
from bwtrace.tables.order import row_quantiles
from bwtrace.tables.probe_arrays import ProbeArrays
from bwtrace.tables.result import Result, is_transfer
from bwtrace.tables.spool.long_tables import fitted, sampled
from bwtrace.tables.spool.spool import Spool
from bwtrace.tables.units import format_rate
from bwtrace.verdict.judge import trusted

Digest = dict[str, Any]

_PLOTTED_PATHS, _EVENTS = 4, 50
_RATES, _TRAINS, _PER_TRAIN, _BINS, _GAPS, _DRAWS = 200, 8, 100, 70, 200_000, 120


def digest_of(result: Result) -> Digest:
    """Datasets store this, so keys may be added but never changed."""
    paths = [
        path_digest(
            result, index, index == 0 or (index < _PLOTTED_PATHS and "estimate" in (p.available.kind, p.capacity.kind))
        )
        for index, p in enumerate(result.paths)
        if p.in_full
    ]
    made = {"version": result.version, "inputs": list(map(asdict, result.inputs)), "options": result.options}
    of_flows = {"unlisted_flows": result.unlisted_flows, "event_counts": story.event_counts(result.paths)}
    return {"warnings": result.warnings, "paths": paths, **of_flows, **made}


def full_digest(result: Result) -> Digest:
    """For the page of one result. It has the flows, and finer stretches than a dataset could afford to store."""
    digest = digest_of(result)
    for index, path in enumerate(digest["paths"]):
        if path["timeline"]:
            path["timeline"]["finer"] = stretches.finer(result, index, path["timeline"])
    return digest | {"flows": result.tables["flows"]}


def path_digest(result: Result, index: int, plotted: bool = True) -> Digest:
    path, timeline = result.paths[index], sampled(result.tables, "timeline")
    return {
        "summary": wording.summary(path),
        "bottleneck": wording.bottleneck(path) if path.bottleneck.reason else None,
        "bottleneck_reason": wording.bottleneck_reason(path),
        "observed": story.observed(path),
        "round_trip": story.round_trip(path),
        "cause": story.cause(path),
        "held_back": story.held_back(path),
        "events": story.events(path)[:_EVENTS],
        "more_events": max(len(path.events) - _EVENTS, 0),
        "patterns": path.patterns,
        "notes": path.notes,
        "advice": path.advice,
        "coalescence_s": (path.coalescence.delay_s or 0.0) if path.coalescence.detected else None,
        "timeline": stretches.over_time(timeline.filter(path=index), path, _EVENTS) if plotted else {},
        "plots": _plots(result, index) if plotted else {},
    }


def _plots(result: Result, index: int) -> dict[str, Points]:
    path = result.paths[index]
    probes, trains, trends, curve = (
        sampled(result.tables, name).filter(path=index) for name in ("probes", "trains", "trends", "curves")
    )
    curve = _spread(around_bend(curve, path.available), _RATES)
    found = fitted(result.tables, index, lambda: _fitted_again(result, index)) if curve.height > 1 else None
    plots = {
        "curve": points_of(curve.select("ratio", "count", rate_bps="rate_in_bps")),
        "fit": _band(found, curve["rate_in_bps"].to_numpy().max()) if found else {},
        "delays": _delays(probes, trains, trends),
        **_gaps(probes, path.capacity.value_bps),
    }
    return {name: points for name, points in plots.items() if points}


def _fitted_again(result: Result, index: int) -> Fit | None:
    """For a result that was read from its files. Their tables serve as they are, so no stage runs again."""
    tables = {name: sampled(result.tables, name).filter(path=index) for name in Staged._fields}
    evidence = PathEvidence(
        arrays=ProbeArrays.of(tables["probes"]),
        whole=Staged(*map(Spool.of, tables.values())),
        coalescence=result.paths[index].coalescence,
        tick_s=max(clock_tick_s(tables["probes"][name]) for name in ("send_ns", "recv_ns")),
        adaptive=is_transfer(result.paths[index]),
        given_capacity_bps=result.options.get("capacity"),
        stage_all=None,
        others=lambda _: (),
        stretch=None,
        assumed_size=None,
        flows=None,
        **tables,
    )
    return cast(Fit | None, curve_behind(result.paths[index].available, trusted(evidence)[0]))


def _spread(table: pl.DataFrame, most: int) -> pl.DataFrame:
    return table[_evenly(table.height, most)]


def _evenly(count: int, most: int) -> Ints:
    return np.linspace(0, count - 1, min(most, count)).round().astype(np.int64)


def _band(found: Fit, fastest_bps: float) -> Points:
    """The median of the curves that could have given the trains, and the band that holds 95% of them."""
    rate = np.linspace(0, fastest_bps, 61)
    width = np.interp(rate, found.points.rate_bps, found.points.width_bps)
    slopes = found.curves.spread(_DRAWS, rate, width).T
    low, ratio, high = (1 + each for each in row_quantiles(slopes, 0.025, 0.5, 0.975))
    return points_of(frame_of(rate_bps=rate, ratio=ratio, low=low, high=high))


def _delays(probes: pl.DataFrame, trains: pl.DataFrame, trends: pl.DataFrame) -> Points:
    """One-way delay along a few trains, from the slowest to the fastest."""
    trains = trends["train", "rate_bps", "verdict"].join(trains, on="train")
    trains = trains.filter(pl.col("probes") >= pl.col("probes").median() / 2).sort("rate_bps", "train")
    delay_ms, positions, delays, names = (probes["delay_ns"] / 1e6).to_numpy(), [], [], []
    for train in _spread(trains, _TRAINS).iter_rows(named=True):
        own = delay_ms[train["first"] : train["first"] + train["probes"]]
        arrived = np.flatnonzero(~np.isnan(own))
        shown = arrived[_evenly(len(arrived), _PER_TRAIN)]
        positions += (shown + 1).tolist()
        delays += own[shown].tolist()
        names += [f"{format_rate(train['rate_bps'])}, {train['verdict']} (#{train['train']})"] * len(shown)
    return points_of(pl.DataFrame({"probe": positions, "delay_ms": delays, "train": names})) if names else {}


def _gaps(probes: pl.DataFrame, capacity_bps: float | None) -> dict[str, Points]:
    """Histograms over neighbouring probes: of their rate on arrival, and of their gaps at both ends."""
    so_far = (pl.col("size").cast(pl.Int64) * ARRIVED + pl.col("missed_bytes").fill_null(0)).cum_sum()
    since = pl.col("send_ns", "recv_ns") - pl.col("send_ns", "recv_ns").min()
    probes = probes.select(since, "train", bytes=so_far, counts=pl.col("recv_ns").is_not_null() | pl.col("lost"))
    counted = np.flatnonzero(probes["counts"].to_numpy())  # not those meant to expire
    count = max(len(counted) - 1, 0)
    # An even stride could fall in step with the pattern.
    rows = np.arange(count) if count <= _GAPS else np.sort(np.random.default_rng(0).integers(count, size=_GAPS))
    train = array_of(probes["train"], NO_TRAIN)
    rows = rows[train[counted[rows]] == train[counted[rows + 1]]]
    first, second = counted[rows], counted[rows + 1]
    columns = (column.to_numpy() for column in probes["send_ns", "recv_ns", "bytes"])
    sent_ns, received_ns, arrived = (at[second] - at[first] for at in columns)
    sent, received = sent_ns / 1e9, received_ns / 1e9
    rates = 8.0 * arrived[received > 0] / received[received > 0]
    plots = {}
    if len(rates) and capacity_bps:
        counts, edges = np.histogram(rates, _BINS, (0, _BINS / 40.5 * capacity_bps))  # the capacity is amid a bin
        plots["dispersion"] = points_of(frame_of(from_bps=edges[:-1], to_bps=edges[1:], count=counts))
    sides = {"sent": sent[sent >= 0], "received": received[received >= 0]}
    decades = {side: np.log10(np.maximum(gaps * 1e6, 0.1)) for side, gaps in sides.items() if len(gaps)}
    if "received" in decades:
        both = np.concatenate(list(decades.values()))
        edges = np.linspace(both.min() - 0.2, both.max() + 0.2, _BINS + 1)
        middles = 10 ** ((edges[:-1] + edges[1:]) / 2)
        histograms = [
            pl.DataFrame({"gap_us": middles, "count": np.histogram(gaps, edges)[0], "side": side})
            for side, gaps in decades.items()
        ]
        plots["gaps"] = points_of(pl.concat(histograms))
    return plots
