"""Trains that meet a short queue."""

import numpy as np
import polars as pl

from benchmarks.papers.page.plots import Series, plot
from benchmarks.papers.results import Effort, Measured, Table
from bwtrace.model.scenario import Scenario
from bwtrace.probing.searches import moseab
from bwtrace.probing.searches.prober import PoliteSender
from bwtrace.probing.simulated import SimulatedPath
from bwtrace.tables.arrays import Floats

_CAPACITY_BPS, _AVAILABLE_BPS, _SIZE = 2e6, 1e6, 500
_PRINTED_LENGTHS = (29, 35, 69, 114)  # beside a queue of 14 packets


def _path(queue: int, seed: int) -> SimulatedPath:
    cross = {"kind": "cbr", "rate": _CAPACITY_BPS - _AVAILABLE_BPS, "sizes": _SIZE}
    link = {"capacity": _CAPACITY_BPS, "queue": queue, "cross": cross}
    return SimulatedPath(Scenario.model_validate({"seed": seed, "link": [link]}))


def _waiting(probes: pl.DataFrame) -> Floats:
    """The packets that each probe found in the queue; NaN if it was lost."""
    delay_s = ((probes["recv_ns"] - probes["send_ns"]) / 1e9).to_numpy()
    return np.asarray((delay_s - np.nanmin(delay_s)) * _CAPACITY_BPS / (8 * _SIZE))


def overflow(effort: Effort) -> Measured:
    series, rows, agrees = {}, [], True
    for queue in (10, 20, 30):
        probes = PoliteSender(_path(queue, effort.first_seed)).steady(2.3 * _AVAILABLE_BPS, 100, _SIZE)
        waiting, lost = _waiting(probes), np.flatnonzero(probes["lost"])
        series[f"{queue} packets"] = Series(
            np.arange(100), np.nan_to_num(waiting) * 8e3 * _SIZE / _CAPACITY_BPS, "points"
        )
        rows.append([queue, f"{np.nanmax(waiting):.1f}", lost[0] if len(lost) else "none", len(lost)])
        agrees &= bool(
            len(lost) and abs(np.nanmax(waiting[: lost[0]]) - queue) <= 2 and np.nanmax(waiting) <= queue + 1
        )
    table = Table("A train of 100", ["Queue", "Greatest delay, in packets", "First probe lost", "Lost"], rows)
    return Measured([table, plot("Delay along the train; 0 is a loss", "Probe", "ms", series)], agrees)


def buffer_control(effort: Effort) -> Measured:
    series, rows, lost = {}, [], {}
    for name, control in (("Trains of 100", False), ("Shortened", True)):
        tracker = moseab.MoSeab(path := _path(14, effort.first_seed), pause_s=0.2, buffer_control=control)
        for _ in range(2):  # it learns the queue's size from an overflow
            tracker.measure()
        before = path.probe_count
        value_bps = tracker.measure()[0].value_bps or np.nan
        probes = path.probes()[before:]
        since_s = ((probes["send_ns"] - probes["send_ns"][0]) / 1e9).to_numpy()
        lengths = np.diff(np.flatnonzero(np.diff(since_s, prepend=-1, append=np.inf) > 0.1))
        series[name], lost[control] = Series(since_s, _waiting(probes) * _SIZE / 1e3, "points"), probes["lost"].sum()
        rows.append([name, ", ".join(map(str, lengths)), lost[control], f"{value_bps / _AVAILABLE_BPS - 1:+.1%}"])
    rows.append(["Shortened, in the paper", ", ".join(map(str, _PRINTED_LENGTHS)), 0, ""])
    table = Table("One measurement; no train is longer than 100", ["", "Lengths", "Probes lost", "Error"], rows)
    return Measured([table, plot("The queue that each probe found", "s", "kB", series)], lost[False] > 0 == lost[True])
