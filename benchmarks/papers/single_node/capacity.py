"""Figure 9: CapProbe on a busy link, and what a wrong capacity does to Spruce and IGI."""

import numpy as np

from benchmarks.papers import scores
from benchmarks.papers.page.plots import Series, plot
from benchmarks.papers.results import Effort, Measured, Table
from benchmarks.papers.single_node import spruce
from benchmarks.papers.single_node.network import Network, network
from benchmarks.papers.single_node.sampling import (
    CAPACITY_BPS,
    DELTA_S,
    Probing,
    Sampled,
    busy,
    counts_up_to,
    samples,
    spruce_samples,
)
from bwtrace.probing.searches import igi
from bwtrace.tables.arrays import Floats

_CAPPROBE_ERROR = 0.6
_BACK_TO_BACK = (CAPACITY_BPS / Network.max_rate_bps,)
_A_THIRD_HIGH = 4 / 3


def _capprobe_errors(run: Sampled, counts: Floats) -> Floats:
    """The gap of the least delayed pair so far gives the capacity."""
    delay = (run.recv_s - run.send_s).sum(axis=1)
    return np.asarray(np.abs(DELTA_S / run.gap_out_s[[delay[: int(count)].argmin() for count in counts]] - 1))


def capprobe(effort: Effort) -> Measured:
    count = effort.either(1000, 100)
    idling, filled = Probing((busy(),), count), Probing((spruce.FILLED,), count, mean_bps=spruce.FILLING_BPS)
    cases = {
        "Back to back": idling._replace(spacings=_BACK_TO_BACK),
        "Back to back, link full": filled._replace(spacings=_BACK_TO_BACK),
        "8 ms apart": idling,
        "8 ms apart, link full": filled,
    }
    counts, found = counts_up_to(count), samples(list(cases.values()), effort.seeds(10))
    errors = {
        name: np.array([_capprobe_errors(run, counts) for run in runs]) for name, runs in zip(cases, found, strict=True)
    }
    rows = [
        [name, scores.spread(list(each[:, -1]), len(each)), f"{each[:, -1].max():.0%}"] for name, each in errors.items()
    ]
    series = {name: Series(counts, 100 * each.mean(axis=0)) for name, each in errors.items()}
    series["Paper, at the end"] = Series(counts, 100 * _CAPPROBE_ERROR, "dashed")
    shows = (
        Table(f"CapProbe's error after {count:,} pairs; the paper has 60%", ["Pairs", "Error", "Worst run"], rows),
        plot("CapProbe, mean of the runs", "Pairs", "Error (%)", series),
    )
    return Measured(shows, bool(errors["Back to back"][:, -1].max() > _CAPPROBE_ERROR / 2))


def _igi_error(job: tuple[float, int]) -> float:
    with network([busy()], job[1]) as path:
        found = igi.search(path, capacity_bps=job[0] * CAPACITY_BPS)
    value = next((a.value_bps for a in found if (a.estimator, a.metric) == ("igi", "available")), None)
    return abs(value / path.unprobed_spare_bps - 1) if value else np.nan


def wrong_capacity(effort: Effort) -> Measured:
    ratios = effort.either([2 / 3, 5 / 6, 1.0, 7 / 6, _A_THIRD_HIGH, 3 / 2], [1.0, _A_THIRD_HIGH])
    probings = [Probing((busy(),), effort.either(spruce.PAIRS, 100), (1 / ratio,)) for ratio in ratios]
    by_spruce = np.array(
        [
            [abs(spruce_samples(run, ratio * CAPACITY_BPS).mean() / run.unprobed_spare_bps - 1) for run in runs]
            for ratio, runs in zip(ratios, samples(probings, effort.seeds(3)), strict=True)
        ]
    )
    by_igi = np.array(scores.by_case(_igi_error, ratios, effort.seeds(3)))
    errors = {"Spruce": by_spruce, "IGI": by_igi}
    rows = [
        [f"{ratio:.2f}", *(scores.spread(list(each[k][~np.isnan(each[k])]), len(each[k])) for each in errors.values())]
        for k, ratio in enumerate(ratios)
    ]
    means = {name: np.ma.masked_invalid(each).mean(axis=1).filled(np.nan) for name, each in errors.items()}
    series = {name: Series(ratios, 100 * mean, "marked") for name, mean in means.items()}
    shows = (
        Table("The error in the available bandwidth", ["Given over true capacity", *errors], rows),
        plot("With a wrong capacity", "Given over true capacity", "Error (%)", series),
    )
    worse = all(mean[-1] > mean[ratios.index(1.0)] for mean in means.values())
    return Measured(shows, bool(worse and means["Spruce"][ratios.index(_A_THIRD_HIGH)] > 2))
