"""`batch`, and its dataset, for a program."""

import os
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import cloudpickle
import polars as pl

from bwtrace.batch.run import parse_options, run_batch
from bwtrace.dataset import contents
from bwtrace.estimators.registry import Chosen
from bwtrace.jobs.inputs import name_of
from bwtrace.jobs.steps import warn_caller
from bwtrace.tables.errors import UsageError
from bwtrace.tables.units import whole_number


def analyze_folder(
    folder: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    estimators: Chosen | None = (),
    capacity: str | float | None = None,
    window: str | float | None = None,
    src: str | None = None,
    dst: str | None = None,
    port: int | None = None,
    label: str | None = None,
    join: bool = False,
    probes: str | int | Iterable[str | int] = (),
    overhead: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> pl.DataFrame:
    """Analyse every trace under a folder, as `bwtrace batch` does, and return their rows of the dataset.

    The keywords are the command's options. A trace that fails gives a row with its `failure`, and a `UserWarning`.

    Args:
        folder: Of captures, logs, archives or Emulab's experiments.
        out: The dataset to make or update; without it nothing is kept. With an `Estimator` of your own, every trace
            is analysed again, since its code may have changed.

    Raises:
        InputError: The folder holds no trace, or the dataset cannot be written.
        UsageError: An argument makes no sense.
    """
    options = parse_options(
        estimators=estimators, capacity=capacity, window=window, src=src, dst=dst, port=port, label=label, join=join,
        probes=probes, overhead=overhead,
    )  # fmt: skip
    for method in options.own:
        try:
            cloudpickle.dumps(method)
        except Exception as problem:
            raise UsageError(f"{method.name} cannot be sent to the workers: {problem}") from None
    if not isinstance(scheduler, str | None):
        raise UsageError(f"the scheduler is an address, not {type(scheduler).__name__}")
    workers = None if jobs is None else whole_number(jobs, 1, 10_000, "the number of jobs")
    with ExitStack() as stack:
        target = (
            name_of(out, "the dataset")
            if out is not None
            else f"{stack.enter_context(tempfile.TemporaryDirectory())}/set"
        )
        summary = run_batch(
            Path(name_of(folder, "the folder")), Path(target), options, workers=workers, scheduler=scheduler
        )
        answers = contents.answers_in(summary.files)
    warn_caller([*sorted(summary.warnings), *(f"{name}: {cause}" for name, cause in sorted(summary.failures.items()))])
    return answers


def read_dataset(folder: str | os.PathLike[str]) -> pl.DataFrame:
    """Every answer in a dataset, or in a folder that `analyze --out` wrote, in order of source and time.

    Raises:
        InputError: The folder is neither, or has a damaged file.
        UsageError: The argument is no path.
    """
    return contents.answers(Path(name_of(folder, "a dataset")))
