"""On the packets of the original tools: the method of the same name against the tool's own answer."""

import re
from functools import cache

import numpy as np
import polars as pl
import pytest
from pytest import approx

import bwtrace
from tests.support import ROOT, SHARED, needs_shared

pytestmark = needs_shared


@cache
def _both(tool, capacity=None):
    folder = SHARED / "traces" / "linux" / tool
    result = bwtrace.analyze(folder / "receiver.pcap.zst", sent=folder / "sender.pcap.zst", capacity=capacity)
    return {(a.estimator, a.metric): a for a in result.paths[0].estimates}, (folder / "tool.txt").read_text(), result


def _numbers(pattern, text):
    return [float(number) * 1e6 for number in re.search(pattern, text).groups()]


def test_pathload():
    """The original leaves its longest gaps out of a fleet's rate, so it prints rates 1% above those in the capture."""
    ours, theirs, _ = _both("pathload")
    low, high = _numbers(r"range : ([\d.]+) - ([\d.]+)", theirs)
    answer = ours["pathload", "available"]
    assert (answer.low_bps, answer.high_bps) == approx((low, high), rel=0.02)


def test_pathchirp():
    ours, theirs, _ = _both("pathchirp")
    mean = np.mean([float(line.split()[1]) for line in theirs.splitlines()]) * 1e6
    assert ours["pathchirp", "available"].value_bps == approx(mean, rel=0.1)


def test_spruce():
    """The original divides by the gap that it meant to send, 240 µs; the capture shows the gap that it did send."""
    ours, theirs, result = _both("spruce", "50M")
    gaps = result.tables["dispersions"].filter(pl.col("gap_in_s") < 300e-6, path=0)
    assert gaps["gap_in_s"].median() < 225e-6
    as_meant = 50e6 * (1 - (gaps["gap_out_s"].mean() - 240e-6) / 240e-6)
    assert as_meant == approx(_numbers(r"(\d+) Kbps", theirs)[0] / 1000, rel=0.1)
    assert ours["spruce", "available"].value_bps < as_meant


def test_pathrate():
    ours, theirs, _ = _both("pathrate")
    low, high = _numbers(r"estimate :\s+(\d+) Mbps\s+to\s+(\d+) Mbps", theirs)
    assert low <= ours["pathrate", "capacity"].value_bps <= 1.02 * high


def test_igi_and_ptr():
    ours, theirs, _ = _both("igi")
    assert ours["ptr", "available"].value_bps == approx(_numbers(r"PTR:\s+([\d.]+)", theirs)[0], rel=0.05)
    assert ours["igi", "available"].value_bps == approx(_numbers(r"IGI:\s+([\d.]+)", theirs)[0], rel=0.08)


@pytest.mark.parametrize(
    ("tool", "capacity", "theirs"),
    [("pathload", None, 24.6e6), ("pathchirp", None, 28.8e6), ("spruce", "50M", 25.7e6), ("igi", None, 16.6e6)],
)
def test_the_headline_is_nearer_the_truth_than_the_tool(tool, capacity, theirs):
    assert abs(_both(tool, capacity)[2].paths[0].available.value_bps - 20e6) < abs(theirs - 20e6)


@pytest.mark.parametrize(
    ("program", "tool", "metric"),
    [
        ("Pathload", "pathload", "available"),
        ("pathChirp", "pathchirp", "available"),
        ("Spruce", "spruce", "available"),
        ("IGI", "igi", "available"),
        ("PTR", "igi", "available"),
        ("Pathrate", "pathrate", "capacity"),
    ],
)
def test_the_manuals_table_is_todays(program, tool, metric):
    row = re.search(rf"^\| {program}\b.*?\|.*?\|(.*?)\|(.*?)\|$", (ROOT / "docs/accuracy.md").read_text("utf-8"), re.M)
    ours, _, result = _both(tool, "50M") if tool == "spruce" else _both(tool)
    method, written = ours[program.lower(), metric], [float(end) * 1e6 for end in row[1].split(" to ")]
    assert written == approx([method.low_bps, method.high_bps] if written[1:] else [method.value_bps], abs=1e5)
    assert float(row[2]) * 1e6 == approx(getattr(result.paths[0], metric).value_bps, abs=1e5)
