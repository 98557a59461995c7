"""What a worker does with one job. It reads the inputs and writes nothing."""

from contextlib import ExitStack
from typing import NamedTuple

import polars as pl

from bwtrace.batch.emulab.link_trace import analyze_link
from bwtrace.batch.job import Job, Options
from bwtrace.dataset import part
from bwtrace.jobs.analysis import analyze
from bwtrace.output.answers import ANSWERS, answers_of, storable
from bwtrace.output.report.digest import digest_of
from bwtrace.tables.errors import InputError, UsageError
from bwtrace.tables.result import Result


class Outcome(NamedTuple):
    content: bytes  # of the job's file in the dataset
    warnings: list[str]
    failure: str | None = None


def work(job: Job, options: Options) -> Outcome:
    try:
        result, answers = analyze_link(job, job.link, options) if job.link else _analyze_plain(job, options)
        note = part.Note(
            job.source, job.fingerprint(options), answers.select(pl.max("time_ns")).item(), digest_of(result)
        )
        return Outcome(part.encode(_labelled(answers, job), note), result.warnings)
    except InputError as problem:
        return failed(job, problem.cause if problem.file == job.source else str(problem))
    except UsageError as problem:  # such as a window too short for this trace
        return failed(job, str(problem))
    except MemoryError:
        return failed(job, "there is not enough memory to analyse it")
    except (Exception, pl.exceptions.PanicException) as problem:
        return failed(job, f"a fault in bwtrace: {problem!r}")


def failed(job: Job, cause: str) -> Outcome:
    row = ANSWERS.build(source=[job.source], failure=[storable(cause)])
    return Outcome(part.encode(_labelled(row, job), part.Note(job.source, None, None, None)), [], cause)


def _analyze_plain(job: Job, options: Options) -> tuple[Result, pl.DataFrame]:
    if problem := job.received[0].problem:
        raise InputError(job.source, problem)
    with ExitStack() as stack:
        received, sent = ([stack.enter_context(entry.open()) for entry in side] for side in (job.received, job.sent))
        result = analyze(
            received, sent=sent, estimators=options.estimators, capacity=options.capacity_bps, window=options.window_s
        )
    return result, answers_of(result, job.source)


def _labelled(answers: pl.DataFrame, job: Job) -> pl.DataFrame:
    if not (link := job.link):
        return answers
    return answers.with_columns(experiment=pl.lit(link.experiment), link=pl.lit(link.name), node=pl.lit(link.node))
