"""What probes would see on a path with given cross traffic: from the theory, and from each method in the simulator."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from bwtrace.estimators.registry import Methods, named
from bwtrace.jobs.inputs import name_of
from bwtrace.jobs.looped_traffic import write_turned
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

_MOST_LINKS = 60  # as in a scenario
_LEAST_SPARE = 0.01  # of a link's capacity; with less, its queue hardly ever empties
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
    cross_traffic: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    capacity: str | float | Sequence[str | float],
    *,
    size: int = 1500,
    error: str | float = "5%",
) -> dict[str, Any]:
    """Tell what probes would see on links that carry the traffic of captures, as `predict --json` prints it.

    Args:
        cross_traffic: A capture, or a list with one for each link of a path, from the sender on. All IP packets count.
        capacity: The link's, in bit/s or as in `100M`, or a list with one for each capture.
        size: The probes' size in IP bytes.
        error: The bias that long trains should get below, as a fraction or as in `5%`.

    Raises:
        InputError: A capture cannot be used, or fills its link.
        UsageError: An argument makes no sense.
    """
    files = [name_of(file, "the cross traffic") for file in _listed(cross_traffic)]
    capacities, wanted = [parse_rate(rate) for rate in _listed(capacity)], parse_share(error)
    size = whole_number(size, 40, 65535, "the probes' size in bytes")
    path = _path(files, capacities)
    links = response.as_fluid(path)
    tight = response.tight_link(links)
    rates = tight.available_bps * _RATES
    curves = {length: response.real_curve(path, rates, size, length) for length in LENGTHS}
    with tempfile.TemporaryDirectory() as folder:
        methods = _methods(_out_of_step(files, Path(folder)), capacities, tight.capacity_bps, size)
    return {
        "schema_version": SCHEMA_VERSION,
        "capacity_bps": min(capacities),
        "tight_capacity_bps": tight.capacity_bps,
        "cross_traffic_bps": tight.load_bps,
        "available_bps": tight.available_bps,
        "tight_link": links.index(tight) + 1,
        "links": [
            {
                "file": file,
                "capacity_bps": link.capacity_bps,
                "cross_traffic_bps": link.load_bps,
                "available_bps": link.available_bps,
            }
            for file, link in zip(files, links, strict=True)
        ],
        "size": size,
        "rates_bps": rates.tolist(),
        "fluid_ratios": response.fluid_curve(links, rates).tolist(),
        "tight_link_ratios": response.single_hop_curve(links, rates).tolist(),
        "curves": [
            {"length": length, "ratios": [None if np.isnan(ratio) else ratio for ratio in ratios.tolist()]}
            for length, ratios in curves.items()
        ],
        "wanted_error": wanted,
        "train_length": response.length_for(path, size, wanted),
        "methods": methods,
    }


def _listed(given: Any) -> list[Any]:
    is_several = isinstance(given, Sequence) and not isinstance(given, str | bytes | bytearray)
    return list(given) if is_several or getattr(given, "ndim", 0) == 1 else [given]


def _path(files: list[str], capacities: list[float]) -> list[SamplePath]:
    if not 1 <= len(files) <= _MOST_LINKS:
        raise UsageError(f"name a capture for each link, from 1 to {_MOST_LINKS} of them, not {len(files)}")
    if len(files) != len(capacities):
        unmatched = (
            f"{files[len(capacities)]} has no capacity"
            if len(files) > len(capacities)
            else f"the capacity of {format_rate(capacities[len(files)])} has no capture"
        )
        raise UsageError(f"{unmatched}; give one capture and one capacity for each link, in the same order")
    if "-" in files:
        raise UsageError("the cross traffic is read several times, so it must be a file")
    path = []
    for number, (file, capacity_bps) in enumerate(zip(files, capacities, strict=True), 1):
        path.append(link := SamplePath(*captured_traffic(file), capacity_bps))
        if capacity_bps - link.load_bps < _LEAST_SPARE * capacity_bps:
            which = f" (link {number} of {len(files)})" * (len(files) > 1)
            raise InputError(
                file, f"its {format_rate(link.load_bps)} fill a link of {format_rate(capacity_bps)}{which}"
            )
    return path


def _out_of_step(files: list[str], folder: Path) -> list[Path]:
    """The captures to replay. One that is named for several links begins at another packet on each."""
    same, captures = [os.path.realpath(file) for file in files], list(map(Path, files))
    for k, file in enumerate(files):
        if earlier := same[:k].count(same[k]):
            times_s, sizes = captured_traffic(file)
            gaps_s = np.diff(times_s, prepend=-times_s[-1] / (len(times_s) - 1))
            captures[k] = folder / f"link-{k + 1}.pcap"
            write_turned(gaps_s, sizes, len(sizes) * earlier // same.count(same[k]), captures[k])
    return captures


def _methods(files: list[Path], capacities: list[float], tight_bps: float, size: int) -> list[dict[str, Any]]:
    """Each method on its own pattern, with the captures played in a loop. Those that must be told a capacity get the
    tight link's.
    """
    rows = []
    links = [
        Link(capacity=capacity_bps, queue=10**6, cross=[Cross(kind="replay", file=file)])
        for file, capacity_bps in zip(files, capacities, strict=True)
    ]
    for pattern, names in _OWN_PATTERNS.items():
        rates = [tight_bps] if pattern == "pairs-at-capacity" else None
        path = run_scenario(Scenario(link=links, probes=Probes(pattern=pattern, size=size, rates=rates)))
        evidence = PathEvidence.of(TimedPath.sent(path.probes(), SENDER, RECEIVER).probes, capacity_bps=tight_bps)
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
