"""`compare`: every combination of a scenario's values, through every method, into a dataset with truths."""

import json
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl

from bwtrace.batch.job import Options, hashed
from bwtrace.batch.run import Summary, Workers
from bwtrace.batch.work import FAULTS, Outcome, cause_of_fault
from bwtrace.dataset import folder as dataset
from bwtrace.dataset import part
from bwtrace.estimators.registry import methods_of
from bwtrace.jobs.analysis import result_of
from bwtrace.jobs.record import given
from bwtrace.jobs.simulation import run_scenario
from bwtrace.model.scenario import Scenario
from bwtrace.model.scenario_file import read_keys
from bwtrace.model.scenario_grid import fixed_part, runs
from bwtrace.output.answers import answers_of, storable, with_truth
from bwtrace.output.report.digest import digest_of
from bwtrace.passes.paths import TimedPath
from bwtrace.probing.simulated import RECEIVER, SENDER
from bwtrace.runtime.progress import report
from bwtrace.tables.answer import HEADLINES
from bwtrace.tables.errors import InputError, cause_of
from bwtrace.tables.result import Input


class Trial(NamedTuple):
    """One run of a scenario."""

    source: str
    experiment: str
    settings: str  # as in the dataset
    scenario: Scenario
    file: Input
    family: str  # the same for runs that differ in their swept values alone
    fingerprint: str


def compare(file: str, target: Path, options: Options, workers: Workers) -> Summary:
    trials = _trials(file, options)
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
    with closing(workers.run(partial(_work, options=options), todo, _failed)) as outcomes:
        summary.collect(
            outcomes,
            lambda outcome: dataset.write_part(file_of(outcome.note.source), outcome.content),
            partial(report, "running scenarios"),
        )
    return summary


def _trials(file: str, options: Options) -> list[Trial]:
    keys = read_keys(file)
    grid, experiment = runs(file, keys), storable(Path(file).stem)
    family = hashed([fixed_part(keys), options.fingerprint()])
    named = Input(storable(file), "receiver", "scenario", None)
    return [
        Trial(
            f"{experiment}/{run.name}" if run.name else experiment,
            experiment,
            json.dumps(run.settings),
            scenario := _with_full_paths(run.scenario),
            named,
            family,
            hashed([family, run.settings, _replayed_files(scenario)]),
        )
        for run in grid
    ]


def _with_full_paths(scenario: Scenario) -> Scenario:
    """A cluster's workers run in folders of their own."""
    links = [
        link.model_copy(
            update={"cross": [c.model_copy(update={"file": c.file and c.file.absolute()}) for c in link.cross]}
        )
        for link in scenario.link
    ]
    return scenario.model_copy(update={"link": links})


def _replayed_files(scenario: Scenario) -> list[tuple[int, int]]:
    found = []
    for file in (cross.file for link in scenario.link for cross in link.cross if cross.file):
        try:
            found.append(((status := file.stat()).st_size, status.st_mtime_ns))
        except OSError as problem:
            raise InputError(str(file), cause_of(problem)) from None
    return found


def _own_notes(target: Path, file_of: Callable[[str], Path]) -> dict[str, part.Note]:
    notes = {}
    for file in dataset.parts(target):
        if (note := part.usable_note(file)) and file == file_of(note.source):
            notes[note.source] = note
    return notes


def _work(trial: Trial, options: Options) -> Outcome:
    """Methods that coalescence or a radio breaks run all the same, since how far they miss is the question."""
    try:
        path = run_scenario(trial.scenario)
        result = result_of(
            [TimedPath.sent(path.probes(), SENDER, RECEIVER)],
            options.missing_plugins(),
            methods=methods_of(options.chosen())._replace(sets_aside=False),
            capacity_bps=options.capacity_bps,
        )
        truth = path.truth()
        rates: dict[str, pl.Expr] = {metric: pl.lit(truth[f"{metric}_bps"]) for metric in HEADLINES}
        answers = with_truth(answers_of(result, trial.source), rates, "simulation")
        digest = digest_of(replace(result, inputs=[trial.file], options=given(options.by_name())))
    except FAULTS as problem:
        return _failed(trial, cause_of_fault(problem, trial.source))
    note = part.Note(trial.source, trial.fingerprint, answers["time_ns"][0], digest, likeness=trial.family)
    return Outcome.of(_labelled(answers, trial), note, result.warnings)


def _failed(trial: Trial, cause: str) -> Outcome:
    return Outcome.of_failure(part.Note(trial.source, None, None, None), cause, lambda row: _labelled(row, trial))


def _labelled(answers: pl.DataFrame, trial: Trial) -> pl.DataFrame:
    return answers.with_columns(experiment=pl.lit(trial.experiment), settings=pl.lit(trial.settings))
