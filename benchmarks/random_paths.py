"""Random scenarios: 1 Mb/s to 10 Gb/s, one to six hops, 10-90% load, every kind of traffic and pattern."""

from typing import Any

import numpy as np

from bwtrace.model.scenario import Scenario

PATTERNS = ["sweep"] * 4 + ["stream"] * 2
PATTERNS += ["pairs", "two-spacings", "back-to-back", "pairs-at-capacity", "chirps", "envelope"]


def random_scenario(seed: int) -> Scenario:
    rng = np.random.default_rng([seed, 2])
    narrow, hops = 10 ** rng.uniform(6, 10), rng.integers(1, 7)
    factors = np.minimum(rng.choice([1, 1.25, 1.5, 2, 2.5, 4, 10], hops), 1e10 / narrow)
    factors[rng.integers(hops)] = 1
    links = [_link(narrow * factor, rng) for factor in factors]
    probes: dict[str, Any] = {"pattern": str(rng.choice(PATTERNS))}
    if probes["pattern"] == "sweep":
        probes |= {"length": int(rng.choice([60, 120, 200, 400])), "repeats": int(rng.integers(3, 7))}
    receiver: dict[str, Any] = {"skew_ppm": rng.uniform(-100, 100), "offset_s": rng.uniform(-5, 5)}
    if rng.random() < 0.15:  # a card that gathers up to a few packets
        receiver["coalescence"] = {"delay": min(rng.uniform(0.5, 6) * 12_000 / narrow, 1e-3)}
    return Scenario.model_validate({"seed": seed, "link": links, "probes": probes, "receiver": receiver})


def _link(capacity: float, rng: np.random.Generator) -> dict[str, Any]:
    cross = {
        "kind": str(rng.choice(["cbr", "poisson", "pareto"])),
        "rate": capacity * rng.uniform(0.1, 0.9),
        "sizes": "mix" if rng.random() < 0.4 else [1500],
    }
    return {"capacity": capacity, "queue": int(rng.choice([100, 300, 1000, 1000])), "cross": cross}
