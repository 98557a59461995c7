"""Random scenarios, with every kind of traffic and pattern: chains of FIFO links, and paths with another kind."""

from typing import Any

import numpy as np

from bwtrace.model.scenario import Scenario

PATTERNS = ["sweep"] * 4 + ["stream"] * 2
PATTERNS += ["pairs", "two-spacings", "back-to-back", "pairs-at-capacity", "chirps", "envelope"]


KINDS = (
    ["fifo"] * 8 + ["shaper"] * 3 + ["policer", "fair"] * 2 + ["codel", "slotted", "aggregating", "parallel", "tick"]
)
_RADIOS = ("slotted", "aggregating")


def kind_of(seed: int) -> str:
    return str(np.random.default_rng([seed, 3]).choice(KINDS))


def any_scenario(seed: int) -> Scenario:
    return random_scenario(seed) if kind_of(seed) == "fifo" else access_scenario(seed, kind_of(seed))


def access_scenario(seed: int, kind: str) -> Scenario:
    """A line of this kind, idle or up to 80% busy, and up to two faster links that have more than all of it spare."""
    rng = np.random.default_rng([seed, 4])
    capacity = 10 ** (rng.uniform(7, 8.5) if kind in _RADIOS else rng.uniform(6, 9))
    line = _link(capacity, rng, most_load=0.8) | _keys_of(kind, capacity, rng)
    line["cross"] = [] if rng.random() < 0.25 else line["cross"] | {"sources": int(rng.choice([1, 2, 4, 16]))}
    links = [_link(capacity * rng.choice([4, 10, 20]), rng, most_load=0.45) for _ in range(rng.integers(3))]
    links.insert(rng.integers(len(links) + 1), line)
    probes, fastest = _probes(rng), rng.uniform(1.2, 2) * capacity
    if steps := {"sweep": 20, "stream": 8}.get(probes["pattern"]):
        probes["rates"] = list(np.linspace(fastest / steps, fastest, steps))
    return Scenario.model_validate(
        {"seed": seed, "link": links, "probes": probes, "receiver": _receiver(capacity, rng)}
    )


def _keys_of(kind: str, capacity: float, rng: np.random.Generator) -> dict[str, Any]:
    match kind:
        case "shaper" | "policer":
            return {"kind": kind, "burst": int(10 ** rng.uniform(4, 5.7))}
        case "parallel":
            return {"kind": kind, "lanes": int(rng.choice([2, 4]))}
        case "aggregating":
            return {"kind": kind, "batch": int(rng.choice([16, 32, 64]))}
        case "tick":
            return {"tick": float(rng.choice([1e-4, 1e-3]))}
    return {"kind": kind}


def random_scenario(seed: int) -> Scenario:
    """One to six FIFO links of 1 Mb/s to 10 Gb/s, each 10-90% busy."""
    rng = np.random.default_rng([seed, 2])
    narrow, hops = 10 ** rng.uniform(6, 10), rng.integers(1, 7)
    factors = np.minimum(rng.choice([1, 1.25, 1.5, 2, 2.5, 4, 10], hops), 1e10 / narrow)
    factors[rng.integers(hops)] = 1
    links = [_link(narrow * factor, rng) for factor in factors]
    probes = _probes(rng)
    return Scenario.model_validate({"seed": seed, "link": links, "probes": probes, "receiver": _receiver(narrow, rng)})


def _probes(rng: np.random.Generator) -> dict[str, Any]:
    probes: dict[str, Any] = {"pattern": str(rng.choice(PATTERNS))}
    if probes["pattern"] == "sweep":
        probes |= {"length": int(rng.choice([60, 120, 200, 400])), "repeats": int(rng.integers(3, 7))}
    return probes


def _receiver(narrow: float, rng: np.random.Generator) -> dict[str, Any]:
    receiver: dict[str, Any] = {"skew_ppm": rng.uniform(-100, 100), "offset_s": rng.uniform(-5, 5)}
    if rng.random() < 0.15:  # a card that gathers up to a few packets
        receiver["coalescence"] = {"delay": min(rng.uniform(0.5, 6) * 12_000 / narrow, 1e-3)}
    return receiver


def _link(capacity: float, rng: np.random.Generator, most_load: float = 0.9) -> dict[str, Any]:
    cross = {
        "kind": str(rng.choice(["cbr", "poisson", "pareto"])),
        "rate": capacity * rng.uniform(0.1, most_load),
        "sizes": "mix" if rng.random() < 0.4 else [1500],
    }
    return {"capacity": capacity, "queue": int(rng.choice([100, 300, 1000, 1000])), "cross": cross}
