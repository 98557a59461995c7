"""What tests share: where things are, and ways to make small traces."""

import shutil
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from bwtrace.cli.app import app
from bwtrace.jobs.simulation import run_scenario
from bwtrace.model.scenario import Scenario
from bwtrace.output.sentences import clauses, worded
from bwtrace.passes.paths import TimedPath
from bwtrace.passes.staging.evidence import PathEvidence
from bwtrace.verdict.judge import judge

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "sample_traces"
SWEEP = SAMPLES / "iperf3-sweep" / "receiver.pcap.zst"
SHARED = ROOT.parent / "shared"
EPOCH_NS = 1_800_000_000 * 10**9

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the reference traces in ../shared")


def needs(*programs):
    return pytest.mark.skipif(not all(map(shutil.which, programs)), reason=f"needs {', '.join(programs)}")


def run(*arguments, stdin=None):
    """The command line, in this process. An exception that would be a traceback fails the test."""
    return CliRunner().invoke(app, [str(argument) for argument in arguments], input=stdin, catch_exceptions=False)


def pcap(records, link_type=101, order="<", nano=True, snap=65535):
    """A capture of (time_ns, frame) pairs; raw IP unless told otherwise."""
    out = [struct.pack(order + "IHHiIII", 0xA1B23C4D if nano else 0xA1B2C3D4, 2, 4, 0, 0, snap, link_type)]
    for time_ns, frame in records:
        seconds, rest = divmod(int(time_ns), 10**9)
        out.append(
            struct.pack(order + "IIII", seconds, rest if nano else rest // 1000, min(len(frame), snap), len(frame))
        )
        out.append(frame[:snap])
    return b"".join(out)


def udp(payload, size=None, ip_id=0, ttl=64, src=(10, 0, 0, 1), dst=(10, 0, 0, 2), ports=(4000, 5000)):
    """An IPv4 packet, padded with zeros to `size`."""
    payload = payload.ljust((size or 0) - 28, b"\0")
    header = struct.pack("!BBHHHBBH4B4B", 0x45, 0, 28 + len(payload), ip_id, 0, ttl, 17, 0, *src, *dst)
    return header + struct.pack("!HHHH", *ports, 8 + len(payload), 0) + payload


def evidence_of(send_s, delay_s, size=1500, capacity=None, **columns):
    """Stages run on probes with these times; a delay of NaN is a probe that did not arrive."""
    send_ns = pl.Series(np.round(np.asarray(send_s) * 1e9)).cast(pl.Int64) + EPOCH_NS
    delay_ns = pl.Series(np.round(np.asarray(delay_s, float) * 1e9), nan_to_null=True).cast(pl.Int64)
    probes = pl.DataFrame(
        {"send_ns": send_ns, "recv_ns": send_ns + delay_ns, "lost": delay_ns.is_null(), "size": size, **columns}
    )
    return PathEvidence.of(TimedPath.sent(probes, "a", "b").probes, capacity_bps=capacity)


def link(capacity, rate=0, kind="poisson", **cross):
    return {"capacity": capacity, "cross": {"kind": kind, "rate": rate, **cross}}


def simulated(links, probes=None, capacity=None, **keys):
    """The evidence of a simulated run, and its truth."""
    path = run_scenario(Scenario.model_validate({"link": links, "probes": probes or {}, **keys}))
    return PathEvidence.of(TimedPath.sent(path.probes(), "a", "b").probes, capacity_bps=capacity), path.truth()


def verdict(evidence):
    """The three headline answers, with their sentences."""
    return {metric: worded(answer) for metric, answer in judge(evidence).answers.items()}


def bottleneck_of(evidence):
    found = judge(evidence).bottleneck
    return replace(found, reason=clauses(found.why))


def covers(answer, true):
    return (answer.low_bps or 0) <= true <= (answer.high_bps or np.inf)
