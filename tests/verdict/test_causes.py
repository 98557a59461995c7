"""What else could leave the mark of a cause or an event, on simulated transfers."""

import numpy as np
import pytest
from pytest import approx

from tests.crowds import result_of, with_own_hosts
from tests.read.frames import analyzed
from tests.support import EPOCH_NS
from tests.transfers import Line, Transfer, captures, even, poisson, run

views = pytest.mark.parametrize("view", ["sender", "receiver", "both"])


class _Changing(Line):
    """Its rate is `bps_at(time)`, and it drops everything between the times in `cut`."""

    bps_at, cut = None, (0, 0)

    def cross(self, now, size, turn):
        self.bps = self.bps_at(max(now, self.paid)) if self.bps_at else self.bps
        return None if self.cut[0] < now < self.cut[1] else super().cross(now, size, turn)


def _changing(bps_at=None, cut=(0, 0), **options):
    line = _Changing(**options)
    line.bps_at, line.cut = bps_at, cut
    return line


def _events(path):
    return [event.kind for event in path.events]


def _late(records, since_s):
    return [record for record in sorted(records) if record[0] > EPOCH_NS + since_s * 1e9]


def test_a_flows_own_bursts_on_an_idle_link_are_no_cause():
    path = Transfer(Line(), segments=600, written=lambda k: k // 8 * 0.04).path("receiver")
    assert (path.observed.queue_s > 0.005, path.cause.kind) == (True, "application")


def test_an_application_is_the_cause_even_in_the_standing_queue_of_another_flow():
    events, line = [], Line(queue_s=0.1)
    paced = Transfer(line, 300, written=lambda k: k // 3 * 0.03, port=4001, events=events)
    bulk = Transfer(line, 2500, events=events)
    run(events)
    flows = result_of([bulk, paced]).paths[0].flows
    assert {flow.src_port: flow.cause.kind for flow in flows} == {4000: "link", 4001: "application"}


def test_parallel_streams_are_each_others_rivals_but_not_their_paths():
    events, line = [], Line(queue_s=0.05)
    transfers = [Transfer(line, 700, port=4000 + k, start=0.1 + k / 100, events=events) for k in range(3)]
    run(events)
    path = result_of(transfers).paths[0]
    assert (path.cause.kind, {flow.cause.kind for flow in path.flows}) == ("link", {"rivals"})


@pytest.mark.parametrize("other", [poisson(6.5e6), even(6.5e6)], ids=["random", "even"])
def test_traffic_that_does_not_give_way_is_no_rival(other):
    assert Transfer(Line(other=list(other), queue_s=0.15), segments=1800).path("both").cause.kind == "link"


@views
def test_a_policer_and_random_loss_are_told_apart_for_every_flow_of_a_path(view):
    events, drops = [], tuple(np.random.default_rng(0).choice(1500, 35))
    lines = Line(bps=2e6, burst=50_000, queue_s=0), Line(bps=1e8, drops=drops)
    transfers = [Transfer(line, 1500, rtt=0.04, port=4000 + k, events=events) for k, line in enumerate(lines)]
    run(events)
    flows = next(path.flows for path in result_of(transfers, view).paths if path.src == "10.0.0.1")
    assert {flow.src_port: flow.cause.kind for flow in flows} == {4000: "policer", 4001: "loss"}


@pytest.mark.parametrize(
    ("limit", "cause", "code"),
    [
        ({"most": 12}, "sender", "flight_level"),
        ({"window": lambda _: 12 * 1448}, "receiver", "window_full"),
        ({"window": lambda _: 12.6 * 1448}, "unknown", "window_or_buffer"),
    ],
)
def test_without_the_handshake_only_a_window_that_is_met_exactly_is_named(limit, cause, code):
    found = analyzed(_late(Transfer(Line(bps=30e6), 1200, **limit).sender, 0.5)).paths[0].cause
    assert (found.kind, found.why[0].code) == (cause, code)


def test_a_transfer_that_ends_in_slow_start_blames_nothing():
    cause = Transfer(Line(bps=1e9), segments=300, rtt=0.1, most=1000).path("sender").cause
    assert (cause.kind, cause.why[0].code) == ("unknown", "window_growing")


@views
def test_a_step_to_three_times_the_rate_is_an_event_with_both_rates(view):
    path = Transfer(_changing(lambda time: 4e6 if time < 2.5 else 12e6, queue_s=0.06), segments=3000).path(view)
    (step,) = path.events
    assert (step.start_s - EPOCH_NS / 1e9, step.before_bps / 4e6, step.after_bps / 12e6) == approx((2.5, 1, 1), abs=0.1)
    assert (path.capacity.value_bps, path.cause.kind) == (approx(12e6, rel=0.01), "link")
    assert [why.code for why in step.why] == ["rate_stepped", "or_fair_share"]


def test_a_lowered_rate_and_a_deep_bucket_give_one_capture_so_both_are_named():
    lowered = Transfer(_changing(lambda time: 10e6 if time < 3.12 else 6e6, queue_s=0.06), segments=3600).path("both")
    emptied = Transfer(Line(bps=6e6, burst=1.5e6, before_bps=10e6, queue_s=0.06), segments=3600, most=60).path("both")
    for path in lowered, emptied:
        assert (path.capacity.value_bps, path.bottleneck.why[0].code) == (approx(6e6, rel=0.01), "step_or_bucket")
        assert path.events[0].why[-1].fields["burst_bytes"] == approx(1.5e6, rel=0.1)


@pytest.mark.parametrize(
    "line",
    [
        lambda: Line(bps=6e6, burst=1e6, before_bps=16e6),
        lambda: Line(other=[time for time in poisson(5e6) if time > 2.2]),
        lambda: _changing(lambda time: 8e6 if time < 2.2 else 9e6),
        lambda: _changing(lambda time: 4e6 if 2 < time < 2.4 else 8e6),
        lambda: _changing(lambda time: 8e6 * (1 + 0.3 * np.sin(1.5 * time))),
    ],
    ids=["bucket", "new traffic", "slight", "brief", "wandering"],
)
def test_what_is_no_step(line):
    assert _events(Transfer(line(), segments=3200).path("both")) == []


@views
def test_an_outage_has_its_time(view):
    (outage,) = Transfer(_changing(cut=(1, 2.5), queue_s=0.05), segments=1600).path(view).events
    assert (outage.kind, outage.start_s - EPOCH_NS / 1e9) == ("outage", approx(1.05, abs=0.1))
    assert outage.end_s - EPOCH_NS / 1e9 == approx(2.65, abs=0.2)


@pytest.mark.parametrize("view", ["sender", "receiver"])
@pytest.mark.parametrize(
    "options",
    [
        {"line": Line(), "written": lambda k: 2.0 * (k >= 300)},
        {"line": Line(drops=(300,)), "written": lambda k: 2.0 * (k >= 300)},
        {"line": Line(drops=(299,), queue_s=0.5), "written": lambda k: 2.0 * (k >= 300)},
    ],
    ids=["idle", "idle, then a loss", "one timeout"],
)
def test_what_is_no_outage(options, view):
    line = Line(drops=options["line"].drops, queue_s=options["line"].queue_s)
    assert _events(Transfer(**options | {"line": line}, segments=600).path(view)) == []


def test_a_flow_that_is_cut_off_is_no_outage_of_a_path_that_others_still_cross():
    events = []
    lines = _changing(cut=(1, 2.5), bps=3e6, queue_s=0.05), Line(bps=3e6, queue_s=0.05)
    transfers = [Transfer(line, 900, port=4000 + k, events=events) for k, line in enumerate(lines)]
    run(events)
    assert _events(result_of(transfers, "sender").paths[0]) == []
    apart = analyzed(with_own_hosts(captures(transfers, "sender")[0]))
    assert apart.tables["events"].select("dst", "kind").rows() == [("10.0.1.0", "outage")]


@pytest.mark.parametrize("step_s", [1.0, -0.3])
def test_a_clock_that_is_set_is_no_outage_and_no_bufferbloat(step_s):
    records = sorted(Transfer(Line(queue_s=0.03), segments=3000).receiver)
    moved = [(time + round(step_s * 1e9) * (k > len(records) / 2), data) for k, (time, data) in enumerate(records)]
    assert _events(analyzed(moved).paths[0]) == []


@pytest.mark.parametrize(("most", "events"), [(120, ["bufferbloat"]), (55, [])])
def test_bufferbloat_is_a_queue_of_over_200_ms(most, events):
    assert _events(Transfer(Line(bps=4e6), segments=900, most=most).path("receiver")) == events


def test_round_trips_a_minute_come_from_the_mean_round_trip_under_load():
    seen = Transfer(Line(bps=4e6), segments=1500, most=50).path("sender").observed
    assert (seen.median_rtt_s, seen.rpm) == approx((0.15, 400), rel=0.03)
