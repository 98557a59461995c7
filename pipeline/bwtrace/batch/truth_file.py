"""The truth of a simulated trace, from the `truth.json` beside it."""

import json
from pathlib import PurePosixPath
from typing import Annotated

import numpy as np
import polars as pl
from pydantic import BaseModel, Field

from bwtrace.batch.finding.entries import Entry, uncompressed
from bwtrace.output.answers import WHOLE_TRACE, with_truth
from bwtrace.tables.errors import InputError

NAME = "truth.json"

_LONGEST = 1 << 24
_Rate = Annotated[float, Field(ge=0, le=1e15)]


class _Truth(BaseModel):
    args: list[str] = Field(min_length=1)  # for `analyze`; the first is the trace
    src: str | None = None
    available_bps: _Rate | None = None
    capacity_bps: _Rate | None = None
    tight_capacity_bps: _Rate | None = None
    available_by_second: list[tuple[float, _Rate]] = []


def with_simulated_truth(answers: pl.DataFrame, file: Entry, trace: Entry, warnings: list[str]) -> pl.DataFrame:
    """A file that is about another trace, or is not of this kind, changes nothing."""
    try:
        with file.open() as stream:
            keys = json.loads(stream.read(_LONGEST))
        if not isinstance(keys, dict) or "args" not in keys:
            return answers
        truth = _Truth.model_validate(keys)
    except (InputError, ValueError, RecursionError) as problem:
        cause = problem.cause if isinstance(problem, InputError) else "is damaged, or is not as `simulate` writes it"
        warnings.append(f"{file.name}: {cause}, so {trace.name} has no truth")
        return answers
    if uncompressed(PurePosixPath(truth.args[0]).name) != uncompressed(trace.name.name):
        return answers
    is_path = pl.col("path") == 0 if truth.src is None else pl.col("src") == truth.src
    rates = {
        "available": pl.when(WHOLE_TRACE).then(truth.available_bps).otherwise(_in_windows(answers, truth)),
        "capacity": pl.lit(truth.capacity_bps),
        "tight_capacity": pl.lit(truth.tight_capacity_bps),
    }
    return with_truth(answers, {metric: pl.when(is_path).then(rate) for metric, rate in rates.items()}, NAME)


def _in_windows(answers: pl.DataFrame, truth: _Truth) -> pl.Series:
    """The mean of the seconds that each window covers."""
    if not truth.available_by_second:
        return pl.Series(dtype=pl.Float64).clear(answers.height)
    seconds, rates = np.array(sorted(truth.available_by_second)).T
    edges = np.append(seconds, seconds[-1] + 1)
    sums = np.append(0, np.cumsum(rates * np.diff(edges)))
    start, end = (answers[name].to_numpy().clip(edges[0], edges[-1]) for name in ("start_s", "end_s"))
    means = (np.interp(end, edges, sums) - np.interp(start, edges, sums)) / np.where(end > start, end - start, np.nan)
    return pl.Series(means, nan_to_null=True)
