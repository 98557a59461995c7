"""Changes to a capture that should barely matter may cost precision, but never turn its answer wrong."""

import json
from functools import cache

import numpy as np
import polars as pl
import pytest

import bwtrace
from tests.support import SAMPLES, bottleneck_of, evidence_of, simulated, verdict

M = 1e6
RATES = list(np.linspace(6, 60, 10) * M)
TIME = pl.col("time_ns")


def _cut(first, last):
    return lambda rows, _: rows.filter(((TIME - TIME.min()) / (TIME.max() - TIME.min())).is_between(first, last))


def _jittered(rows, rng):
    return rows.with_columns(time_ns=(TIME + rng.integers(-20_000, 20_001, rows.height)).sort())


CHANGES = {
    "late start": _cut(0.1, 1),
    "early end": _cut(0, 0.7),
    "coarse clock": lambda rows, _: rows.with_columns(time_ns=(TIME + 50_000) // 100_000 * 100_000),
    "jitter": _jittered,
    "missed records": lambda rows, rng: rows.filter(rng.random(rows.height) > 0.01),
}
LINES = {
    "fifo": {"cross": {"rate": "16M"}},
    "shaper": {"kind": "shaper", "burst": "60kB", "cross": {"rate": "10M"}},
    "policer": {"kind": "policer", "burst": "60kB"},
    "fair": {"kind": "fair", "cross": {"rate": "26M"}},
    "radio": {"kind": "slotted", "cross": {"rate": "10M"}},
}


def _assert_not_wrong(answers, kind, truth, true_kind):
    assert kind in (true_kind, "unknown")
    for metric, answer in answers.items():
        assert (answer.low_bps or 0) / 1.1 <= truth[f"{metric}_bps"] <= 1.1 * (answer.high_bps or np.inf), metric


@cache
def _packets(sample):
    return bwtrace.read_packets(SAMPLES / sample / "receiver.pcap.zst")


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("sample", ["iperf3-sweep", "tcp-shaper"])
def test_a_real_capture_keeps_its_estimate(sample, change):
    truth = json.loads((SAMPLES / sample / "truth.json").read_text())
    path = bwtrace.analyze(CHANGES[change](_packets(sample), np.random.default_rng(1))).paths[0]
    answers = {"available": path.available, "capacity": path.capacity}
    _assert_not_wrong(answers, path.bottleneck.kind, truth, truth.get("link", "fifo"))
    assert path.available.value_bps == pytest.approx(truth["available_bps"], rel=0.1)


@cache
def _probes(kind):
    evidence, truth = simulated([{"capacity": "40M", **LINES[kind]}], {"rates": RATES, "length": 300, "repeats": 3})
    return evidence.probes.select("send_ns", time_ns="recv_ns").with_row_index(), truth


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", LINES)
def test_no_kind_of_link_turns_into_another(kind, change):
    sent, truth = _probes(kind)
    arrived = CHANGES[change](sent.drop_nulls(), np.random.default_rng(1)).select("index", "time_ns")
    rows = sent.drop("time_ns").join(arrived, on="index", how="left", maintain_order="left")
    rows = rows[arrived["index"].min() : arrived["index"].max() + 1]
    send_ns = rows["send_ns"]
    evidence = evidence_of((send_ns - send_ns[0]).to_numpy() / 1e9, (rows["time_ns"] - send_ns).to_numpy() / 1e9)
    _assert_not_wrong(verdict(evidence), bottleneck_of(evidence).kind, truth, kind)
    assert verdict(evidence)["available"].high_bps < 45 * M
