"""Runs the trials that are not done yet, and stores each as it ends."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from bwtrace.batch.comparing.trials import Trial
from bwtrace.batch.comparing.work import failed, work
from bwtrace.batch.job import Options
from bwtrace.batch.run import Summary, Workers
from bwtrace.dataset import folder as dataset
from bwtrace.dataset import part
from bwtrace.runtime.progress import report


def run_trials(file: str, trials: list[Trial], target: Path, options: Options, workers: Workers) -> Summary:
    dataset.prepare(target)

    def file_of(source: str) -> Path:
        return target / dataset.part_name(str(Path(file).resolve()), source)

    notes = _own_notes(target, file_of)
    todo = [t for t in trials if t.source not in notes or notes[t.source].fingerprint != t.fingerprint]
    summary = Summary([file_of(trial.source) for trial in trials], unchanged=len(trials) - len(todo))
    # Runs of other swept values stay. Those of another scenario, or with other options, would blur the comparison.
    for source, note in notes.items():
        if note.likeness != trials[0].family or note.digest is None:
            file_of(source).unlink(missing_ok=True)
    with closing(workers.run(partial(work, options=options), todo, failed)) as outcomes:
        summary.collect(
            outcomes,
            lambda outcome: dataset.write_part(file_of(outcome.note.source), outcome.content),
            partial(report, "running scenarios"),
        )
    return summary


def _own_notes(target: Path, file_of: Callable[[str], Path]) -> dict[str, part.Note]:
    notes = {}
    for file in dataset.parts(target):
        if (note := part.usable_note(file)) and file == file_of(note.source):
            notes[note.source] = note
    return notes
