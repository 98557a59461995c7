"""Slow downloads that were recorded through Linux. `benchmarks/tickets/record.py` made them."""

import json
from functools import cache

import polars as pl
import pytest
from pytest import approx

from benchmarks.tickets.score import VIEWS, analysed, judged
from tests.support import SAMPLES, covers, run

TICKETS = SAMPLES / "tickets"
NAMES = sorted(folder.name for folder in TICKETS.iterdir())


@cache
def _ticket(name, view="sender"):
    return analysed(TICKETS / name, view)


def _fields(path, code):
    return next(why.fields for why in [*path.cause.why, *path.advice_codes] if why.code == code)


@pytest.mark.parametrize(
    ("name", "view"),
    [
        pytest.param(name, view, marks=[pytest.mark.slow] * (view != "sender" and k % 2 != turn % 2))
        for k, name in enumerate(NAMES)
        for turn, view in enumerate(VIEWS)
    ],
)
def test_the_cause_and_the_events_are_the_true_ones(name, view):
    found = judged(name, *_ticket(name, view))
    assert (found.said, found.missed, found.false, found.misses_capacity) == (found.true, [], [], False)


def test_each_of_two_connections_has_its_own_cause_and_advice():
    path, truth = _ticket("two-causes")
    assert [flow.cause.kind for flow in sorted(path.flows, key=lambda flow: flow.dst_port)] == truth["flows"]
    assert sorted(why.code for why in path.advice_codes) == ["raise_window", "write_faster"]


def test_the_advice_names_the_buffer_that_the_line_needs():
    path, truth = _ticket("small-send-buffer")
    need = _fields(path, "raise_send_buffer")
    assert need["need_bytes"] == approx(truth["capacity_bps"] * truth["lab"]["rtt_s"] / 8, rel=0.1)
    assert _fields(path, "flight_level")["flight_bytes"] < need["need_bytes"]


def test_the_advice_names_the_wait_to_look_for_in_the_server():
    path, _ = _ticket("slow-server")
    waited_s = path.held_back[0].end_s - path.held_back[0].start_s
    assert 2.5 < _fields(path, "look_at_server")["wait_s"] == approx(waited_s, abs=0.15)
    assert (path.held_back[0].by, path.held_back[-1].by) == ("application", "path")


@pytest.mark.parametrize("name", ["slow-reader", "slow-server", "paced-writes", "small-send-buffer"])
def test_nobody_is_told_to_probe_when_a_host_is_at_fault(name):
    path, _ = _ticket(name)
    assert len(path.advice) == 1 and "bwtrace probe" not in path.advice[0]


def test_marks_count_as_a_queues_signal():
    path, _ = _ticket("marking-queue")
    assert (path.lost, _fields(path, "queue_marked")["marks"] > 2) == (0, True)


def test_bufferbloat_has_its_delay_its_round_trips_a_minute_and_its_remedy():
    path, truth = _ticket("bufferbloat")
    seen = path.observed
    assert seen.rtt_s == approx(0.04, abs=0.002)
    assert 0.24 < seen.median_rtt_s < seen.p95_rtt_s < 0.06 + truth["lab"]["queue_s"]
    assert 60 / seen.p95_rtt_s < seen.rpm < 60 / 0.24
    assert _fields(path, "manage_queue")["rate_bps"] == approx(0.9 * truth["capacity_bps"], rel=0.02)
    assert _ticket("slow-reader")[0].observed.rpm is None


def test_after_a_step_the_headline_has_the_latest_rate_and_the_windows_mark_it_once():
    path, truth = analysed(TICKETS / "rate-change", "receiver", window=1)
    (step,) = truth["events"]
    assert path.capacity.value_bps == approx(step["after_bps"], rel=0.02)
    assert path.capacity.why[0].code == "since_step"
    (marked,) = (window for window in path.series if window.changed)
    assert marked.start_s - 0.1 <= step["start_s"] <= marked.end_s + 0.1
    for window in path.series:
        assert covers(window, step["before_bps" if window.start_s < marked.start_s else "after_bps"])


def test_an_outage_keeps_its_empty_windows():
    path, _ = analysed(TICKETS / "outage", "receiver", window=0.25)
    (outage,) = path.events
    assert [
        after.start_s - before.end_s for before, after in zip(path.series, path.series[1:], strict=False)
    ] == approx([0] * (len(path.series) - 1), abs=1e-6)
    empty = [window for window in path.series if window.why and window.why[0].code == "nothing_arrived"]
    assert empty and all(outage.start_s <= window.start_s < outage.end_s for window in empty)


def test_events_are_saved_as_a_table_and_shown_in_the_report(tmp_path):
    done = run("analyze", TICKETS / "outage" / "sender.pcap.zst", "--json", "--out", tmp_path / "saved")
    (event,) = json.loads(done.stdout)["paths"][0]["events"]
    (row,) = pl.read_parquet(tmp_path / "saved" / "events.parquet").iter_rows(named=True)
    assert (row["kind"], row["start_s"], row["reason"]) == ("outage", event["start_s"], event["reason"])
    assert "An outage after" in (tmp_path / "saved" / "report.html").read_text()
