"""Table VII: how much each tool sends."""

import numpy as np

from benchmarks.papers import scores
from benchmarks.papers.prc_mt import printed
from benchmarks.papers.prc_mt.runs import Job, cases, errors_of, outcomes
from benchmarks.papers.prc_mt.testbed import Testbed
from benchmarks.papers.results import Effort, Measured, Table

_INTERRUPT_US, _SHORTER_US = 100, 75  # the second is less than the 80 µs between Pathload's probes


def table_vii(effort: Effort) -> Measured:
    rows, agrees = [], True
    for case in cases(effort, printed.CAPACITY_CASES):
        jobs = {tool: Job(tool, Testbed(case, _INTERRUPT_US)) for tool in printed.TABLE_VII}
        done = outcomes(effort, jobs.values())
        packets = {tool: np.mean([outcome.packets for outcome in done[job]]) for tool, job in jobs.items()}
        data = {tool: np.mean([outcome.bytes for outcome in done[job]]) for tool, job in jobs.items()}
        for tool, paper in printed.TABLE_VII.items():
            count, size, megabytes = paper[printed.CAPACITY_CASES.index(case)]
            sizes, amounts = [size, f"{data[tool] / packets[tool]:.0f}"], [megabytes, f"{data[tool] / 1e6:.1f}"]
            rows.append([case, f"`{tool}`", f"{count:,}", f"{packets[tool]:,.0f}", *sizes, *amounts])
        agrees &= set(sorted(packets, key=packets.__getitem__)[:2]) == {"igi", "capprobe"}
        agrees &= max(data["pathload"], data["imr-pathload"]) < data["pathchirp"] / 2
        agrees &= data["prc-mt"] < data["pathrate"] / 2
        agrees &= all(outcome.errors for outcome in done[jobs["pathload"]])
    header = ["Case", "Tool", "Packets: paper", "here", "Bytes each: paper", "here", "MB: paper", "here"]
    table = Table(f"What each tool sends at {_INTERRUPT_US} µs", header, rows)
    return Measured([table, _pathloads_limit(effort)], bool(agrees))


def _pathloads_limit(effort: Effort) -> Table:
    delays = _SHORTER_US, _INTERRUPT_US
    jobs = [Job("pathload", Testbed(case, us)) for case in cases(effort, printed.CAPACITY_CASES) for us in delays]
    rows = [
        [
            job.testbed.case,
            f"{job.testbed.interrupt_us} µs",
            scores.spread(errors_of(runs, "pathload", "available"), len(runs)),
            f"{np.mean([outcome.packets for outcome in runs]):,.0f}",
        ]
        for job, runs in outcomes(effort, jobs).items()
    ]
    return Table("Where Pathload begins to give up", ["Case", "The card's delay", "Error", "Packets"], rows)
