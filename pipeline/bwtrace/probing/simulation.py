"""Runs a scenario: sends its pattern, or lets its search probe, through the simulated path."""

import numpy as np

from bwtrace.model.scenario import Scenario
from bwtrace.probing.patterns import PATTERNS, Plan
from bwtrace.probing.simulated import SimulatedPath


def run_scenario(scenario: Scenario) -> SimulatedPath:
    path = SimulatedPath(scenario)
    rng = np.random.default_rng([scenario.seed, 1])
    plan = Plan(scenario.probes, path.capacity_bps, path.max_rate_bps, len(scenario.link), rng)
    path.send_all(PATTERNS[scenario.probes.pattern](plan))
    return path
