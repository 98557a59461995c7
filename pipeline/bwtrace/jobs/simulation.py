"""Runs a scenario: sends its pattern, or lets its search probe, through the simulated path."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from bwtrace.estimators.users.faults import warnings_of
from bwtrace.jobs.inputs import name_of
from bwtrace.jobs.steps import warn_caller
from bwtrace.model.scenario import Parameter, Scenario
from bwtrace.model.scenario_file import read_scenario, scenario_of
from bwtrace.output.sentences import worded
from bwtrace.passes.paths import TimedPath
from bwtrace.probing.patterns import PATTERNS, Plan
from bwtrace.probing.registry import Searcher, callers_own, named
from bwtrace.probing.simulated import RECEIVER, SENDER, SimulatedPath
from bwtrace.probing.users import Search
from bwtrace.tables.errors import InputError, UsageError
from bwtrace.tables.units import format_rate

_ROUNDS = 20
_SHORT_PATTERNS = {
    "pairs": "estimate",
    "two-spacings": "estimate",
    "chirps": "estimate",
    "pairs-at-capacity": "given_capacity",
    "back-to-back": "capacity",
}


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What `simulate` returns."""

    probes: pl.DataFrame  # the `probes` table
    truth: dict[str, Any]  # as in `truth.json`: `available_bps`, `capacity_bps`, `tight_capacity_bps` and more

    def __repr__(self) -> str:
        rates = (format_rate(self.truth[name]) for name in ("available_bps", "tight_capacity_bps"))
        return f"<Simulation of {self.probes.height:,} probes, with {' of '.join(rates)} available>"


def simulate(
    scenario: str | os.PathLike[str] | Mapping[str, Any], *, searches: Search | Iterable[Search] = ()
) -> Simulation:
    """Send probes over a simulated path.

    Args:
        scenario: A TOML file, or a dict with the same keys.
        searches: Your own, of which the scenario may name one.

    Raises:
        InputError: The file, or a capture that it names, cannot be used.
        UsageError: The dict is no scenario, or asks for too much.
    """
    own = callers_own(searches)
    if isinstance(scenario, Mapping):
        path = run_scenario(scenario_of(scenario, Path()), own)
    else:
        path = run_file(file := name_of(scenario, "a scenario that is no dict"), read_scenario(file), own)
    warn_caller(list(warnings_of(worded(answer) for each in path.rounds for answer in each.answers).values()))
    probes = TimedPath.sent(path.probes(), SENDER, RECEIVER).probes.whole()
    return Simulation(probes, json.loads(json.dumps(truth_file(path))))


def run_file(file: str, scenario: Scenario, searches: tuple[Search, ...] = ()) -> SimulatedPath:
    try:
        return run_scenario(scenario, searches)
    except UsageError as problem:
        raise InputError(file, str(problem)) from None


def run_scenario(scenario: Scenario, searches: tuple[Search, ...] = ()) -> SimulatedPath:
    search, parameters = search_of(scenario, searches)
    path, keys = SimulatedPath(scenario), scenario.probes
    if search is None:
        plan = Plan(
            keys, path.capacity_bps, path.max_rate_bps, len(scenario.link), np.random.default_rng([scenario.seed, 1])
        )
        path.send_all(PATTERNS[keys.pattern](plan))
    elif keys.every:
        measure = search.rounds(path, parameters)
        for _ in range(keys.repeats or _ROUNDS):
            path.await_round()
            path.finish_round(measure(path.rounds[-1].available_bps if path.rounds else None))
    else:
        path.finish_round(search.run(path, **parameters))
    if not path.probe_count:
        raise UsageError(f"the search {keys.search} sent no probe; it {worded(path.found[0]).reason or 'ended'}")
    return path


def search_of(scenario: Scenario, searches: tuple[Search, ...]) -> tuple[Searcher | None, dict[str, Parameter]]:
    """The scenario's search, if it has one, and its parameters."""
    if scenario.probes.search is None:
        return None, {}
    try:
        search = named(scenario.probes.search, searches)
        return search, search.checked(scenario.probes.parameters)
    except UsageError as problem:
        raise UsageError(f"probes: {problem}") from None


def truth_file(path: SimulatedPath) -> dict[str, Any]:
    """The content of `truth.json`."""
    scenario, probes, truth = path.scenario, path.probes(), path.truth()
    tight = scenario.link[int(np.argmin([link["available_bps"] for link in truth["links"]]))]
    card = scenario.receiver.coalescence
    content = {
        "args": ["receiver.pcap", "--sent", "sender.pcap"],
        "src": SENDER,
        "pattern": scenario.probes.search or scenario.probes.pattern,
        "expect": _expect(scenario, truth["available_bps"]),
        "cross_traffic": "+".join(dict.fromkeys(cross.kind for cross in tight.cross)) or "none",
        **truth,
        "sent": probes.height,
        "received": probes["recv_ns"].count(),
        "cost": path.cost(),
        "receiver_interrupt_delay_s": card.delay if card else 0,
        "receiver_skew_ppm": scenario.receiver.skew_ppm,
    }
    if content["expect"] == "series":
        offset_ns = round(scenario.receiver.offset_s * 1e9)
        first, last = ((probes["send_ns"][at] + offset_ns) // 10**9 for at in (0, -1))
        content["available_by_second"] = [
            [second, round(path.available_in(second, second + 1))] for second in range(first, last)
        ]
    if scenario.probes.search:
        seconds = (probes["send_ns"][-1] - probes["send_ns"][0]) / 1e9
        content["search"] = {
            "bytes": probes["size"].cast(int).sum(),
            "duration_s": seconds,
            "estimates": [asdict(worded(answer)) for answer in path.found],
        }
    return content


def _expect(scenario: Scenario, available_bps: float) -> str:
    """What these probes can tell on this path."""
    probes = scenario.probes
    if any(cross.change for link in scenario.link for cross in link.cross):
        return "series"
    if probes.pattern in _SHORT_PATTERNS:
        simple = sum(bool(link.cross) for link in scenario.link) <= 1 and not scenario.receiver.coalescence
        return _SHORT_PATTERNS[probes.pattern] if simple and not probes.rates else "honest"
    if probes.rates and max(probes.rates) < available_bps:
        return "lower_bound"
    bracketed = not probes.rates or probes.pattern == "envelope" or min(probes.rates) < available_bps
    return "estimate" if bracketed and probes.pattern != "pathneck" else "honest"
