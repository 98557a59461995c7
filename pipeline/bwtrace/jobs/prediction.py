"""What probes would see behind a given cross traffic: from the theory, and from each method in the simulator."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from bwtrace.estimators.registry import Methods, named
from bwtrace.jobs.inputs import name_of
from bwtrace.jobs.simulation import run_scenario
from bwtrace.model import response
from bwtrace.model.sample_path import SamplePath
from bwtrace.model.scenario import Cross, Link, Pattern, Probes, Scenario
from bwtrace.model.traffic import captured_traffic
from bwtrace.output.sentences import worded
from bwtrace.passes.paths import TimedPath
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.probing.simulated import RECEIVER, SENDER
from bwtrace.tables.errors import InputError, UsageError
from bwtrace.tables.result import SCHEMA_VERSION
from bwtrace.tables.units import format_rate, parse_rate, parse_share, whole_number
from bwtrace.verdict.comparison import side_by_side

LENGTHS = (2, 10, 100, 1000)

_RATES = np.array([0.25, 0.5, 0.75, 0.9, 1.0, 1.1, 1.25, 1.5, 2.0])  # over the available bandwidth
_OWN_PATTERNS: dict[Pattern, tuple[str, ...]] = {
    "sweep": ("curve-fit", "prc-mt", "moseab", "pathload", "igi", "ptr"),
    "pairs": ("queue-fit", "topp"),
    "two-spacings": ("two-spacing",),
    "pairs-at-capacity": ("spruce",),
    "chirps": ("pathchirp", "delphi"),
    "back-to-back": ("pathrate", "capprobe"),
}


def predict(
    cross_traffic: str | os.PathLike[str], capacity: str | float, *, size: int = 1500, error: str | float = "5%"
) -> dict[str, Any]:
    """Tell what probes would see on a link that carries a capture's traffic, as `predict --json` prints it.

    Args:
        cross_traffic: A capture; all its IP packets count.
        capacity: The link's, in bit/s or as in `100M`.
        size: The probes' size in IP bytes.
        error: The bias that long trains should get below, as a fraction or as in `5%`.

    Raises:
        InputError: The capture cannot be used, or fills the link.
        UsageError: An argument makes no sense.
    """
    file, capacity_bps, wanted = name_of(cross_traffic, "the cross traffic"), parse_rate(capacity), parse_share(error)
    size = whole_number(size, 40, 65535, "the probes' size in bytes")
    if file == "-":
        raise UsageError("the cross traffic is read several times, so it must be a file")
    link = SamplePath(*captured_traffic(file), capacity_bps)
    available = capacity_bps - link.load_bps
    if available < 0.01 * capacity_bps:
        raise InputError(file, f"its {format_rate(link.load_bps)} fill a link of {format_rate(capacity_bps)}")
    rates = available * _RATES
    curves = {length: response.real_curve([link], rates, size, length) for length in LENGTHS}
    return {
        "schema_version": SCHEMA_VERSION,
        "capacity_bps": capacity_bps,
        "cross_traffic_bps": link.load_bps,
        "available_bps": available,
        "size": size,
        "rates_bps": rates.tolist(),
        "fluid_ratios": response.fluid_curve(response.as_fluid([link]), rates).tolist(),
        "curves": [
            {"length": length, "ratios": [None if np.isnan(ratio) else ratio for ratio in ratios.tolist()]}
            for length, ratios in curves.items()
        ],
        "wanted_error": wanted,
        "train_length": response.length_for([link], size, wanted),
        "methods": _methods(Path(file), capacity_bps, size),
    }


def _methods(file: Path, capacity_bps: float, size: int) -> list[dict[str, Any]]:
    """Each method on its own pattern, with the capture played in a loop."""
    rows, link = [], Link(capacity=capacity_bps, queue=10**6, cross=[Cross(kind="replay", file=file)])
    for pattern, names in _OWN_PATTERNS.items():
        path = run_scenario(Scenario(link=[link], probes=Probes(pattern=pattern, size=size)))
        evidence = PathEvidence.of(TimedPath.sent(path.probes(), SENDER, RECEIVER).probes, capacity_bps=capacity_bps)
        truth = path.truth()
        for answer in side_by_side(evidence, Methods(tuple(map(named, names)))):
            if any(why.code == "capacity_given" for why in answer.why):
                continue
            true = truth[f"{answer.metric}_bps"]
            bias = answer.value_bps / true - 1 if answer.value_bps and true else None
            rows.append(
                {"pattern": pattern, "metric": answer.metric, **asdict(worded(answer).headline()), "bias": bias}
            )
    return rows
