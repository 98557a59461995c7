"""Envelope's own errors at every hop, and what causes them: tables II and III."""

from collections.abc import Sequence

import numpy as np

from benchmarks.papers import scores
from benchmarks.papers.envelope import phases, printed
from benchmarks.papers.envelope.paths import CBR_SOURCES, Setting, Traffic
from benchmarks.papers.envelope.phases import METRICS, SMOOTHED, Outcome, Trial, at_hop, mean_size, percent
from benchmarks.papers.results import Effort, Measured, Table

_WITHIN = {"cbr": 0.06, "tcp": 0.101}  # the paper's worst error at a tight link, rounded up
_USUALLY = 0.9  # of the runs
_MORE_TRAINS = 10  # times as many
_SLOW_PATHS = ("II", "V")  # these have few enough packets for long runs, and for ns-2
_SEEDS_IN_NS2 = 10


def every_hop(traffic: Traffic, effort: Effort) -> Measured:
    published = phases.as_published(effort, traffic)
    agrees = all(
        np.mean([run.tight_found for run in runs]) >= _USUALLY
        and all(mean_size(at_hop(runs, Setting(case, traffic).tight, k)) <= _WITHIN[traffic] for k in (0, 1))
        for case, runs in published.items()
    )
    cause = _sources_and_trains(effort) if traffic == "cbr" else [_heavier_probes(effort)]
    return Measured([_hops(traffic, published), _whole_path(traffic, published), *cause], agrees)


def _spread(runs: Sequence[Outcome], hop: int, metric: int) -> str:
    return scores.spread(at_hop(runs, hop, metric), len(runs))


def _printed(traffic: Traffic, case: str, hop: int, metric: int) -> float:
    both = printed.BY_HOP[traffic][case][hop]
    return both[metric] if both else np.nan


def _hops(traffic: Traffic, published: dict[str, list[Outcome]]) -> Table:
    rows = [
        [
            case,
            f"{hop + 1}" + ", tight" * (hop == Setting(case, traffic).tight),
            *(cell for k in (0, 1) for cell in (percent(_printed(traffic, case, hop, k)), _spread(runs, hop, k))),
        ]
        for case, runs in published.items()
        for hop in range(len(runs[0].by_hop))
    ]
    header = ["Case", "Hop", "Capacity: paper", "here", "Available: paper", "here"]
    return Table("The errors at each hop; with none, the hop was not measurable", header, rows)


def _whole_path(traffic: Traffic, published: dict[str, list[Outcome]]) -> Table:
    rows = [
        [
            case,
            title,
            *scores.cells(
                [run.others for run in runs],
                "envelope",
                metric,
                _printed(traffic, case, Setting(case, traffic).tight, k),
            ),
            f"{sum(run.tight_found for run in runs)} of {len(runs)}" if k else "",
        ]
        for case, runs in published.items()
        for k, (metric, title) in zip((1, 0), scores.METRICS.items(), strict=True)
    ]
    caption = "The answer for the whole path, which is that of the hop that Envelope takes for the tight one"
    return Table(caption, ["Case", "", *scores.COLUMNS, "Right hop"], rows)


def _heavier_probes(effort: Effort) -> Table:
    published, heavier = phases.as_published(effort, "tcp"), phases.smoothed(effort, "tcp")
    rows = []
    for case, runs in published.items():
        tight = Setting(case, "tcp").tight
        rows += [
            [
                case,
                name,
                percent(_printed("tcp", case, tight, k)),
                *(_spread(r, tight, k) for r in (runs, heavier[case])),
            ]
            for k, name in enumerate(METRICS)
        ]
    header = ["Case", "", "Paper", "40-byte probes", SMOOTHED["tcp"]]
    return Table("The tight link, with nothing changed but the size of the probes", header, rows)


def _sources_and_trains(effort: Effort) -> list[Table]:
    ten, one = phases.as_published(effort, "cbr"), phases.smoothed(effort, "cbr")
    trials = [Trial(Setting(case, "cbr"), trains=_MORE_TRAINS * phases.usual_trains(effort)) for case in _SLOW_PATHS]
    more = dict(zip(_SLOW_PATHS, phases.repeated(effort, trials, phases.SEEDS), strict=True))
    rows = [
        [
            case,
            name,
            percent(_printed("cbr", case, tight, k)),
            *(_medians(at_hop(runs[case], tight, k)) if case in runs else "" for runs in (ten, more, one)),
        ]
        for k, name in reversed(list(enumerate(METRICS)))
        for case, tight in ((case, Setting(case, "cbr").tight) for case in ten)
    ]
    caption = "The tight link, by the sources on each link: the errors' median size, and their median with its sign"
    header = ["Case", "", "Paper", "Ten sources", f"Ten, with {_MORE_TRAINS} times the trains", "One source"]
    return [Table(caption, header, rows), _beside_ns2(effort, {CBR_SOURCES: ten, 1: one})]


def _beside_ns2(effort: Effort, by_sources: dict[int, dict[str, list[Outcome]]]) -> Table:
    settings = [Setting(case, "cbr", sources) for sources in by_sources for case in _SLOW_PATHS]
    trials = [Trial(setting, trains=phases.usual_trains(effort), in_ns2=True) for setting in settings]
    rows = []
    for setting, theirs in zip(settings, phases.repeated(effort, trials, _SEEDS_IN_NS2), strict=True):
        both = [by_sources[setting.sources][setting.case][: len(theirs)], theirs]
        apart = np.ptp([[run.by_trains[-1, 1] for run in runs] for runs in both], axis=0).max()
        medians = (_medians(at_hop(runs, setting.tight, 1)) for runs in both)
        rows.append([setting.case, setting.sources, *medians, f"{100 * apart:.2f} points"])
    caption = "The first of those runs again in ns-2: the error in the tight link's available bandwidth"
    return Table(caption, ["Case", "Sources", "bwtrace's simulator", "ns-2", "Most apart in a run"], rows)


def _medians(errors: Sequence[float]) -> str:
    return f"{np.median(np.abs(errors)):.1%} ({np.median(errors):+.1%})" if errors else "none"
