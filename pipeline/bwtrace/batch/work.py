"""What a worker does with one job. It reads the inputs and writes nothing."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple, Self

import polars as pl

from bwtrace.batch.emulab.link_trace import analyze_link
from bwtrace.batch.job import Job, Options, hashed
from bwtrace.batch.truth_file import with_simulated_truth
from bwtrace.dataset import part
from bwtrace.jobs.analysis import analyze, faults_of, result_of
from bwtrace.jobs.record import given
from bwtrace.output.answers import ANSWERS, answers_of, storable
from bwtrace.output.report.digest import digest_of
from bwtrace.tables.errors import InputError, NothingSelectedError, UsageError
from bwtrace.tables.result import Result

FAULTS = (Exception, pl.exceptions.PanicException)


class Outcome(NamedTuple):
    content: bytes  # of the job's file in the dataset
    note: part.Note  # that file's, with an empty digest
    warnings: list[str]
    failure: str | None = None
    faults: Mapping[str, str] = {}  # the warnings about users' methods, by a key that is the same in any trace
    is_empty: bool = False

    @classmethod
    def of(cls, answers: pl.DataFrame, note: part.Note, result: Result) -> Self:
        faults = faults_of(result.paths)
        warnings = [words for words in result.warnings if words not in faults.values()]
        return cls(part.encode(answers, note), note._replace(digest={}), warnings, None, faults, answers.is_empty())

    @classmethod
    def of_failure(cls, note: part.Note, cause: str, labelled: Callable[[pl.DataFrame], pl.DataFrame]) -> Self:
        row = ANSWERS.build(source=[note.source], failure=[storable(cause)])
        return cls(part.encode(labelled(row), note), note, [], cause)


def work(job: Job, options: Options) -> Outcome:
    try:
        result, answers = _analyze(job, options)
        result.warnings.extend(options.missing_plugins())
        note = _note(job, options, replace(result, options=given(options.by_name())), answers)
        return Outcome.of(part.with_flows(_labelled(answers, job, options), result.tables["flows"]), note, result)
    except FAULTS as problem:
        return failed(job, options, cause_of_fault(problem, job.source))


def cause_of_fault(problem: BaseException, source: str) -> str:
    if isinstance(problem, InputError):
        return problem.cause if problem.file == source else str(problem)
    if isinstance(problem, UsageError):  # such as a window too short for this trace
        return str(problem)
    return (
        "there is not enough memory for it" if isinstance(problem, MemoryError) else f"a fault in bwtrace: {problem!r}"
    )


def failed(job: Job, options: Options, cause: str) -> Outcome:
    note = part.Note(job.source, None, None, None, options.label, files=job.files())
    return Outcome.of_failure(note, cause, lambda row: _labelled(row, job, options))


def _analyze(job: Job, options: Options) -> tuple[Result, pl.DataFrame]:
    try:
        return analyze_link(job, job.link, options) if job.link else _analyze_plain(job, options)
    except NothingSelectedError as nothing:
        return result_of([], [str(nothing)]), ANSWERS.empty()


def _analyze_plain(job: Job, options: Options) -> tuple[Result, pl.DataFrame]:
    if problem := job.received[0].problem:
        raise InputError(job.source, problem)
    with ExitStack() as stack:
        received, sent = ([stack.enter_context(entry.open()) for entry in side] for side in (job.received, job.sent))
        result = analyze(
            received,
            sent=sent,
            estimators=options.chosen(),
            capacity=options.capacity_bps,
            window=options.window_s,
            src=options.selection.src,
            dst=options.selection.dst,
            port=options.selection.port,
        )
    answers = answers_of(result, job.source)
    return result, with_simulated_truth(answers, job.truth, job.received[0], result.warnings) if job.truth else answers


def _note(job: Job, options: Options, result: Result, answers: pl.DataFrame) -> part.Note:
    began = pl.col("time_ns") - (pl.col("duration_s").fill_null(0) * 1e9).cast(pl.Int64)
    began_ns, ended_ns = answers.select(began.min(), end=pl.max("time_ns")).row(0)
    likeness = hashed([[entry.size for entry in job.received], (ended_ns or 0) - result.date.offset_ns])
    return part.Note(
        job.source,
        job.fingerprint(options),
        ended_ns,
        digest_of(result),
        options.label,
        began_ns,
        job.files(),
        likeness,
    )


def _labelled(answers: pl.DataFrame, job: Job, options: Options) -> pl.DataFrame:
    answers = answers.with_columns(label=pl.lit(options.label, pl.String))
    if not (link := job.link):
        return answers
    return answers.with_columns(experiment=pl.lit(link.experiment), link=pl.lit(link.name), node=pl.lit(link.node))
