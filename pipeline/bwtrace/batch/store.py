"""One folder's results in a dataset: which are done, which a new result replaces, and which stay."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from bwtrace.batch.finding.entries import uncompressed
from bwtrace.batch.job import Job, Options
from bwtrace.batch.work import Outcome
from bwtrace.dataset import folder as dataset
from bwtrace.dataset import part
from bwtrace.tables.units import DATES_FROM_S
from bwtrace.timing.selection import EVERYTHING


class Store:
    def __init__(self, target: Path, folder: Path, options: Options) -> None:
        dataset.prepare(target)
        self.target, self._options, self._writer = target, options, str(folder.resolve())
        if options.label and (wanted := options.selection) != EVERYTHING:  # one of several views of the same files
            self._writer += json.dumps([wanted.src, wanted.dst, wanted.port])
        self._notes: dict[Path, tuple[tuple[int, int] | None, part.Note | None]] = {}  # each with its file's `_version`

    def file_of(self, source: str) -> Path:
        return self.target / dataset.part_name(self._writer, source)

    def is_done(self, job: Job) -> bool:
        note = self._note(self.file_of(job.source))
        return note is not None and note.fingerprint == job.fingerprint(self._options)

    def has(self, job: Job) -> bool:
        """Whether any result or failure of its name is stored, and sound."""
        return self._note(self.file_of(job.source)) is not None

    def versions(self) -> object:
        """Changes with the dataset."""
        return [(file, _version(file)) for file in dataset.parts(self.target)]

    def put(self, outcome: Outcome) -> None:
        file = self.file_of(outcome.note.source)
        try:
            if (old := self._note(file)) and _is_another_measurement(old, outcome.note):
                with suppress(FileNotFoundError):  # another run was first
                    file.replace(self._earlier(old))
            dataset.write_part(file, outcome.content)
            self._earlier(outcome.note).unlink(missing_ok=True)
        except OSError as problem:
            raise dataset.unwritable(self.target, problem) from None
        self._notes[file] = _version(file), outcome.note

    def drop_outdated(self, jobs: Iterable[Job]) -> bool:
        """A result outlives its trace. A failure does not, nor the result of a file that now counts in another trace.

        That is a pair's sender, a part of a joined capture, or a file that was compressed. Tells if any was dropped.
        """
        jobs = list(jobs)
        current = {self.file_of(job.source) for job in jobs}
        names = {str(entry.name) for job in jobs if self.is_done(job) for entry in job.received + job.sent}
        counted = names | set(map(uncompressed, names))
        outdated = [
            file
            for file in set(dataset.parts(self.target)) - current
            if (note := self._note(file))
            and file == self.file_of(note.source)
            and (note.digest is None or note.source in counted)
        ]
        for file in outdated:
            file.unlink(missing_ok=True)
            del self._notes[file]
        return bool(outdated)

    def _earlier(self, note: part.Note) -> Path:
        """Where a result goes when its trace's name is used again."""
        return self.file_of(f"{note.source}\0{note.time_ns}")

    def _note(self, file: Path) -> part.Note | None:
        version, (known, note) = _version(file), self._notes.get(file, (None, None))
        if note is None or version != known:
            note = part.usable_note(file)
            self._notes[file] = version, note
        return note


def _version(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _is_another_measurement(old: part.Note, new: part.Note) -> bool:
    """Whether a name now holds a trace of another time, and not the same one grown, copied or analysed otherwise."""
    if old.time_ns is None or old.files == new.files:
        return False
    if new.time_ns is None or new.began_ns is None:
        return True
    if old.time_ns < DATES_FROM_S * 10**9 or old.likeness == new.likeness:  # the first had been given no date
        return False
    return old.time_ns < new.began_ns or new.time_ns < (old.began_ns or old.time_ns)
