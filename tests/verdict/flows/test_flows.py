"""What is said of each flow of a busy capture, and of what only looks like a shared or an even link."""

import json
import struct
from itertools import combinations

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import bwtrace
from benchmarks import captures as generated
from bwtrace.passes.one_end import capture
from tests.crowds import TRUTH, crowd, result_of, with_own_hosts
from tests.read.frames import analyzed, ipv4, tcp
from tests.support import EPOCH_NS, SAMPLES, covers
from tests.test_long_traces import pieces_of
from tests.transfers import Line, Transfer, captures, even, poisson, run

views = pytest.mark.parametrize("view", ["sender", "receiver", "both"])


def by_port(result):
    return {flow.src_port: flow for path in result.paths for flow in path.flows}


def together(*lines, starts=None, **options):
    events = []
    starts = starts or [0.1 + 0.0137 * k for k in range(len(lines))]
    found = [
        Transfer(line, port=4000 + k, start=at, events=events, **options)
        for k, (line, at) in enumerate(zip(lines, starts, strict=True))
    ]
    run(events)
    return found


def assert_true_to(flows):
    assert {port: flow.cause.kind for port, flow in flows.items()} == {port: true[2] for port, true in TRUTH.items()}
    for port, (_, bps, cause) in TRUTH.items():
        assert covers(flows[port].capacity, bps)
        assert flows[port].rtt_s < 0.13
        if cause in ("link", "rivals"):
            assert flows[port].capacity.value_bps == approx(bps, rel=0.02)
    for one, other in combinations(TRUTH, 2):
        assert (flows[one].group is not None and flows[one].group == flows[other].group) == (
            TRUTH[one][0] == TRUTH[other][0]
        )


@views
def test_users_behind_one_address(view):
    result = result_of(crowd(), view)
    assert_true_to(by_port(result))
    path = next(path for path in result.paths if path.flows)
    assert (path.capacity.kind, path.available.kind) == ("unknown", "unknown")
    assert "do not share a bottleneck" in path.capacity.reason


def test_users_with_addresses_of_their_own_beyond_the_paths_in_full(monkeypatch):
    monkeypatch.setattr(capture, "MAX_PATHS", 3)
    result = analyzed(with_own_hosts(captures(crowd(), "receiver")[0]))
    assert_true_to(by_port(result))
    assert [path.in_full for path in result.paths] == [True] * 3 + [False] * 7
    for path in result.paths:
        (flow,) = path.flows
        assert (path.capacity.value_bps or 0) == approx(flow.capacity.value_bps or 0, rel=0.02)
        assert (path.lost, path.observed.retransmitted) == (flow.lost, flow.retransmitted)


def test_pieces_give_the_same_flows():
    whole = result_of(crowd()).tables["flows"]
    with pieces_of(4000):
        cut = result_of(crowd()).tables["flows"]
    assert_frame_equal(cut.drop("cause_reason"), whole.drop("cause_reason"), rel_tol=0.01)


@views
def test_parallel_streams_speak_for_their_path(view):
    result = result_of(together(*[Line(queue_s=0.05)] * 3, segments=700), view)
    assert result.paths[0].capacity.value_bps == approx(10e6, rel=0.01)
    assert {(flow.group, flow.capacity) for flow in result.paths[0].flows} == {(1, result.paths[0].capacity)}


@views
def test_twins_on_equal_lines_are_no_group(view):
    """They begin together, so their delays are the same throughout."""
    flows = by_port(
        result_of(together(Line(2e6, queue_s=0.1), Line(2e6, queue_s=0.1), starts=[0.1, 0.101], segments=500), view)
    )
    assert [(flow.group, flow.capacity.value_bps) for flow in flows.values()] == [(None, approx(2e6, rel=0.01))] * 2


def test_equal_lines_that_alternate_by_chance_give_only_a_limit():
    """A fair queue of twice the rate would deliver the same."""
    flows = by_port(
        result_of(together(Line(2e6, queue_s=0.1), Line(2e6, queue_s=0.1), starts=[0.1, 0.10315], segments=500))
    )
    assert [(flow.group, flow.capacity.kind, covers(flow.capacity, 2e6)) for flow in flows.values()] == [
        (None, "bounds", True)
    ] * 2


@pytest.mark.parametrize("burst", [10, 60])
def test_applications_with_one_rhythm_are_no_group(burst):
    flows = by_port(
        result_of(together(Line(), Line(), Line(), segments=40 * burst, written=lambda k: k // burst * 0.2))
    )
    assert [(flow.group, covers(flow.capacity, 10e6)) for flow in flows.values()] == [(None, True)] * 3


def test_light_flows_in_the_queue_of_unseen_traffic_are_a_group_with_no_capacity():
    surges = np.sort([at + k * 1e-4 for at in np.random.default_rng(1).uniform(0.3, 8, 50) for k in range(70)])[
        ::-1
    ].tolist()
    line = Line(other=surges)
    flows = by_port(result_of(together(line, line, Line(other=poisson(8e6)), segments=800, written=lambda k: k * 0.01)))
    assert [flows[port].group for port in (4000, 4001, 4002)] == [1, 1, None]
    assert all(covers(flow.capacity, 10e6) for flow in flows.values())


@pytest.mark.parametrize("other", [even(5e6), even(2e6), poisson(2e6), poisson(6e6)], ids=range(4))
def test_unseen_traffic_does_not_pass_for_a_slower_link(other):
    transfers = together(Line(queue_s=0.05, other=list(other)), Line(3e6, queue_s=0.05), segments=1500)
    assert covers(by_port(result_of(transfers))[4000].capacity, 10e6)


@views
def test_a_reused_port_is_a_new_flow(view):
    first, second = Transfer(Line(2e6), 300), Transfer(Line(4e6), 200, start=5)
    flows = sorted(
        result_of([first, second], view)
        .tables["flows"]
        .select("start_s", "packets", "retransmitted", "capacity_bps")
        .rows()
    )
    assert [row[1:] for row in flows] == [(300, 0, approx(2e6, rel=0.01)), (200, 0, approx(4e6, rel=0.01))]


def test_a_scan_and_a_flood_are_counted_and_a_stream_is_listed():
    def datagram(port):
        return ipv4(17, struct.pack("!HHHH", port, 9, 108, 0) + bytes(100))

    syn = tcp(1, 0, 0)
    scan = [syn[:22] + port.to_bytes(2) + syn[24:] for port in range(1000, 1300)]
    packets = [*scan, *map(datagram, range(2000, 2200)), *[datagram(7)] * 5]
    result = analyzed([(EPOCH_NS + k * 10**8, packet) for k, packet in enumerate(packets)])
    assert result.unlisted_flows == 500
    assert result.tables["flows"].select("protocol", "src_port", "packets").rows() == [("udp", 7, 5)]


def test_a_thousand_flows_at_once(tmp_path):
    generated.busy(tmp_path, 300_000, flows=1000)
    number = pl.col("dst").str.split(".").list.eval(pl.element().cast(pl.Int64))
    flows = bwtrace.flows(tmp_path / "receiver.pcap").with_columns(number=256 * number.list[2] + number.list[3])
    shared, alone = flows.filter(pl.col("number") % 8 < 4), flows.filter((pl.col("number") % 8).is_between(4, 6))
    assert (flows.height, alone["group"].count(), alone["capacity_bps"].count()) == (1000, 0, 375)
    groups = shared.drop_nulls("group").group_by("group").agg(pl.len(), lines=(pl.col("number") // 8).n_unique())
    assert groups["lines"].max() == 1
    assert groups.filter(len=4).height > 0.95 * 125


@pytest.mark.parametrize("rows", [1500, 500])
def test_the_end_of_a_long_transfer_counts(rows):
    """Only its last fifth loads the link."""
    transfer = Transfer(Line(queue_s=0.05), 3000, written=lambda k: min(k, 2400) * 0.004)
    with pieces_of(rows):
        path = transfer.path("sender")
    assert path.capacity.value_bps == approx(10e6, rel=0.01)
    assert covers(path.available, 10e6)


def test_a_long_transfer_whose_link_slowed_has_both_rates():
    line, events = Line(queue_s=0.05), []
    transfer = Transfer(line, 3000, events=events)
    transfer._at(2.0, lambda _: setattr(line, "bps", 4e6))
    run(events)
    with pieces_of(1200):
        capacity = transfer.path("receiver").capacity
    assert (capacity.kind, capacity.low_bps, capacity.high_bps) == (
        "bounds",
        approx(4e6, rel=0.03),
        approx(10e6, rel=0.03),
    )


@pytest.mark.parametrize("sample", ["busy-server", "busy-server/fair"])
def test_downloads_through_linuxs_shapers(sample):
    truth = json.loads((SAMPLES / "busy-server" / "flows.json").read_text())
    flows = {
        path.dst: path.flows[0]
        for path in bwtrace.analyze(SAMPLES / sample / "sender.pcap.zst").paths
        if path.dst in truth
    }
    for host, true in truth.items():
        assert covers(flows[host].capacity, true["capacity_bps"])
        assert flows[host].cause.kind in (("application",) if "paced" in true else ("link", "rivals"))
        assert "paced" in true or flows[host].capacity.value_bps == approx(true["capacity_bps"], rel=0.01)
    for one, other in combinations(truth, 2):
        assert (flows[one].group is not None and flows[one].group == flows[other].group) == (
            truth[one]["line"] == truth[other]["line"]
        )
