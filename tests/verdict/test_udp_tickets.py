"""QUIC, video and tunnels that were recorded through Linux. `benchmarks/tickets/udp/record.py` made them."""

from functools import cache

import pytest
from pytest import approx

import bwtrace
from benchmarks.tickets.score import VIEWS, analysed, judged
from tests.support import SAMPLES, run

TICKETS = SAMPLES / "udp"
NAMES = sorted(folder.name for folder in TICKETS.iterdir())
FULL = ["esp", "ngtcp2-offload", "quic-policed", "quic-rebinding", "rtp-overload", "webrtc-overload", "wireguard"]


@cache
def _ticket(name, view):
    return analysed(TICKETS / name, view)


@pytest.mark.parametrize("view", [pytest.param(view, marks=[pytest.mark.slow] * (view == "sender")) for view in VIEWS])
@pytest.mark.parametrize("name", NAMES)
def test_nothing_is_wrong(name, view):
    found = judged(name, *_ticket(name, view))
    assert (found.is_wrong, found.false, found.misses_capacity, found.misses_loss) == (False, [], False, False)


@pytest.mark.parametrize("name", FULL)
def test_both_ends_give_all_that_tcp_gets(name):
    path, truth = _ticket(name, "both")
    (flow,) = (each for each in path.flows if each.packets > 200)
    assert (path.cause.kind, flow.cause.kind, flow.traffic) == (truth["causes"][0], path.cause.kind, truth["traffic"])
    assert path.capacity.value_bps == approx(truth["capacity_bps"], rel=0.02)
    assert (path.loss_known, path.lost) == (True, approx(truth["lost"], abs=1))


@pytest.mark.parametrize("name", ["esp", "wireguard", "rtp-overload", "rtp-lossy", "webrtc-overload"])
def test_the_receiver_alone_counts_the_losses_of_numbered_packets(name):
    path, truth = _ticket(name, "receiver")
    assert (path.loss_known, path.lost) == (True, approx(truth["lost"], rel=0.02))
    assert path.cause.kind in truth["causes"]


def test_webrtcs_send_times_show_the_capacity_at_the_receiver():
    path, truth = _ticket("webrtc-overload", "receiver")
    assert (path.timing, path.capacity.value_bps) == ("abs-send-time", approx(truth["capacity_bps"], rel=0.02))


def test_a_connection_stays_one_flow_when_a_nat_changes_its_port():
    path, _ = _ticket("quic-rebinding", "receiver")
    assert (len(path.flows), path.cause.why[0].code) == (1, "spin_queue")


@pytest.mark.parametrize("logs", [("sender", None), ("receiver", None), ("receiver", "sender")])
def test_a_real_stacks_qlogs_are_judged_like_captures(logs):
    trace, sent = (end and TICKETS / "ngtcp2-offload" / f"{end}.sqlog.zst" for end in logs)
    path, truth = bwtrace.analyze(trace, sent=sent).paths[0], _ticket("ngtcp2-offload", "both")[1]
    assert (path.patterns, path.cause.kind, path.lost) == (["QUIC"], "link", approx(truth["lost"], abs=1))
    assert not judged("", path, truth).misses_capacity


@pytest.mark.parametrize(
    ("name", "view"), [("rtp-overload", "receiver"), ("quic-policed", "both"), ("esp", "receiver")]
)
def test_saved_probes_give_the_same_answer(name, view, tmp_path):
    (path, _), folder = _ticket(name, view), TICKETS / name
    sent = ["--sent", folder / "sender.pcap.zst"] * (view == "both")
    assert run("analyze", folder / "receiver.pcap.zst", *sent, "--out", tmp_path / "saved").exit_code == 0
    again = bwtrace.analyze(tmp_path / "saved" / "probes.parquet").paths[0]
    assert (again.patterns, again.lost, again.cause.kind) == (path.patterns, path.lost, path.cause.kind)
    assert again.capacity.low_bps == approx(path.capacity.low_bps, rel=0.01)
