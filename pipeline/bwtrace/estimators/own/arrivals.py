"""bwtrace's own method for the capacity when send times are coarse or unknown.

Whatever arrived over a long stretch has crossed the narrow link, which bounds its capacity from below. And a
link that has a queue of one sender's packets hands them over in runs, each s/C after the last. Other things
make even runs too, so a run's rate is taken for the capacity only if
- it is the fastest common one: cross packets in the gaps make slower runs;
- the runs are not the sender's pacing: cross traffic breaks a link's runs with longer gaps that no shorter
  ones make up for, while a paced packet that comes late is followed sooner by the next;
- the sender is TCP. An application may pace its packets, and break off, in any way.

A faster link further on can be so busy that it spaces all packets anew, and arrivals cannot tell that case
apart. So the interval reaches down to the lower limit.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.estimators.interface import Method, Vote, always
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.runtime.once import once
from bwtrace.stages.jitter import arrival_tick_s
from bwtrace.tables.answer import Estimate, bounds, estimate
from bwtrace.tables.arrays import Floats
from bwtrace.tables.order import median, quantile
from bwtrace.tables.reason import because
from bwtrace.tables.schemas import CROSSED_BYTES

_RUN = 3  # gaps
_EVEN = 0.03  # how far a gap of a run may be from the run's mean
_WIDTH = 0.01  # of a peak among the runs' rates, either side
_FEWEST_RUNS = 12
_LEAST_BITS = 4000  # smaller packets are spaced by the hosts, or by the data that they acknowledge
_STRETCH, _STRETCH_S = 64, 0.1  # what a stall of the capturing host cannot inflate much
_BEYOND = 20  # times the sustained rate; faster runs may be a host emptying its buffer
_MAX_GAPS = 500_000


class _Arrived(NamedTuple):
    time_s: Floats
    bits: Floats  # since the arrival before, which includes the segments that one ACK or one GRO batch covers


@once
def _head(evidence: PathEvidence) -> pl.DataFrame:
    return (evidence.of_stretch if evidence.stretch else evidence.whole.probes.slice(0, 2 * _MAX_GAPS)).select(
        "recv_ns", "lost", size=CROSSED_BYTES
    )


def arrivals(evidence: PathEvidence) -> _Arrived:
    probes = _head(evidence).filter(lost=False)
    probes = probes.with_columns(at=probes["recv_ns"].backward_fill()).drop_nulls("at").sort("at", maintain_order=True)
    timed = probes["recv_ns"].is_not_null().to_numpy()
    time, total = probes["at"].to_numpy()[timed], np.cumsum(probes["size"].to_numpy() * 8.0)[timed]
    return _Arrived((time - time[0]) / 1e9, np.diff(total, prepend=0.0))


def _run(evidence: PathEvidence) -> list[Estimate]:
    time, bits = arrivals(evidence)
    least = _sustained_bps(time, bits, evidence.adaptive)
    gap, bits = np.diff(time)[:_MAX_GAPS], bits[1 : _MAX_GAPS + 1]
    tick = arrival_tick_s(np.round(gap * 1e9).astype(np.int64))
    pace = np.where((bits >= _LEAST_BITS) & (gap > 6 * tick), gap / bits, np.nan)
    runs = _runs(pace, tick / bits)
    peaks = _peaks(runs[~np.isnan(runs)])
    if not peaks:
        return [bounds("capacity", least, None, because("no_even_runs"))]
    usual = min(peak for peak, count in peaks if count >= max(_FEWEST_RUNS, peaks[0][1] / 10))
    if not least <= 1 / usual <= _BEYOND * least:
        return [bounds("capacity", least, None, because("runs_of_hosts"))]
    if not (evidence.adaptive and _from_a_queue(pace / usual, tick / bits / usual, int(_head(evidence)["lost"].sum()))):
        reason = because("runs_or_pacing", rate_bps=1 / usual)
        return [bounds("capacity", least, None, reason)]
    reason = because("last_link_only")
    return [estimate("capacity", 1 / usual, least, (1 + _WIDTH) / usual, why=[reason])]


def _sustained_bps(time: Floats, bits: Floats, is_transfer: bool) -> float:
    """The best rate of a long stretch, less what may have waited in a later queue when that began.

    A transfer's is a part of its later half, by when a token bucket has most likely run dry. Probes may come in trains.
    """
    total = np.cumsum(bits)
    later = int(np.searchsorted(total, total[-1] / 2)) * is_transfer
    start, length_s = np.arange(later, len(time), 8), max((time[-1] - time[later]) / 2 * is_transfer, _STRETCH_S)
    end = np.maximum(start + _STRETCH, np.searchsorted(time, time[start] + length_s))
    start, end = start[end < len(time)], end[end < len(time)]
    if not len(start):
        return float((total[-1] - total[0]) / (time[-1] + _STRETCH_S))
    return 0.99 * float(quantile((total[end] - total[start]) / (time[end] - time[start] + _STRETCH_S / 10), 0.9))


def _runs(pace: Floats, rounding: Floats) -> Floats:
    """The mean pace of the even run that starts at each gap; NaN where none does."""
    runs = np.full(len(pace), np.nan)
    if len(pace) >= _RUN:
        windows = np.lib.stride_tricks.sliding_window_view(pace, _RUN)
        mean = windows.mean(axis=1)
        even = np.abs(windows - mean[:, None]).max(axis=1) <= _EVEN * mean + rounding[: len(mean)]
        runs[: len(mean)] = np.where(even, mean, np.nan)
    return runs


def _peaks(runs: Floats) -> list[tuple[float, int]]:
    """The paces that many runs share, and how many; strongest first."""
    runs, peaks = np.sort(runs), list[tuple[float, int]]()
    counts = np.searchsorted(runs, runs * (1 + _WIDTH), "right") - np.searchsorted(runs, runs * (1 - _WIDTH))
    while len(runs) and len(peaks) < 8 and counts.max() >= (2 if peaks else _FEWEST_RUNS):
        off = np.abs(runs / runs[counts.argmax()] - 1)
        peaks.append((float(median(runs[off <= _WIDTH])), int(counts.max())))
        counts[off < 2 * _EVEN] = 0
    return peaks


def _from_a_queue(pace: Floats, rounding: Floats, lost: int) -> bool:
    """`pace` is relative to that of the runs. A loss breaks a paced run just as a cross packet breaks a link's."""
    even = np.abs(pace - 1) < _EVEN + rounding
    broken = even[:-2] & (pace[1:-1] > 1 + 3 * _EVEN + rounding[1:-1]) & (pace[1:-1] < 8)
    resumed, made_up = broken & even[2:], broken & (pace[1:-1] + pace[2:] < 2 + 3 * _EVEN)
    return bool(resumed.sum() - lost >= max(_FEWEST_RUNS, 2 * made_up.sum()))


def _applies(evidence: PathEvidence) -> bool:
    inexact = evidence.adaptive or not evidence.arrays.arrived.any()
    return inexact and _head(evidence)["recv_ns"].count() >= 2


ARRIVALS = Method(
    "arrivals",
    metrics=("capacity",),
    needs="TCP, or any packets without send times",
    applies=_applies,
    run=_run,
    vote=Vote(8, always, open_below=True),
)
