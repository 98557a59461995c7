"""The main experiment of each of the five papers, beside the figure that it printed: `papers [NAME...]`."""

import sys
import tempfile
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

from benchmarks import tcp_traffic, topologies
from benchmarks.report import error, evidence_of, on_all_cores, print_markdown, simulate
from bwtrace.estimators.registry import named
from bwtrace.jobs.simulation import truth_file
from bwtrace.model import response
from bwtrace.model.sample_path import SamplePath
from bwtrace.model.scenario import Cross, Scenario
from bwtrace.model.traffic import CrossTraffic
from bwtrace.probing.searches import envelope
from bwtrace.probing.simulated import SimulatedPath
from bwtrace.stages.evidence import Evidence
from bwtrace.tables.answer import Answer, Estimate
from bwtrace.verdict.headlines import verdict

_BOTH = ("available", "tight_capacity")


def _value(answers: list[Estimate], metric: str) -> float | None:
    return next((answer.value_bps for answer in answers if answer.metric == metric and answer.hop is None), None)


def _method(name: str, evidence: Evidence, metric: str = "available") -> float | None:
    return _value(named(name).estimates(evidence), metric)


def _headline(answer: Answer, true: float) -> str:
    if answer.kind == "bounds":
        return "bounds, " + ("right" if (answer.low_bps or 0) <= true <= (answer.high_bps or true) else "wrong")
    return error(answer.value_bps, true)


def _single_node_row(capture: Path, case: tuple[float, str, str]) -> list[str]:
    capacity, *printed = case
    links = tcp_traffic.tcp_links([(capacity, 0.15 * capacity)], "20ms", capture)
    two = simulate(link=links, probes={"pattern": "two-spacings"})
    at_capacity = simulate(link=links, probes={"pattern": "pairs-at-capacity", "repeats": 100})
    true, evidence = two.truth()["available_bps"], evidence_of(two)
    spruce = _method("spruce", evidence_of(at_capacity, capacity * 1e6))
    ours = error(_method("two-spacing", evidence), true)
    return [
        f"{capacity:g}",
        printed[0],
        ours,
        printed[1],
        error(spruce, true),
        _headline(verdict(evidence)["available"], true),
    ]


def single_node(folder: Path) -> None:
    capture = tcp_traffic.record(folder, (540, 640, 840, 1040, 1240))
    cases = [(1.5, "8.6%", "27.9%"), (5.0, "8.3%", "23.4%"), (10.0, "10.1%", "26.9%"), (15.0, "7.7%", "24.5%")]
    header = ["Capacity (Mb/s)", "Two spacings: paper", "ours", "Spruce: paper", "ours", "Headline"]
    print_markdown("Single node, table I", header, on_all_cores(partial(_single_node_row, capture), cases))


def response_curves(_: Path) -> None:
    probes = {"pattern": "pairs", "rates": list(np.linspace(1e6, 14e6, 27)), "repeats": 1000}
    evidence = evidence_of(simulate(link=[{"capacity": "10M", "cross": {"rate": "3M"}}], probes=probes))
    headlines = verdict(evidence)
    rows = [
        ["Capacity", 10, 35.97, _method("topp", evidence, "tight_capacity"), headlines["capacity"].value_bps],
        ["Available", 7, 3.64, _method("topp", evidence), headlines["available"].value_bps],
    ]
    cells = [[*row[:3], *(f"{bps / 1e6:.2f}" if isinstance(bps, float) else "none" for bps in row[3:])] for row in rows]
    print_markdown("Response curves, table II (Mb/s)", ["", "True", "TOPP: paper", "ours", "Headline"], cells)

    path = []
    for seed, load in enumerate((20e6, 40e6, 60e6)):
        cross = Cross.model_validate({"rate": load, "sizes": "mix"})
        path.append(SamplePath(*CrossTraffic(cross, np.random.default_rng(seed)).until(30.0), 96e6))
    biases = [
        (length, printed, response.spruce_bias(path, 1500, length)) for length, printed in ((2, 54), (9, 10), (33, 0))
    ]
    print_markdown(
        "Response curves, table III: Spruce's bias (Mb/s)",
        ["Train length", "Elastic: paper", "ours", "Non-elastic: paper", "ours"],
        ([length, printed, f"{ours[0] / 1e6:.1f}", 30, f"{ours[1] / 1e6:.1f}"] for length, printed, ours in biases),
    )


def _envelope_row(capture: Path, case: tuple[str, str, str]) -> list[str]:
    links = tcp_traffic.tcp_links(topologies.ENVELOPE[case[0]], "10ms", capture)
    path = SimulatedPath(Scenario.model_validate({"link": links, "sender": {"rate": "100M"}}))
    found, truth = envelope.search(path, length=80, size=40, trains=100), path.truth()
    headlines, row = verdict(evidence_of(path)), [case[0]]
    for metric, printed in zip(_BOTH, case[1:], strict=True):
        true = truth[f"{metric}_bps"]
        row += [printed, error(_value(found, metric), true), _headline(headlines[metric], true)]  # type: ignore[index]
    return row


def envelope_paper(folder: Path) -> None:
    capture = tcp_traffic.record(folder, (640, 840, 1040, 1240, 1440))
    cases = [
        ("I", "3.3%", "0.2%"),
        ("II", "4.2%", "3.6%"),
        ("III", "1.0%", "0.5%"),
        ("IV", "3.3%", "0.3%"),
        ("V", "5.8%", "10.1%"),
    ]
    header = ["Case", "Available: paper", "ours", "Headline", "Tight capacity: paper", "ours", "Headline"]
    print_markdown("Envelope, table III", header, on_all_cores(partial(_envelope_row, capture), cases))


def _adsl(case: tuple[str, float, int]) -> float:
    search, cross, seed = case
    link = {"capacity": "560k", "delay": "20ms", "cross": {"kind": "cbr", "rate": cross, "sizes": 300}}
    return _value(simulate(seed=seed, link=[link], probes={"search": search}).found, "available") or np.nan


def difference_error(cross_and_answer: list[tuple[float, float]]) -> float:
    """MoSeab's D-test (equation 20): the error of the change in the answer, against a known change in the load."""
    pairs = [(a, b) for a, b in combinations(cross_and_answer, 2) if a[0] != b[0]]
    return float(np.mean([abs((b[1] - a[1]) / (a[0] - b[0]) - 1) for a, b in pairs]))


def moseab(_: Path) -> None:
    rows = []
    for search, printed in (("moseab", "3.36%"), ("igi", "62.21%"), ("bwtrace", "")):
        cases = [
            (search, cross, seed)
            for cross in (0.0, 100e3, 200e3, 300e3)
            for seed in range(10 if search != "igi" else 2)
        ]
        answers = on_all_cores(_adsl, cases)
        rows.append(
            [search, printed, f"{difference_error([(c[1], a) for c, a in zip(cases, answers, strict=True)]):.2%}"]
        )
    print_markdown("MoSeab, figure 7: the D-test on ADSL", ["Search", "Paper", "Ours"], rows)


def _prc_mt_row(capture: Path, case: tuple[str, str, str]) -> list[str]:
    links, row = tcp_traffic.tcp_links(topologies.PRC_MT[case[0]], "45ms", capture), list(case[:1])
    for search in ("prc-mt", "bwtrace"):
        path = simulate(link=links, probes={"search": search}, sender={"rate": "100M"})
        truth = truth_file(path)
        errors = " / ".join(error(_value(path.found, metric), truth[f"{metric}_bps"]) for metric in _BOTH)
        cost = f"{truth['search']['bytes'] / 1e6:.1f} MB, {truth['search']['duration_s']:.0f} s"
        row += [f"{case[1]} / {case[2]}", errors, cost] if search == "prc-mt" else [errors, cost]
    return row


def prc_mt(folder: Path) -> None:
    capture = tcp_traffic.record(folder, (1500,))
    cases = [
        ("I", "3.5%", "6.0%"),
        ("II", "2.4%", "2.5%"),
        ("III", "0.9%", "1.3%"),
        ("IV", "5.1%", "3.5%"),
        ("V", "5.5%", "6.4%"),
        ("VI", "9.7%", "3.5%"),
    ]
    header = ["Case", "PRC-MT: paper", "ours", "its cost", "bwtrace's search", "its cost"]
    rows = on_all_cores(partial(_prc_mt_row, capture), cases)
    print_markdown("PRC-MT, table II: available bandwidth / tight capacity", header, rows)


EXPERIMENTS = {
    "single-node": single_node,
    "response-curves": response_curves,
    "envelope": envelope_paper,
    "moseab": moseab,
    "prc-mt": prc_mt,
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or EXPERIMENTS:
            EXPERIMENTS[name](Path(scratch))
