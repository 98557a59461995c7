"""A batch from end to end: find the traces, skip what is done, analyse the rest, store each as it ends."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from bwtrace.batch import cluster, processes
from bwtrace.batch.discovery import discover
from bwtrace.batch.job import Job, Options
from bwtrace.batch.store import Store
from bwtrace.batch.work import failed, work
from bwtrace.jobs.analysis import methods
from bwtrace.jobs.probe_choice import parse_probes
from bwtrace.output.answers import storable
from bwtrace.runtime.progress import report
from bwtrace.tables.errors import InputError, UsageError
from bwtrace.tables.units import parse_rate, parse_time
from bwtrace.timing.selection import Selection


@dataclass
class Summary:
    files: list[Path]  # the dataset's, for the traces that were looked at
    unchanged: int
    analysed: int = 0
    failures: dict[str, str] = field(default_factory=dict)  # causes by source
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Workers:
    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count and self.scheduler:
            raise UsageError("--jobs is for this machine; a cluster has its own workers")


def parse_options(
    *,
    estimators: Sequence[str],
    capacity: str | None,
    window: str | None,
    probes: Sequence[str],
    overhead: int | None,
    src: str | None,
    dst: str | None,
    port: int | None,
    label: str | None,
    join: bool,
) -> Options:
    window_s = None if window is None else parse_time(window)
    if window_s is not None and window_s < 1e-3:
        raise UsageError("a window must be at least 1 ms")
    return Options(
        tuple(method.name for method in methods(estimators)),
        None if capacity is None else parse_rate(capacity),
        window_s,
        parse_probes(probes),
        overhead,
        Selection(src, dst, port),
        storable(label) if label else None,
        join,
    )


def _report(done: int, total: int) -> None:
    report("analysing traces", done, total)


def run_batch(
    folder: Path,
    target: Path,
    options: Options,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = _report,
) -> Summary:
    where = Workers(workers, scheduler)
    jobs = discover(folder.absolute(), options.join)
    if not jobs:
        raise InputError(str(folder), "holds no capture or trace")
    store = Store(target, folder, options)
    summary = run_jobs(jobs, store, options, where, progress)
    store.drop_outdated(jobs)
    return summary


def run_jobs(
    jobs: list[Job], store: Store, options: Options, workers: Workers, progress: Callable[[int, int], None] = _report
) -> Summary:
    todo = [job for job in jobs if not store.is_done(job)]
    todo.sort(key=lambda job: -sum(entry.size or 0 for entry in job.received))  # so no long one is left for last
    summary = Summary([store.file_of(job.source) for job in jobs], unchanged=len(jobs) - len(todo))
    progress(summary.unchanged, len(jobs))

    task = partial(work, options=options)
    if workers.scheduler:
        running = cluster.run(task, todo, workers.scheduler)
    else:
        running = processes.run(task, todo, workers.count or processes.cores())
    with closing(running):
        for count, (job, done) in enumerate(running, summary.unchanged + 1):
            outcome = failed(job, options, done.cause) if isinstance(done, processes.Died) else done
            store.put(outcome)
            summary.warnings += [w if job.source in w else f"{job.source}: {w}" for w in outcome.warnings]
            if outcome.failure:
                summary.failures[job.source] = outcome.failure
            else:
                summary.analysed += 1
            progress(count, len(jobs))
    return summary
