"""How Spruce, IGI and CapProbe fail in case II beside TCP, with every link equally busy: figures 8 and 9."""

from collections.abc import Mapping
from functools import cache, partial

import altair as alt
import numpy as np

from benchmarks.papers import scores
from benchmarks.papers.envelope.paths import ACCESS_BPS, Setting, arrivals_s
from benchmarks.papers.envelope.rivals import CAPPROBE_PAIRS, PAIR_SIZE, send_evenly, spruce_samples
from benchmarks.papers.page.plots import Series, plot
from benchmarks.papers.results import Effort, Measured, Table
from bwtrace.tables.arrays import Floats

_BUSY, _LIGHTER = 0.8, 0.6
_PRINTED = {"Spruce": {_BUSY: 245, _LIGHTER: 30}, "IGI": {_BUSY: 80, _LIGHTER: 30}}
_CAPPROBE_PRINTED = {0.5: 0, 0.85: 64}
_CAPPROBE_LOADS = (0.5, _LIGHTER, 0.7, _BUSY, 0.85)
_SPRUCE_PAIRS = 1000
IGI_LENGTH, IGI_SIZE, _IGI_SMALLER = 60, 800, 400
_IGI_GAPS = 0.5 + np.arange(56) / 8  # over the narrow link's own gap, as far as the turning point of the busier path
EARLY, _LATE = 0.9, 0.999  # the gap in over the gap out at which the paper stops IGI
_SEEDS = 10
_NEAR = 1.25  # times the paper's error, or over it
_EXACT, _FAR_OFF = 5, 30  # percent


def _setting(load: float) -> Setting:
    return Setting("II", "tcp", load=load)


def _spruce(job: tuple[float, int]) -> Floats:
    """The error after each pair."""
    setting, seed = _setting(job[0]), job[1]
    means = np.cumsum(spruce_samples(setting, seed, _SPRUCE_PAIRS)) / (1 + np.arange(_SPRUCE_PAIRS))
    return np.asarray(means / setting.available_bps - 1)


def _igi(job: tuple[float, int], size: int = IGI_SIZE) -> Floats:
    return igi_trains(_setting(job[0]), job[1], size)


def igi_trains(setting: Setting, seed: int, size: int) -> Floats:
    """For each of its ever slower trains, the gap in over the gap out, and the error if IGI stopped there."""
    capacity, service_s = setting.capacity_bps, 8 * size / setting.capacity_bps
    probes = send_evenly(setting, setting.path(seed), capacity / _IGI_GAPS, IGI_LENGTH, size)
    gap_in, gaps = service_s * _IGI_GAPS, np.diff(arrivals_s(probes, IGI_LENGTH))
    grew = gaps > np.maximum(gap_in, service_s)[:, None]
    available = capacity * (1 - np.sum(grew * (gaps - service_s), axis=1) / gaps.sum(axis=1))
    return np.array([gap_in / gaps.mean(axis=1), available / setting.available_bps - 1])


def _capprobe(job: tuple[tuple[float, int], int]) -> Floats:
    """The error after each pair: that of the pair with the least sum of delays so far."""
    (load, pairs), seed = job
    setting = _setting(load)
    probes = send_evenly(setting, setting.path(seed), np.full(pairs, ACCESS_BPS), 2, PAIR_SIZE)
    sums = (probes["recv_ns"] - probes["send_ns"]).to_numpy().reshape(-1, 2).sum(axis=1)
    best = np.maximum.accumulate(np.arange(pairs) * (sums == np.minimum.accumulate(sums)))
    return np.asarray(8 * PAIR_SIZE / np.diff(arrivals_s(probes, 2))[best, 0] / setting.capacity_bps - 1)


@cache
def _igi_runs(effort: Effort) -> dict[float, Floats]:
    loads = (_BUSY, _LIGHTER)
    return dict(zip(loads, map(np.array, scores.by_case(_igi, loads, effort.seeds(_SEEDS))), strict=True))


def stop(ratios: Floats, at: float) -> int:
    return int(np.argmax(np.append(ratios[:-1] >= at, True)))


def _stopped(runs: Floats, at: float) -> list[float]:
    return [errors[stop(ratios, at)] for ratios, errors in runs]


def _size(errors: Floats | list[float]) -> Floats:
    """The mean over the runs, in percent."""
    return np.asarray(100 * np.abs(errors).mean(axis=0))


def _igi_plot(title: str, runs: Mapping[float, Floats], at: float) -> alt.LayerChart:
    series = {}
    for load, each in runs.items():
        trains = 1 + int(np.median([stop(ratios, at) for ratios, _ in each]))
        series[f"{load:.0%} busy"] = Series(1 + np.arange(trains), _size(each[:, 1])[:trains], "marked")
    return plot(title, "Trains sent", "Mean size of the error (%)", series)


def spruce_and_igi(effort: Effort) -> Measured:
    """Figure 8."""
    loads, igi = (_BUSY, _LIGHTER), _igi_runs(effort)
    spruce = dict(zip(loads, map(np.array, scores.by_case(_spruce, loads, effort.seeds(_SEEDS))), strict=True))
    ends = {
        "Spruce": {load: runs[:, -1].tolist() for load, runs in spruce.items()},
        "IGI": {load: _stopped(runs, EARLY) for load, runs in igi.items()},
    }
    pairs = np.arange(10, _SPRUCE_PAIRS + 1, 10)
    curves = {f"{load:.0%} busy": Series(pairs, _size(runs)[pairs - 1]) for load, runs in spruce.items()}
    each = [(method, load, paper, ends[method][load]) for method in ends for load, paper in _PRINTED[method].items()]
    rows = [[method, f"{load:.0%}", f"{paper}%", scores.spread(ours, len(ours))] for method, load, paper, ours in each]
    (smaller,) = scores.by_case(partial(_igi, size=_IGI_SMALLER), [_BUSY], effort.seeds(_SEEDS))
    errors = _stopped(np.array(smaller), EARLY)
    rows.append([f"IGI, with {_IGI_SMALLER}-byte probes", f"{_BUSY:.0%}", "", scores.spread(errors, len(errors))])
    shows: list[Table | alt.LayerChart] = [
        plot("Spruce", "Pairs sent", "Mean size of the error (%)", curves),
        _igi_plot(f"IGI, until the gap in is {EARLY} of the gap out", igi, EARLY),
        Table("The error at the end", ["Method", "Busy", "Paper", "Here"], rows),
    ]
    return Measured(shows, all(paper / _NEAR <= _size(ours) <= paper * _NEAR for *_, paper, ours in each))


def igi_and_capprobe(effort: Effort) -> Measured:
    """Figure 9."""
    igi, pairs = _igi_runs(effort)[_BUSY], effort.either(CAPPROBE_PAIRS, 200)
    jobs = [(load, 2 * pairs if load in (_LIGHTER, _BUSY) else pairs) for load in _CAPPROBE_LOADS]
    runs = dict(zip(_CAPPROBE_LOADS, map(np.array, scores.by_case(_capprobe, jobs, effort.seeds(_SEEDS))), strict=True))
    ends = {load: each[:, pairs - 1].tolist() for load, each in runs.items()}
    early, late = _stopped(igi, EARLY), _stopped(igi, _LATE)
    counts = np.unique(np.geomspace(10, 2 * pairs, 150).round().astype(int))
    by_load = {
        "Here": Series(100 * np.array(_CAPPROBE_LOADS), [float(_size(errors)) for errors in ends.values()], "marked"),
        "Paper": Series(100 * np.array(list(_CAPPROBE_PRINTED)), list(_CAPPROBE_PRINTED.values()), "points"),
    }
    by_pairs = {
        f"{load:.0%} busy": Series(counts, 100 * np.abs(runs[load][0, counts - 1]), "steps")
        for load in (_BUSY, _LIGHTER)
    }
    rows = [
        [f"IGI, stopped at {EARLY}", f"{_BUSY:.0%}", f"{_PRINTED['IGI'][_BUSY]}%", scores.spread(early, len(early))],
        [f"IGI, stopped at {_LATE}", f"{_BUSY:.0%}", "more", scores.spread(late, len(late))],
        *(
            ["CapProbe", f"{load:.0%}", f"{paper}%", scores.spread(ends[load], len(ends[load]))]
            for load, paper in _CAPPROBE_PRINTED.items()
        ),
    ]
    shows: list[Table | alt.LayerChart] = [
        _igi_plot("IGI, as far as the turning point", {_BUSY: igi}, _LATE),
        plot(f"CapProbe, after {pairs:,} pairs", "Load of every link (%)", "Mean size of the error (%)", by_load),
        plot("CapProbe, in one run", "Pairs sent", "Size of the error (%)", by_pairs, log="x"),
        Table("The error at the end", ["Method", "Busy", "Paper", "Here"], rows),
    ]
    lightest, busiest = (_size(ends[load]) for load in _CAPPROBE_PRINTED)
    return Measured(shows, bool(_size(late) > _size(early) and lightest < _EXACT and busiest > _FAR_OFF))
