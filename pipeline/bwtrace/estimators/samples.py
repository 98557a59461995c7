"""The views of a path's trains that the papers' methods start from."""

from typing import NamedTuple

import polars as pl

from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.once import once
from bwtrace.stages.curves import rate_groups
from bwtrace.stages.trains import are_steady
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.order import quantile
from bwtrace.tables.probe_arrays import spans
from bwtrace.tables.slices import Slices

DELIBERATE = 0.2  # the share of the probes that a pattern must hold to be no accident
_BACK_TO_BACK = 1.5  # rate in over the usual rate out


def _by_rate(trains: pl.DataFrame) -> pl.DataFrame:
    trains = trains.drop_nulls("rate_in_bps")
    return trains.with_columns(bits=8 * pl.col("size"), group=rate_groups(trains["rate_in_bps"].to_numpy()))


@once
def pairs(evidence: PathEvidence) -> pl.DataFrame:
    """Pairs that arrived, with `bits`, `gap_in_s`, `gap_out_s` and a rate `group`; none if they are strays."""
    found = _by_rate(evidence.trains.filter(kind="pair").join(evidence.dispersions, on="train", maintain_order="left"))
    return found if _deliberate(found, evidence) else found.clear()


@once
def long_trains(evidence: PathEvidence) -> pl.DataFrame:
    """Steady trains and streams, as `pairs` gives; the gaps are null where probes were lost."""
    steady = evidence.trains.filter(are_steady(evidence.trains))
    found = _by_rate(steady.join(evidence.dispersions, on="train", how="left", maintain_order="left"))
    return found if _deliberate(found, evidence) else found.clear()


@once
def chirps(evidence: PathEvidence) -> pl.DataFrame:
    found = evidence.trains.filter(kind="chirp", lost=0, reordered=0)
    return found if _deliberate(found, evidence) else found.clear()


@once
def back_to_back(evidence: PathEvidence) -> pl.DataFrame:
    """Pairs, bursts and trains that were sent clearly faster than the path lets such probes out."""
    trains = evidence.trains.filter(pl.col("kind") != "envelope").join(evidence.dispersions, on="train")
    usual_gap = pl.col("gap_out_s").median().over((pl.col("gap_in_s") + 1e-9).log(2).round())
    return trains.filter(pl.col("gap_in_s") * _BACK_TO_BACK < usual_gap, pl.col("gap_out_s") > 0).sort("train")


def _deliberate(trains: pl.DataFrame, evidence: PathEvidence) -> bool:
    timed = not evidence.adaptive and evidence.arrays.arrived.sum() >= 2
    return bool(timed and trains["probes"].sum() >= DELIBERATE * evidence.probes.height)


def rate_count(trains: pl.DataFrame) -> int:
    return trains["group"].n_unique()


def rate_spread(trains: pl.DataFrame) -> float:
    """Fast over slow, without the few that a sender's jitter put at either end."""
    rates = trains["rate_in_bps"].to_numpy()
    return float(quantile(rates, 0.9) / quantile(rates, 0.1)) if len(rates) else 1.0


class Gaps(NamedTuple):
    """Every gap within some trains."""

    trains: Slices
    after: Ints  # the probe that it follows
    in_s: Floats
    out_s: Floats
    bits: Floats  # of the next probe


def gaps_of(evidence: PathEvidence, trains: pl.DataFrame) -> Gaps:
    (first, end), arrays = spans(trains), evidence.arrays
    parts = Slices.of_counts(end - first - 1)
    before = parts.spread(first) + parts.places
    behind = before + 1
    gap_in, gap_out = (times[behind] - times[before] for times in (arrays.send_s, arrays.recv_s))
    return Gaps(parts, before, gap_in, gap_out, arrays.bits[behind])


def columns(frame: pl.DataFrame, *names: str) -> list[Floats]:
    return [frame[name].cast(pl.Float64).to_numpy() for name in names]
