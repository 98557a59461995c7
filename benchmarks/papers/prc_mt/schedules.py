"""The three tools that send on a schedule, with the probes that Table VII counts. `share` shortens a run."""

import numpy as np
import polars as pl

from bwtrace.estimators.published.capprobe import CAPPROBE
from bwtrace.estimators.published.pathchirp import PATHCHIRP
from bwtrace.estimators.published.pathrate import PATHRATE
from bwtrace.probing.searches.prober import evidence
from bwtrace.probing.simulated import SimulatedPath
from bwtrace.probing.train import Train
from bwtrace.tables.answer import Estimate

_SIZE = 1000
_TOGETHER_NS = 10_000  # pathChirp takes a shorter gap for the host's

# pathChirp's own rates, from 10 to 200 Mb/s. In 200 s at its 0.3 Mb/s, they make exactly the paper's 7,560 packets.
_CHIRP_RATES_BPS, _CHIRPS, _CHIRPS_S, _JUMBO = 10e6 * 1.2 ** np.arange(-1, 17), 70, 200, 6
_PAIRS, _PAIRS_S = 900, 500
# Pathrate's two phases: 25 pairs of each of 40 sizes, and then long trains. They make the paper's 26,000 packets.
_PATHRATE_SIZES, _OF_EACH_SIZE, _LONG_TRAINS, _LONG, _PATHRATE_S = np.linspace(600, 1500, 40), 25, 500, 48, 2191
_MANY = 0.25  # the share of a size's pairs with one stamp at which Pathrate lengthens them


def _spread(path: SimulatedPath, trains: list[Train], period_s: float) -> pl.DataFrame:
    """The periods vary, so as to lock onto no beat of the cross traffic."""
    periods = period_s * np.random.default_rng([path.scenario.seed, 1]).uniform(0.9, 1.1, len(trains))
    return path.send_all([train.after(s - train.offset_s[-1]) for train, s in zip(trains, periods, strict=True)])


def pathchirp(path: SimulatedPath, share: float) -> list[Estimate]:
    """With the jumbo option, each step of a chirp is six packets at its rate."""
    chirp = Train.spaced(np.repeat(8 * _SIZE / _CHIRP_RATES_BPS, _JUMBO)[1:], _SIZE, 0)
    probes = _spread(path, [chirp] * round(share * _CHIRPS), _CHIRPS_S / _CHIRPS)
    return PATHCHIRP.estimates(evidence([as_jumbos(probes)]))


def as_jumbos(probes: pl.DataFrame) -> pl.DataFrame:
    """One large probe for each step, with the delay of its last packet that was not stamped together with the next."""
    delay, apart = pl.col("recv_ns") - pl.col("send_ns"), -pl.col("recv_ns").diff(-1) > _TOGETHER_NS
    steps = probes.with_columns(delay=pl.when(apart).then(delay), step=pl.int_range(pl.len()) // _JUMBO)
    return (
        steps.group_by("step", maintain_order=True)
        .agg(pl.exclude("size", "delay").last(), pl.col("size").sum(), pl.col("delay").drop_nulls().last())
        .with_columns(recv_ns=pl.col("send_ns") + pl.col("delay").fill_null(delay))
        .select(probes.columns)
    )


def capprobe(path: SimulatedPath, share: float) -> list[Estimate]:
    pair = Train.steady(path.max_rate_bps, 2, _SIZE, 0)
    found = evidence([_spread(path, [pair] * round(share * _PAIRS), _PAIRS_S / _PAIRS)])
    return CAPPROBE.estimates(found) if CAPPROBE.applies(found) else []


def pathrate(path: SimulatedPath, share: float) -> list[Estimate]:
    """As in the original, the pairs grow by a packet while many of a size arrive with one stamp."""
    period_s, length = _PATHRATE_S / (len(_PATHRATE_SIZES) * _OF_EACH_SIZE + _LONG_TRAINS), 2
    for size in _PATHRATE_SIZES[-max(round(share * len(_PATHRATE_SIZES)), 4) :]:
        train = Train.steady(path.max_rate_bps, length, int(size), 0)
        stamps = _spread(path, [train] * _OF_EACH_SIZE, period_s)["recv_ns"].to_numpy().reshape(-1, length)
        length += int(np.mean(np.ptp(stamps, axis=1) <= _TOGETHER_NS) > _MANY)
    _spread(path, [Train.steady(path.max_rate_bps, _LONG, 1500, 0)] * round(share * _LONG_TRAINS), period_s)
    found = evidence([path.probes()])
    return PATHRATE.estimates(found) if PATHRATE.applies(found) else []
