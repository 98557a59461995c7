"""The methods that the paper compares Envelope with, each on its own probes: tables IV to VII."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from benchmarks.papers import scores
from benchmarks.papers.envelope import phases, printed
from benchmarks.papers.envelope.paths import ACCESS_BPS, Setting, Traffic, arrivals_s, pauses
from benchmarks.papers.envelope.phases import mean_size
from benchmarks.papers.results import Effort, Measured, Table
from bwtrace.estimators.published.capprobe import CAPPROBE
from bwtrace.estimators.published.pathrate import PATHRATE
from bwtrace.probing.searches import igi, pathload, prober
from bwtrace.probing.simulated import SimulatedPath
from bwtrace.probing.train import Train
from bwtrace.tables.answer import Estimate, Metric
from bwtrace.tables.arrays import Floats

PAIR_SIZE = 1500
CAPPROBE_PAIRS = 10_000
_SPRUCE_PAIRS = 100
_FEWER = 5  # times as many pairs show a cause as well, and save time
_PATHRATE_TRAINS, _PATHRATE_LENGTH = 30, 48  # for its dispersion rate
_SHARE_OF_SPARE = 0.4  # that fixed trains take on average; in case I, that makes the paper's five pairs a second
_SEEDS = 5
_SEEDS_OF = {"Pathload": _SEEDS, "Spruce": phases.SEEDS, "IGI": _SEEDS}  # a search takes far longer than 100 pairs
_ENVELOPE_WITHIN = 0.06  # the paper's worst error in the available bandwidth, rounded up
_FAR_WORSE = 2  # times Envelope's error


def send_evenly(setting: Setting, path: SimulatedPath, rates_bps: Floats, length: int, size: int) -> pl.DataFrame:
    """A train at each of the rates, with time between them for the queues to drain."""
    mean_s = 8 * size * length / (_SHARE_OF_SPARE * setting.available_bps)
    waits = pauses(mean_s, len(rates_bps), path.scenario.seed)
    return path.send_all([Train.steady(rate, length, size, wait) for rate, wait in zip(rates_bps, waits, strict=True)])


def spruce_samples(setting: Setting, seed: int, pairs: int) -> Floats:
    """Equation 16 for each pair. Its mean is bwtrace's `spruce`, which gives no answer where that is negative."""
    capacity = setting.capacity_bps
    probes = send_evenly(setting, setting.path(seed), np.full(pairs, capacity), 2, PAIR_SIZE)
    return np.asarray(capacity * (2 - np.diff(arrivals_s(probes, 2))[:, 0] * capacity / (8 * PAIR_SIZE)))


def value(found: Sequence[Estimate], metric: Metric) -> float:
    return next((answer.value_bps or np.nan for answer in found if answer.metric == metric), np.nan)


def _available(job: tuple[tuple[Setting, str], int]) -> float:
    """A method's error. Spruce and IGI are told the narrow link's capacity."""
    (setting, method), seed = job
    if method == "Spruce":
        found = float(spruce_samples(setting, seed, _SPRUCE_PAIRS).mean())
    elif method == "Pathload":
        found = value(pathload.search(setting.path(seed)), "available")
    else:
        found = value(igi.search(setting.path(seed), capacity_bps=setting.capacity_bps), "available")
    return found / setting.available_bps - 1


def _capacity(job: tuple[tuple[Setting, int], int]) -> list[float]:
    """The errors of CapProbe and Pathrate with pairs sent back to back, and then at the narrow link's rate."""
    (setting, pairs), seed = job
    errors = []
    for rate_bps, count in ((ACCESS_BPS, pairs), (setting.capacity_bps, pairs // _FEWER)):
        path = setting.path(seed)
        send_evenly(setting, path, np.full(count, rate_bps), 2, PAIR_SIZE)
        send_evenly(setting, path, np.full(_PATHRATE_TRAINS, rate_bps), _PATHRATE_LENGTH, PAIR_SIZE)
        evidence = prober.evidence([path.probes()])
        found = (method.estimates(evidence) if method.applies(evidence) else [] for method in (CAPPROBE, PATHRATE))
        errors += [value(each, "capacity") / setting.capacity_bps - 1 for each in found]
    return errors


def _compared(
    caption: str,
    names: Sequence[str],
    paper: Mapping[str, tuple[float, ...]],
    errors: dict[str, list[Floats]],
) -> tuple[Table, Floats]:
    """The table, and the mean size of the errors, in a row for each case and a column for each method."""
    valued = {case: [each[np.isfinite(each)].tolist() for each in methods] for case, methods in errors.items()}
    rows = [
        [
            case,
            *(
                cell
                for _, theirs, ours, runs in zip(names, paper[case], methods, errors[case], strict=False)
                for cell in (f"{theirs:.1f}%", scores.spread(ours, len(runs)))
            ),
        ]
        for case, methods in valued.items()
    ]
    header = ["Case", *(title for name in names for title in (f"{name}: paper", "here"))]
    return Table(caption, header, rows), np.array([list(map(mean_size, methods)) for methods in valued.values()])


def _settings(effort: Effort, traffic: Traffic) -> list[Setting]:
    return [Setting(case, traffic) for case in effort.either(phases.cases(effort), ["V"])]


def _by_envelope(runs: dict[str, list[phases.Outcome]], setting: Setting, metric: int) -> Floats:
    """Its errors at the narrow link's capacity, or at the tight link's available bandwidth."""
    return np.array([run.by_hop[setting.tight if metric else setting.narrow, metric] for run in runs[setting.case]])


def available_bandwidth(traffic: Traffic, effort: Effort) -> Measured:
    """Tables IV and V."""
    settings, paper = _settings(effort, traffic), printed.AVAILABLE[traffic]
    by_method = [
        scores.by_case(_available, [(setting, method) for setting in settings], effort.seeds(seeds))
        for method, seeds in _SEEDS_OF.items()
    ]
    others = {setting: [np.array(errors[k]) for errors in by_method] for k, setting in enumerate(settings)}
    usual, smoothed = (
        {setting.case: [_by_envelope(runs, setting, 1), *errors] for setting, errors in others.items()}
        for runs in (phases.as_published(effort, traffic), phases.smoothed(effort, traffic))
    )
    names = ("Envelope", *_SEEDS_OF)
    table, sizes = _compared("The errors in the available bandwidth", names, paper, usual)
    cause, _ = _compared(f"Envelope with {phases.SMOOTHED[traffic]}", names[:1], paper, smoothed)
    ahead = (sizes[:, :2].max(axis=1) < sizes[:, 2:].min(axis=1)).all()
    return Measured([table, cause], bool(ahead and sizes[:, 0].max() <= _ENVELOPE_WITHIN))


def capacity(traffic: Traffic, effort: Effort) -> Measured:
    """Tables VI and VII."""
    settings, paper = _settings(effort, traffic), printed.CAPACITY[traffic]
    jobs = [(setting, effort.either(CAPPROBE_PAIRS, 400)) for setting in settings]
    others = dict(zip(settings, map(np.transpose, scores.by_case(_capacity, jobs, effort.seeds(_SEEDS))), strict=True))
    usual, spaced = (
        {setting.case: [_by_envelope(runs, setting, 0), *errors[part]] for setting, errors in others.items()}
        for runs, part in (
            (phases.as_published(effort, traffic), np.s_[:2]),
            (phases.smoothed(effort, traffic), np.s_[2:]),
        )
    )
    names = ("Envelope", "CapProbe", "Pathrate")
    table, sizes = _compared("The errors in the narrow link's capacity", names, paper, usual)
    caption = f"Envelope with {phases.SMOOTHED[traffic]}, and the others' probes sent at the narrow link's rate"
    cause, _ = _compared(caption, names, paper, spaced)
    return Measured([table, cause], bool((_FAR_WORSE * sizes[:, :1] < sizes[:, 1:]).all()))
