"""A batch from end to end: find the traces, skip what is done, analyse the rest, store each as it ends."""

import uuid
from collections.abc import Callable, Collection, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeVar

from bwtrace.batch.finding.discovery import discover
from bwtrace.batch.job import Job, Options
from bwtrace.batch.store import Store
from bwtrace.batch.work import Outcome, failed, work
from bwtrace.batch.workers import cluster, processes
from bwtrace.batch.workers.pickling import pickled
from bwtrace.estimators.registry import Chosen, sorted_out
from bwtrace.estimators.users import plugins
from bwtrace.jobs.analysis import given_rate, given_window
from bwtrace.jobs.probe_choice import parse_probes
from bwtrace.output.answers import storable
from bwtrace.probing.registry import callers_own
from bwtrace.probing.users import Search
from bwtrace.runtime.process import cores
from bwtrace.runtime.progress import report
from bwtrace.tables.errors import InputError, UsageError
from bwtrace.tables.units import whole_number
from bwtrace.timing.selection import Selection

_T = TypeVar("_T")


@dataclass
class Summary:
    files: list[Path]  # the dataset's, for the traces that were looked at
    unchanged: int
    analysed: int = 0
    empty: int = 0  # traces that were read and have no probes, so that no answer is stored
    failures: dict[str, str] = field(default_factory=dict)  # causes by source
    _warnings: list[str] = field(default_factory=list)
    _faults: dict[str, dict[str, str]] = field(default_factory=dict)  # of users' methods: the words by key and source

    @property
    def warnings(self) -> list[str]:
        return sorted([*self._warnings, *(f"{_some(each)}: {each[min(each)]}" for each in self._faults.values())])

    def causes(self, together: bool = False) -> list[str]:
        """Of the failures. With `together`, those that have one cause share a line."""
        alike: dict[tuple[str, str], list[str]] = {}
        for source, cause in self.failures.items():
            alike.setdefault((cause, "" if together else source), []).append(source)
        return sorted(f"{_some(sources)}: {cause}" for (cause, _), sources in alike.items())

    def collect(
        self, outcomes: Iterable[Outcome], put: Callable[[Outcome], None], progress: Callable[[int, int], None]
    ) -> None:
        """Stores and counts each as it comes."""
        progress(self.unchanged, len(self.files))
        for done, outcome in enumerate(outcomes, self.unchanged + 1):
            put(outcome)
            self._count(outcome)
            progress(done, len(self.files))

    def _count(self, outcome: Outcome) -> None:
        source = outcome.note.source
        self._warnings += [words if source in words else f"{source}: {words}" for words in outcome.warnings]
        for key, words in outcome.faults.items():
            self._faults.setdefault(key, {})[source] = words
        if outcome.failure:
            self.failures[source] = outcome.failure
        elif outcome.is_empty:
            self.empty += 1
        else:
            self.analysed += 1


def _some(sources: Collection[str]) -> str:
    return min(sources) + f" and {len(sources) - 1:,} more" * (len(sources) > 1)


@dataclass(frozen=True)
class Workers:
    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count and self.scheduler:
            raise UsageError("--jobs is for this machine; a cluster has its own workers")

    def run(
        self, task: Callable[[_T], Outcome], todo: list[_T], died: Callable[[_T, str], Outcome]
    ) -> Generator[Outcome]:
        """`died` gives the outcome of an item whose worker died, from the cause."""
        if self.scheduler:
            running = cluster.run(task, todo, self.scheduler)
        else:
            running = processes.run(task, todo, self.count or cores())
        with closing(running):
            for item, done in running:
                yield died(item, done.cause) if isinstance(done, processes.Died) else done


def parse_options(
    *,
    estimators: Chosen | None = (),
    capacity: str | float | None = None,
    window: str | float | None = None,
    probes: str | int | Iterable[str | int] = (),
    overhead: int | None = None,
    src: str | None = None,
    dst: str | None = None,
    port: int | None = None,
    label: str | None = None,
    join: bool = False,
    searches: Search | Iterable[Search] = (),
    any_probes: bool = False,
) -> Options:
    if not isinstance(label, str | None):
        raise UsageError(f"a label is text, not {type(label).__name__}")
    (names, own), own_searches = sorted_out(estimators), callers_own(searches)
    for method in (*own, *own_searches):
        try:
            pickled(method)
        except Exception as problem:
            raise UsageError(f"{method.name} cannot be sent to the workers: {problem}") from None
    listed = probes if isinstance(probes, Iterable) and not isinstance(probes, str) else [probes]
    return Options(
        tuple(names),
        given_rate(capacity),
        given_window(window),
        parse_probes(list(map(str, listed))),
        None if overhead is None else whole_number(overhead, 0, 1000, "the overhead in bytes"),
        Selection(src, dst, port),
        storable(label) if label else None,
        bool(join),
        tuple(own),
        tuple(plugins.versions()),
        uuid.uuid4().hex if own or own_searches else None,
        own_searches,
        bool(any_probes),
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
    running = workers.run(partial(work, options=options), todo, lambda job, cause: failed(job, options, cause))
    with closing(running) as outcomes:
        summary.collect(outcomes, store.put, progress)
    return summary
