"""What the packets that left a link show of its rate, with no word from the NS file.

While a packet waits, those before it leave back to back, at exactly the link's rate. And none ever leave faster.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.batch.emulab.overhead import DELAY_NODE
from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.timing.two_ends.match import match

TOLERANCE = 0.03  # Emulab's own link test lets a rate be this far off

_FEWEST_GAPS = 4  # in a sample; it takes more where the clock is coarse
_MOST_SAMPLES = 4000
_SCATTER = TOLERANCE / 3  # between neighbouring samples
_FEWEST_SAMPLES = 5  # of one level; also the width of the median that hides a stall of the host
_BRIEFEST_LEVEL_S = 0.25  # where there are several
_SHORTEST_SPAN_S, _MOST_SPANS = 0.05, 2000
_PAIRS = 30  # in a span; a tenth of them must reach its rate
_LEAST_JITTER_S = 2e-6  # of two timestamps in microseconds
_SLOWEST_TICK_S = 1.1e-3  # dummynet releases packets in bunches, 1,000 times a second or more often
_FLOOR_SPAN = "2s"  # longer than most queues last, and shorter than the time between most events


class Level(NamedTuple):
    """A stretch of time in which the link kept one rate."""

    times_s: Floats  # of its samples
    rate_bps: float


class BusySpans(NamedTuple):
    start_s: Floats
    end_s: Floats
    least_bps: Floats  # that the link must have had
    most_bps: Floats | float = np.inf


class Samples(NamedTuple):
    """Each is a number of back-to-back departures."""

    time_s: Floats
    ip_bytes: Floats
    packets: Floats
    busy_s: Floats

    def rates_bps(self, overhead_bytes: int) -> Floats:
        return 8 * (self.ip_bytes + overhead_bytes * self.packets) / self.busy_s


@dataclass(frozen=True)
class Departures:
    origin_ns: int  # all other times are seconds from this one
    time_s: Floats
    ip_bytes: Floats
    queued: Ints  # the packets that left right behind the one before
    samples: Samples
    jitter_s: float  # how far the link's timer, or the capture's clock, may move a departure

    @classmethod
    def of(cls, left: pl.DataFrame, waits: pl.DataFrame) -> "Departures":
        """`waits` has the `time_ns` at which some of the packets left, and their `wait_ns` in the queue."""
        origin_ns, times = left["time_ns"][0], left["time_ns"].to_numpy()
        time_s, sizes = (times - origin_ns) / 1e9, left["ip_size"].to_numpy().astype(np.float64)
        busy_s = _busy_before_s(times, waits)
        jitter_s = _jitter_s(time_s, sizes, busy_s)
        queued = np.flatnonzero(busy_s > jitter_s)
        return cls(origin_ns, time_s, sizes, queued, _samples(time_s, sizes, queued), jitter_s)

    def levels(self, overhead_bytes: int) -> list[Level]:
        """None if the link had no queue, or if its departures are too uneven to tell a rate."""
        rates = self.samples.rates_bps(overhead_bytes)
        if len(rates) < _FEWEST_SAMPLES:
            return []
        smooth = pl.Series(rates).rolling_median(_FEWEST_SAMPLES, center=True).backward_fill().forward_fill()
        cuts = np.flatnonzero(np.abs(np.diff(np.log(smooth.to_numpy()))) > TOLERANCE) + 1
        runs: list[Ints] = [run for run in np.split(np.arange(len(rates)), cuts) if len(run) >= _FEWEST_SAMPLES]
        runs = _merged(runs, rates)
        if len(runs) > 1:
            runs = _merged([run for run in runs if np.ptp(self.samples.time_s[run]) >= _BRIEFEST_LEVEL_S], rates)
        levels = []
        for run in runs:
            rate_bps = float(np.median(rates[run]))
            levels.append(Level(self.samples.time_s[run[agree(rates[run], rate_bps)]], rate_bps))
        explained = sum(len(level.times_s) for level in levels)
        return [level for level in levels if len(level.times_s)] if explained > 0.8 * len(rates) else []

    def spans(self, overhead_bytes: int) -> BusySpans:
        """Short spans of time, with a rate that the link reached in each and in both its neighbours.

        One span alone may be a capture that fell behind and caught up.
        """
        width_s = max(_SHORTEST_SPAN_S, self.time_s[-1] / _MOST_SPANS)
        span = (self.time_s // width_s).astype(np.int64)
        begun_before = np.append(True, np.diff(span) > 0)  # a span's first packet may have begun in the one before
        bits = np.bincount(span, 8 * (self.ip_bytes + overhead_bytes) * ~begun_before)
        least = np.minimum(np.minimum(bits[:-2], bits[1:-1]), bits[2:]) / width_s
        start_s = width_s * np.arange(len(least), dtype=np.float64)
        return BusySpans(start_s, start_s + 3 * width_s, least)

    def runs(self, overhead_bytes: int) -> BusySpans:
        """Limits from each run of back-to-back departures, for a link whose timer is too coarse to show levels."""
        starts = np.flatnonzero(np.diff(self.queued, prepend=-1) > 1)
        first, last = self.queued[starts] - 1, self.queued[np.roll(starts, -1) - 1]
        bits = np.cumsum(8 * (self.ip_bytes + overhead_bytes))
        busy_s, slack_s = self.time_s[last] - self.time_s[first], self.jitter_s + _LEAST_JITTER_S
        long = (busy_s > 2 * slack_s) & (last - first >= _FEWEST_GAPS)
        first, last, busy_s = first[long], last[long], busy_s[long]
        limits = ((bits[last] - bits[first]) / (busy_s + error_s) for error_s in (slack_s, -slack_s))
        return BusySpans(self.time_s[first], self.time_s[last], *limits)

    def pairs(self, overhead_bytes: int) -> BusySpans:
        """Shorter spans, with a rate that several pairs of packets reached in each. A token bucket exceeds its own."""
        gaps_s = np.diff(self.time_s) + 2 * self.jitter_s + _LEAST_JITTER_S
        rates = 8 * (self.ip_bytes[1:] + overhead_bytes) / gaps_s
        length = max(_PAIRS, len(rates) // _MOST_SPANS)
        count = len(rates) // length
        edges = self.time_s[: count * length + 1 : length]
        return BusySpans(
            edges[:-1], edges[1:], np.sort(rates[: count * length].reshape(count, length))[:, -length // 10]
        )


def agree(rates_bps: Floats | float, rate_bps: Floats | float) -> Bools:
    return np.asarray(np.abs(rates_bps - rate_bps) <= TOLERANCE * rate_bps)


def waits_between(entered: pl.DataFrame, left: pl.DataFrame, delay_changes: bool) -> pl.DataFrame:
    """Each packet's time in the link, less the least that any took.

    If the link's own delay changes, the least is that of the seconds before or after, whichever is greater.
    """
    pairs = match(entered, left).drop_nulls().sort("there")
    time_ns = left["time_ns"].gather(pairs["there"])
    rows = pl.DataFrame([time_ns, (time_ns - entered["time_ns"].gather(pairs["here"])).alias("took")])
    took, time = pl.col("took"), pl.col("time_ns")
    before = took.rolling_min_by(time.cast(pl.Datetime("ns")), _FLOOR_SPAN)
    after = took.reverse().rolling_min_by((-time.reverse()).cast(pl.Datetime("ns")), _FLOOR_SPAN).reverse()
    return rows.select(time, wait_ns=took - (pl.max_horizontal(before, after) if delay_changes else took.min()))


def _busy_before_s(times_ns: Ints, waits: pl.DataFrame) -> Floats:
    """For each packet, how long the link is known to have had work for it when the packet before it left."""
    waits = waits.drop_nulls().sort("time_ns")
    left_ns = waits["time_ns"].to_numpy()
    since_ns = np.append(np.minimum.accumulate((left_ns - waits["wait_ns"].to_numpy())[::-1])[::-1], times_ns[-1])
    busy_s: Floats = np.append(0, times_ns[:-1] - since_ns[np.searchsorted(left_ns, times_ns[1:])]) / 1e9
    return busy_s


def _jitter_s(time_s: Floats, sizes: Floats, busy_s: Floats) -> float:
    """From how unevenly the packets left that surely queued. A wait shorter than this may be the timer's alone."""
    rows = np.flatnonzero(busy_s > _SLOWEST_TICK_S)
    if len(rows) < _PAIRS:
        return _SLOWEST_TICK_S
    gaps = pl.DataFrame({"gap": time_s[rows] - time_s[rows - 1], "size": sizes[rows] + DELAY_NODE})
    gap, size = (pl.col(name).rolling_sum(_PAIRS, center=True, min_samples=1) for name in gaps.columns)
    return 1.5 * float(gaps.select((pl.col("gap") - pl.col("size") * gap / size).abs().quantile(0.9)).item())


def _samples(time_s: Floats, sizes: Floats, rows: Ints) -> Samples:
    """As short as they can be while neighbours still agree, so that they show when a rate changed."""
    columns = np.column_stack([time_s[rows], sizes[rows], np.ones(len(rows)), time_s[rows] - time_s[rows - 1]])
    gaps = max(_FEWEST_GAPS, len(rows) // _MOST_SAMPLES)
    while (count := len(rows) // gaps) >= _FEWEST_SAMPLES:
        blocks = columns[: count * gaps].reshape(count, gaps, -1)
        found = Samples(blocks[:, gaps // 2, 0], *blocks[:, :, 1:].sum(axis=1).T)
        if found.busy_s.min() > 0:
            rates = np.log(found.rates_bps(0))
            # Samples that each hold one tick of a coarse clock agree too, but not with those of twice the length.
            doubled = np.log((found.ip_bytes[1:] + found.ip_bytes[:-1]) * 8 / (found.busy_s[1:] + found.busy_s[:-1]))
            if np.quantile(np.abs(rates[1:] - doubled), 0.9) < _SCATTER:
                return found
        gaps *= 2
    return Samples(*np.empty((4, 0)))


def _merged(runs: list[Ints], rates: Floats) -> list[Ints]:
    merged: list[Ints] = []
    for run in runs:
        if merged and agree(float(np.median(rates[run])), float(np.median(rates[merged[-1]]))):
            merged[-1] = np.append(merged[-1], run)
        else:
            merged.append(run)
    return merged
