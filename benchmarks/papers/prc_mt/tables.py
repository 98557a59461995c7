"""Tables II to VI: the tools side by side on the paths of four links."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from benchmarks.papers import scores
from benchmarks.papers.prc_mt import printed
from benchmarks.papers.prc_mt.runs import WINDOWS, Job, Outcome, all_methods, cases, errors_of, mean_error, outcomes
from benchmarks.papers.prc_mt.testbed import Testbed, links_of
from benchmarks.papers.results import Effort, Measured, Table
from bwtrace.estimators.published.prc_mt import PRC_MT

_INTERRUPT_US = 500
_TICK_US = 100  # a kernel's timer at 10 kHz
_LONGEST = (("length", 3000),)  # the paper's limit on a train
_SENT_BY = {"ptr": "igi"}
_ANSWERS_AS = {WINDOWS: "imr-pathload"}
_METRICS = {"pathrate": "capacity", "capprobe": "capacity"}

Errors = dict[str, list[float]]  # each method's mean error in each case; not a number if no run had a value


def _seconds(runs: Sequence[Outcome]) -> float:
    return float(np.mean([outcome.seconds for outcome in runs]))


def _compared(
    effort: Effort, caption: str, paper: Mapping[str, printed.Column], metric: str, testbed: Testbed
) -> tuple[Table, Errors]:
    """`testbed` stands for that of each case."""
    every = printed.CASES if metric == "available" else printed.CAPACITY_CASES
    jobs = {
        (method, case): Job(_SENT_BY.get(method, method), testbed._replace(case=case))
        for method in paper
        for case in cases(effort, every)
    }
    done, rows = outcomes(effort, jobs.values()), []
    means: Errors = {method: [] for method in paper}
    for (method, case), job in jobs.items():
        runs, key = done[job], (_ANSWERS_AS.get(method, method), _METRICS.get(method, metric))
        error, seconds = paper[method][every.index(case)]
        theirs = ["none", ""] if error is None else [f"{error:.1f}%", f"{seconds} s"]
        ours = [scores.spread(errors_of(runs, *key), len(runs)), f"{_seconds(runs):.0f} s"]
        rows.append([f"`{method}`", case, theirs[0], ours[0], theirs[1], ours[1]])
        means[method].append(mean_error(runs, *key) if errors_of(runs, *key) else np.nan)
    return Table(caption, ["Tool", "Case", "Error: paper", "here", "Time: paper", "here"], rows), means


def table_ii(effort: Effort) -> Measured:
    done = outcomes(effort, (Job("prc-mt", Testbed(case)) for case in cases(effort)))
    rows, agrees = [], True
    for job, runs in done.items():
        at, errors = printed.CASES.index(job.testbed.case), all_methods(runs)
        available, seconds = printed.TABLE_III["prc-mt"][at]
        for (metric, title), paper in zip(scores.METRICS.items(), (available, printed.TIGHT_CAPACITY[at]), strict=True):
            times = [f"{seconds} s", f"{_seconds(runs):.0f} s"]
            rows.append([job.testbed.case, title, *scores.cells(errors, "prc-mt", metric, paper or 0), *times])
            agrees &= mean_error(runs, "prc-mt", metric) < 10 and _seconds(runs) < 140
    table = Table("PRC-MT's errors and times", ["Case", "", *scores.COLUMNS, "Time: paper", "here"], rows)
    return Measured([table, _capacity_causes(effort)], agrees)


def _capacity_causes(effort: Effort) -> Table:
    rows = []
    for job, runs in outcomes(
        effort, (Job("prc-mt", Testbed(c), _LONGEST) for c in cases(effort, ("V", "VI")))
    ).items():
        second_bps = sorted(spare for _, spare in links_of(job.testbed.case))[1] * 1e6
        below = [error for outcome in runs if outcome.run for error in _capacity_error_below(outcome.run, second_bps)]
        longest = errors_of(runs, "prc-mt", "tight_capacity")
        rows.append([job.testbed.case, scores.spread(longest, len(runs)), scores.spread(below, len(runs))])
    header = ["Case", "With trains of 3,000 probes", "And only the fleets below the second bend"]
    return Table("What mends the tight link's capacity", header, rows)


def _capacity_error_below(run: scores.Run, rate_bps: float) -> list[float]:
    evidence = run.evidence()
    trains = evidence.trains.filter(pl.col("rate_in_bps") < rate_bps)
    slower = replace(run, probes=run.probes.filter(evidence.probes["train"].is_in(trains["train"].implode())))
    found = PRC_MT.estimates(slower.evidence())[1].value_bps
    return [found / run.truth["tight_capacity_bps"] - 1] if found else []


def table_iii(effort: Effort) -> Measured:
    table, errors = _compared(effort, "Available bandwidth", printed.TABLE_III, "available", Testbed(""))
    gaps = {method: printed.TABLE_III[method] for method in ("igi", "ptr")}
    bursty, _ = _compared(effort, "IGI and PTR beside Poisson traffic", gaps, "available", Testbed("", poisson=True))
    mean = {method: np.mean(each) for method, each in errors.items()}
    between = mean["pathload"], mean["pathchirp"]
    agrees = mean["prc-mt"] <= min(between) and max(between) < min(mean["igi"], mean["ptr"])
    return Measured([table, bursty], bool(agrees and max(errors["pathchirp"]) < 20))


def _prc_mt_leads(errors: Errors, limit: float) -> bool:
    """A tool that gave no value has not beaten it."""
    ours = np.array(errors["prc-mt"])
    return bool((ours < limit).all() and not any((errors[tool] <= ours).any() for tool in _METRICS))


def table_iv(effort: Effort) -> Measured:
    table, errors = _compared(effort, "Capacity", printed.TABLE_IV, "tight_capacity", Testbed(""))
    caption = f"If the links send only every {_TICK_US} µs"
    ticking, _ = _compared(effort, caption, printed.TABLE_IV, "tight_capacity", Testbed("", tick_us=_TICK_US))
    return Measured([table, ticking], _prc_mt_leads(errors, 5))


def table_v_pathloads(effort: Effort) -> Measured:
    paper = {tool: printed.TABLE_V[_ANSWERS_AS.get(tool, tool)] for tool in ("pathload", "imr-pathload", WINDOWS)}
    caption = f"Available bandwidth at {_INTERRUPT_US} µs"
    table, errors = _compared(effort, caption, paper, "available", Testbed("", _INTERRUPT_US))
    # The paper's own IMR-Pathload is past 7% in one case.
    resilient = sum(not error <= 7 for error in errors["imr-pathload"]) <= 1
    return Measured([table], bool(np.isnan(errors["pathload"]).all() and resilient))


def table_v_others(effort: Effort) -> Measured:
    paper = {tool: column for tool, column in printed.TABLE_V.items() if "pathload" not in tool}
    caption = f"Available bandwidth at {_INTERRUPT_US} µs"
    table, errors = _compared(effort, caption, paper, "available", Testbed("", _INTERRUPT_US))
    jobs = [Job("prc-mt", Testbed(case, _INTERRUPT_US), _LONGEST) for case in cases(effort, ("III", "VI"))]
    rows = [
        [job.testbed.case, scores.spread(errors_of(runs, "prc-mt", "available"), len(runs))]
        for job, runs in outcomes(effort, jobs).items()
    ]
    mean = {method: np.mean(each) for method, each in errors.items()}
    agrees = max(errors["prc-mt"]) < 6 and mean["prc-mt"] < mean["pathchirp"] < min(mean["igi"], mean["ptr"])
    return Measured([table, Table("PRC-MT with trains of 3,000 probes", ["Case", "Error"], rows)], bool(agrees))


def table_vi(effort: Effort) -> Measured:
    caption, testbed = f"Capacity at {_INTERRUPT_US} µs", Testbed("", _INTERRUPT_US)
    table, errors = _compared(effort, caption, printed.TABLE_VI, "tight_capacity", testbed)
    return Measured([table], _prc_mt_leads(errors, 10))
