"""A batch from end to end: find the traces, skip what is done, analyse the rest, store each as it ends."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from bwtrace.batch import cluster, processes
from bwtrace.batch.discovery import discover
from bwtrace.batch.job import Job, Options
from bwtrace.batch.work import failed, work
from bwtrace.dataset import folder as dataset
from bwtrace.dataset import part
from bwtrace.jobs.analysis import methods
from bwtrace.jobs.probe_choice import parse_probes
from bwtrace.runtime.progress import report
from bwtrace.tables.errors import InputError, UsageError
from bwtrace.tables.units import parse_rate, parse_time


@dataclass
class Summary:
    files: list[Path]  # the dataset's, for this folder's traces
    unchanged: int
    analysed: int = 0
    failures: dict[str, str] = field(default_factory=dict)  # causes by source
    warnings: list[str] = field(default_factory=list)


def parse_options(
    estimators: Sequence[str], capacity: str | None, window: str | None, probes: Sequence[str]
) -> Options:
    window_s = None if window is None else parse_time(window)
    if window_s is not None and window_s < 1e-3:
        raise UsageError("a window must be at least 1 ms")
    names = tuple(method.name for method in methods(estimators))
    return Options(names, None if capacity is None else parse_rate(capacity), window_s, parse_probes(probes))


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
    if workers and scheduler:
        raise UsageError("--jobs is for this machine; a cluster has its own workers")
    jobs = discover(folder.absolute())
    if not jobs:
        raise InputError(str(folder), "holds no capture or trace")
    dataset.prepare(target)
    file_of = partial(_file, target, str(folder.resolve()))
    todo = [job for job in jobs if not _is_done(file_of(job.source), job.fingerprint(options))]
    todo.sort(key=lambda job: -sum(entry.size or 0 for entry in job.received))  # so no long one is left for last
    summary = Summary([file_of(job.source) for job in jobs], unchanged=len(jobs) - len(todo))
    progress(summary.unchanged, len(jobs))

    task = partial(work, options=options)
    running = (
        cluster.run(task, todo, scheduler) if scheduler else processes.run(task, todo, workers or processes.cores())
    )
    with closing(running):
        for count, (job, done) in enumerate(running, summary.unchanged + 1):
            outcome = failed(job, done.cause) if isinstance(done, processes.Died) else done
            dataset.write_part(file_of(job.source), outcome.content)
            summary.warnings += [w if job.source in w else f"{job.source}: {w}" for w in outcome.warnings]
            if outcome.failure:
                summary.failures[job.source] = outcome.failure
            else:
                summary.analysed += 1
            progress(count, len(jobs))
    _drop_outdated(target, jobs, file_of)
    return summary


def _file(target: Path, folder: str, source: str) -> Path:
    return target / dataset.part_name(folder, source)


def _note(file: Path) -> part.Note | None:
    """None if the file is missing or damaged."""
    try:
        return part.read_note(file)
    except part.LaterVersionError:
        raise
    except InputError:
        return None


def _is_done(file: Path, fingerprint: str) -> bool:
    return (note := _note(file)) is not None and note.fingerprint == fingerprint


def _drop_outdated(target: Path, jobs: list[Job], file_of: Callable[[str], Path]) -> None:
    """A result outlives its trace. A failure does not, nor the result of a capture that is now a pair's sender."""
    current = {file_of(job.source) for job in jobs}
    senders = {str(entry.name) for job in jobs for entry in job.sent}
    for file in set(dataset.parts(target)) - current:
        note = _note(file)
        if note and file == file_of(note.source) and (note.digest is None or note.source in senders):
            file.unlink(missing_ok=True)
