"""Follows a folder that a capture is rotating into."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from bwtrace.batch.finding.completeness import Completeness
from bwtrace.batch.finding.discovery import jobs_among
from bwtrace.batch.finding.entries import Entry, entries
from bwtrace.batch.job import Job, Options
from bwtrace.batch.run import Summary, Workers, run_jobs
from bwtrace.batch.store import Store

_PAUSE_S = 1.0
_IDLE_SHARE = 20  # a large folder is looked through less often, to spare the processor


def rounds(
    folder: Path, target: Path, options: Options, workers: Workers, each_round: Callable[[], None] = lambda: None
) -> Iterator[Summary]:
    """A summary at the start, and whenever the dataset has changed. It never ends."""
    root, completeness = folder.absolute(), Completeness()
    completeness.among(entries(root))
    store = Store(target, folder, options)
    yield Summary([], 0)
    looked_at: set[Entry] = set()
    tried: dict[str, str] = {}  # by source, so that a bad file fails once
    pause_s = _PAUSE_S
    while True:
        time.sleep(pause_s)
        each_round()
        began_s = time.monotonic()
        complete = completeness.among(found := entries(root))
        pause_s = max(_PAUSE_S, _IDLE_SHARE * (time.monotonic() - began_s))
        if complete == looked_at:
            continue
        looked_at = complete
        jobs = [ready for job in jobs_among(found, root, options.join) if (ready := _of_parts(job, complete))]
        prints = {job.source: job.fingerprint(options) for job in jobs}
        new = [job for job in jobs if tried.get(job.source) != prints[job.source] and not store.is_done(job)]
        tried = prints
        summary = run_jobs(new, store, options, workers) if new else Summary([], 0)
        if store.drop_outdated(jobs) or new:
            yield summary


def _of_parts(job: Job, complete: set[Entry]) -> Job | None:
    """With only its complete parts; None while a side has none."""
    received, sent = (tuple(entry for entry in side if entry in complete) for side in (job.received, job.sent))
    ready = bool(received) == bool(job.received) and bool(sent) == bool(job.sent)
    return replace(job, received=received, sent=sent) if ready else None
