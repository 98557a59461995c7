"""Follows a folder that a capture is rotating into."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from bwtrace.batch.finding.completeness import Completeness
from bwtrace.batch.finding.discovery import jobs_among
from bwtrace.batch.finding.entries import Entry, entries, require_folder
from bwtrace.batch.job import Job, Options
from bwtrace.batch.run import Summary, Workers, run_jobs
from bwtrace.batch.store import Store
from bwtrace.dataset.part import LaterVersionError
from bwtrace.tables.errors import InputError

_PAUSE_S = 1.0
_IDLE_SHARE = 20  # a large folder is looked through less often, to spare the processor


def rounds(
    folder: Path,
    target: Path,
    options: Options,
    workers: Workers,
    each_round: Callable[[], None] = lambda: None,
    tell: Callable[[str], None] = lambda _: None,
) -> Iterator[Summary]:
    """A summary at the start, and whenever the dataset has changed. It never ends, and `tell`s what it waits for."""
    watch, hindrance = _Watch(folder, target, options, workers), None
    yield Summary([], 0)
    while True:
        time.sleep(watch.pause_s)
        try:
            each_round()
            summary = watch.look()
        except LaterVersionError:
            raise
        except (InputError, OSError) as problem:
            if str(problem) != hindrance:
                tell(f"{problem}; trying again until that passes")
            hindrance = str(problem)
            continue
        if hindrance:
            tell(f"watching {folder} again")
        hindrance = None
        if summary:
            yield summary


class _Watch:
    def __init__(self, folder: Path, target: Path, options: Options, workers: Workers) -> None:
        self._root, self._options, self._workers, self._completeness = (
            folder.absolute(),
            options,
            workers,
            Completeness(),
        )
        self._completeness.among(entries(self._root))
        self._store = Store(target, folder, options)
        self._settled: object = None  # the state of both folders in which nothing was left to do
        self._tried: dict[str, str] = {}  # by source, so that a bad file fails once
        self.pause_s = _PAUSE_S

    def look(self) -> Summary | None:
        """None if the dataset stays as it is. A look that raises leaves its work to the next."""
        settled, self._settled = self._settled, None
        began_s, store = time.monotonic(), self._store
        complete = self._completeness.among(found := entries(self._root))
        state = complete, store.versions()
        self.pause_s = max(_PAUSE_S, _IDLE_SHARE * (time.monotonic() - began_s))
        summary = None if state == settled else self._update(found, complete)
        self._settled = None if summary else state
        return summary

    def _update(self, found: list[Entry], complete: set[Entry]) -> Summary | None:
        root, options, store = self._root, self._options, self._store
        jobs = [ready for job in jobs_among(found, root, options.join) if (ready := _of_parts(job, complete))]
        prints = {job.source: job.fingerprint(options) for job in jobs}
        untried = (job for job in jobs if self._tried.get(job.source) != prints[job.source] or not store.has(job))
        new = [job for job in untried if not store.is_done(job)]
        # A trace that failed because its folder went away is not a bad file.
        summary = (
            run_jobs(new, store, options, self._workers, lambda *_: require_folder(root)) if new else Summary([], 0)
        )
        require_folder(root)
        self._tried = prints
        return summary if store.drop_outdated(jobs) or new else None


def _of_parts(job: Job, complete: set[Entry]) -> Job | None:
    """With only its complete parts; None while a side has none."""
    received, sent = (tuple(entry for entry in side if entry in complete) for side in (job.received, job.sent))
    ready = bool(received) == bool(job.received) and bool(sent) == bool(job.sent)
    return replace(job, received=received, sent=sent) if ready else None
