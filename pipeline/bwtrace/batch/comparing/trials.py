"""The runs that a scenario stands for, each checked, and what tells whether one is done already."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bwtrace.batch.job import Options, hashed
from bwtrace.jobs.simulation import search_of
from bwtrace.model.scenario import Scenario
from bwtrace.model.scenario_grid import fixed_part, runs
from bwtrace.output.answers import storable
from bwtrace.tables.errors import InputError, UsageError, cause_of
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


def trials_of(file: str, keys: Mapping[str, Any], options: Options) -> list[Trial]:
    grid, experiment = runs(file, dict(keys)), storable(Path(file).stem)
    try:
        for run in {run.scenario.probes.model_dump_json(): run for run in grid}.values():
            search_of(run.scenario, options.searches)
    except UsageError as problem:
        raise InputError(file, str(problem)) from None
    family = hashed([fixed_part(dict(keys)), options.fingerprint()])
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
