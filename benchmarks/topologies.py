"""The papers' paths, as (capacity, available) in Mb/s for each link."""

from typing import Any

Topology = list[tuple[float, float]]

# Kang and Loguinov, Characterizing Tight-Link Bandwidth of Multi-Hop Paths Using Probing Response Curves, table I.
PRC_MT: dict[str, Topology] = {
    "I": [(75, 31.8), (90, 51.6), (90, 42.1), (60, 40.7)],
    "II": [(75, 41.3), (90, 70.7), (90, 46.7), (60, 26.4)],
    "III": [(60, 35.8), (90, 70.7), (90, 23.4), (75, 18.1)],
    "IV": [(60, 21.6), (90, 65.9), (90, 42.1), (75, 36.7)],
    "V": [(60, 50.2), (90, 61.1), (90, 41.9), (75, 50.8)],
    "VI": [(75, 28.9), (90, 37.8), (90, 13.8), (60, 31.2)],
}
# Kang, Liu, Bhati and Loguinov, On Estimating Tight-Link Bandwidth Characteristics over Multi-Hop Paths, table I.
ENVELOPE: dict[str, Topology] = {
    "I": [(5, 1), (100, 50), (100, 40), (1.5, 0.3)],
    "II": [(2, 0.4), (1.5, 0.25), (0.8, 0.4), (1.5, 0.35)],
    "III": [(1.5, 0.3), (100, 50), (100, 40), (5, 1)],
    "IV": [(20, 4), (15, 2.5), (8, 4), (15, 3.5)],
    "V": [(2, 0.4), (0.8, 0.4), (1.5, 0.25), (2, 0.4)],
}


def smooth_links(topology: Topology, delay: str, **cross: Any) -> list[dict[str, Any]]:
    return [
        {
            "capacity": capacity * 1e6,
            "delay": delay,
            "cross": {"kind": "cbr", "rate": (capacity - spare) * 1e6, **cross},
        }
        for capacity, spare in topology
    ]
