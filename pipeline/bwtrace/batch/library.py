"""`batch`, `compare` and their dataset, for a program."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from bwtrace.batch.comparing.run import run_trials
from bwtrace.batch.comparing.trials import trials_of
from bwtrace.batch.run import Workers, parse_options, run_batch
from bwtrace.dataset import contents
from bwtrace.estimators.registry import Chosen
from bwtrace.jobs.inputs import name_of
from bwtrace.jobs.steps import warn_caller
from bwtrace.model.scenario_file import read_keys
from bwtrace.output.comparing.comparison import Comparison
from bwtrace.probing.users import Search
from bwtrace.tables.errors import InputError, UsageError
from bwtrace.tables.units import whole_number

_UNNAMED = "scenario"  # what a dict's runs are called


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
    workers = _workers(jobs, scheduler)
    with _dataset(out) as target:
        summary = run_batch(
            Path(name_of(folder, "the folder")), target, options, workers=workers.count, scheduler=scheduler
        )
        answers = contents.answers_in(summary.files)
    warn_caller([*summary.warnings, *summary.causes()])
    return answers


def compare(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    estimators: Chosen | None = (),
    searches: Search | Iterable[Search] = (),
    capacity: str | float | None = None,
    window: str | float | None = None,
    any_probes: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Comparison:
    """Simulate every combination of a scenario's values, as `bwtrace compare` does, and hold methods against the truth.

    The keywords are the command's options. A run that fails gives a row with its `failure`, and a `UserWarning`.

    Args:
        scenario: A TOML file in which any value may be a list, or a dict with the same keys.
        out: The dataset to make or update; without it nothing is kept. With a method or search of your own, every run
            is made again, since its code may have changed.
        searches: Your own, which the scenario may name.

    Raises:
        InputError: The file cannot be used, or the dataset cannot be written.
        UsageError: The dict is no scenario, or an argument makes no sense.
    """
    options = parse_options(
        estimators=estimators, searches=searches, capacity=capacity, window=window, any_probes=any_probes
    )
    file = _UNNAMED if isinstance(scenario, Mapping) else name_of(scenario, "a scenario that is no dict")
    keys, workers = scenario if isinstance(scenario, Mapping) else read_keys(file), _workers(jobs, scheduler)
    try:
        trials = trials_of(file, keys, options)
    except InputError as problem:
        raise UsageError(problem.cause) if keys is scenario and problem.file == file else problem from None
    with _dataset(out) as target:
        summary = run_trials(file, trials, target, options, workers)
        answers = contents.answers_in(summary.files)
    warn_caller([*summary.warnings, *summary.causes(together=True)])
    return Comparison(answers)


def _workers(jobs: int | None, scheduler: str | None) -> Workers:
    if not isinstance(scheduler, str | None):
        raise UsageError(f"the scheduler is an address, not {type(scheduler).__name__}")
    return Workers(None if jobs is None else whole_number(jobs, 1, 10_000, "the number of jobs"), scheduler)


@contextmanager
def _dataset(out: str | os.PathLike[str] | None) -> Iterator[Path]:
    if out is not None:
        yield Path(name_of(out, "the dataset"))
    else:
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder, "set")


def read_dataset(folder: str | os.PathLike[str]) -> pl.DataFrame:
    """Every answer in a dataset, or in a folder that `analyze --out` wrote, in order of source and time.

    Raises:
        InputError: The folder is neither, or has a damaged file.
        UsageError: The argument is no path.
    """
    return contents.answers(Path(name_of(folder, "a dataset")))
