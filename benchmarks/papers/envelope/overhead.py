"""What the searches send: table VIII."""

import numpy as np

from benchmarks.papers import scores
from benchmarks.papers.envelope import failures, phases, printed
from benchmarks.papers.envelope.paths import Setting
from benchmarks.papers.results import Effort, Measured, Table
from bwtrace.probing.searches import envelope, igi, pathload

_ABOUT = 0.1
_STOPPED_EARLY = "igi, with one train a step and stopped as in the paper"


def _sent(job: tuple[tuple[Setting, str, int], int]) -> tuple[int, float]:
    """A search's probes and megabytes."""
    (setting, method, trains), seed = job
    path = setting.path(seed)
    if method == "envelope":
        envelope.search(path, length=phases.LENGTH, size=phases.SIZE, trains=trains)
    elif method == "pathload":
        pathload.search(path)
    elif method == "igi":
        igi.search(path, capacity_bps=setting.capacity_bps)
    else:
        ratios, _ = failures.igi_trains(setting, seed, failures.IGI_SIZE)
        probes = failures.IGI_LENGTH * (1 + failures.stop(ratios, failures.EARLY))
        return probes, probes * failures.IGI_SIZE / 1e6
    return path.probes().height, path.probes()["size"].to_numpy().sum() / 1e6


def measure(effort: Effort) -> Measured:
    settings = [Setting(case, "tcp") for case in effort.either(("I", "III"), ("V",))]
    paper = printed.OVERHEAD | {_STOPPED_EARLY: printed.OVERHEAD["igi"]}
    jobs = [(setting, method, phases.usual_trains(effort)) for method in paper for setting in settings]
    sent = np.reshape(scores.by_case(_sent, jobs, effort.seeds(1)), (len(paper), -1, 2)).mean(axis=1)
    rows = [
        [method, f"{probes:,}", f"{ours[0]:,.0f}", f"{megabytes:.2f}", f"{ours[1]:.2f}"]
        for (method, (probes, megabytes)), ours in zip(paper.items(), sent, strict=True)
    ]
    caption = "What bwtrace's searches send in cases I and III; the other three methods send what they are told to"
    table = Table(caption, ["Method", "Probes: paper", "here", "Megabytes: paper", "here"], rows)
    as_printed = np.allclose(sent[0], printed.OVERHEAD["envelope"], rtol=_ABOUT)
    return Measured([table], bool(as_printed and (sent[1:] < sent[0]).all()))
