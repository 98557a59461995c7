"""Captures that lack packets, whose clocks misbehave, or that a middlebox changed, against the whole capture."""

from functools import cache
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from pytest import approx

import bwtrace
from benchmarks.tickets import faults
from tests.read.frames import analyzed, ipv4, packets_of
from tests.support import EPOCH_NS, pcap
from tests.test_long_traces import pieces_of
from tests.transfers import MSS, Line, Transfer, poisson

SRC = "10.0.0.1"
views = pytest.mark.parametrize("view", ["sender", "receiver", "both"])
ends = pytest.mark.parametrize("view", ["sender", "receiver"])

KINDS = {
    "beside traffic": lambda: Transfer(Line(other=poisson(3e6), drops=(700,)), 2000),
    "policed": lambda: Transfer(Line(burst=50_000, queue_s=0), 1500, written=lambda k: k * 1e-3, rtt=1e-4),
    "paced": lambda: Transfer(Line(), 1000, written=lambda k: k // 10 * 0.04),
}


@cache
def packets(end, kind="beside traffic"):
    return packets_of(pcap(sorted(getattr(KINDS[kind](), end), key=lambda record: record[0]), snap=96))


def result(view, fault="none", kind="beside traffic", both_ends=False):
    change, rng = faults.FAULTS.get(fault, fault), np.random.default_rng(1)
    sent = packets("sender", kind) if view == "both" else None
    trace = change(packets("sender" if view == "sender" else "receiver", kind), rng)
    return bwtrace.analyze(trace, sent=change(sent, rng) if both_ends and view == "both" else sent, estimators=None)


def main(found):
    return next(path for path in found.paths if path.src == SRC)


@cache
def whole(view, kind="beside traffic"):
    return main(result(view, kind=kind))


def codes(path):
    answers = path.available, path.capacity, path.tight_capacity
    return {why.code for why in (*path.note_codes, *(why for answer in answers for why in answer.why))}


def assert_as_whole(path, view, rel=0.02):
    assert path.capacity.value_bps == approx(10e6, rel=rel)
    assert path.available.value_bps == approx(7e6, rel=0.06)
    assert path.observed.throughput_bps == approx(whole(view).observed.throughput_bps, rel=rel)
    assert path.observed.queue_s == approx(whole(view).observed.queue_s, rel=0.1)
    assert (path.cause.kind, path.events) == ("link", [])


@views
@pytest.mark.parametrize("fault", ["20% dropped", "a file missing"])
def test_missed_bytes_are_neither_lost_nor_other_traffic(view, fault):
    path = main(result(view, fault))
    assert_as_whole(path, view)
    assert path.observed.missed == approx(0.2, abs=0.03)
    assert path.lost <= 1
    assert "capture_missed" in codes(path)
    assert path.flows[0].throughput_bps == approx(path.observed.throughput_bps, rel=0.02)
    assert whole(view).observed.missed == 0


def test_what_both_captures_lack_adds_up():
    path = main(result("both", "20% dropped", both_ends=True))
    assert_as_whole(path, "both")
    assert path.observed.missed == approx(1 - 0.8**2, abs=0.03)


def test_a_sample_gives_the_whole_rate_and_no_false_limit():
    path = main(result("receiver", "one in ten kept"))
    assert path.observed.missed == approx(0.9, abs=0.02)
    assert path.observed.throughput_bps == approx(whole("receiver").observed.throughput_bps, rel=0.05)
    assert (path.available.high_bps or np.inf) > 7e6


def test_a_missing_file_is_no_pause_and_no_dip():
    found = result("receiver", "a file missing")
    assert {period.cause for period in main(found).held_back} == {"link", "unknown"}
    rates = found.tables["timeline"].filter(path=0)["received_bps"].rolling_mean(20).drop_nulls()[10:-10]
    assert 5e6 < rates.min() < rates.max() < 9e6


def test_real_pauses_still_show_among_missed_packets():
    assert main(result("receiver", "20% dropped", "paced")).cause.kind == "application"


def test_the_list_of_flows_warns_of_missed_bytes():
    with pytest.warns(UserWarning, match=r"in 1 of 1 flows, the capture lacks 2\d\.\d% of TCP's bytes"):
        bwtrace.flows(faults.dropped(0.25, packets("receiver"), np.random.default_rng(0)))


@ends
def test_a_capture_that_begins_during_a_repair_lacks_nothing(view):
    transfer = Transfer(Line(drops=tuple(range(300, 360, 3))), 900)
    records = sorted(getattr(transfer, view))
    numbers = [int.from_bytes(packet[24:28]) for _, packet in records if len(packet) == 1500]
    again = next(b for a, b in pairwise(numbers) if 0 < (a - b) % 2**32 < 2**31)
    start = max(
        k for k, (_, packet) in enumerate(records) if len(packet) == 1500 and packet[24:28] == again.to_bytes(4)
    )
    assert main(analyzed(records[start:])).observed.missed == 0


def test_data_alone_at_the_sender_shows_losses_and_no_rates():
    path = main(result("sender", "data only"))
    assert (path.timing, path.lost, path.available.kind, path.cause.kind) == ("sender", 1, "unknown", "unknown")
    assert path.observed.throughput_bps == approx(whole("sender").observed.throughput_bps, rel=0.06)
    assert "no_acks" in codes(path)


def test_data_alone_at_the_receiver_still_shows_the_link():
    path = main(result("receiver", "data only"))
    assert_as_whole(path, "receiver")
    assert "no_acks" in codes(path)
    assert "no_acks" not in codes(whole("receiver"))


def test_acks_alone_tell_the_rate_of_the_data():
    why = result("receiver", lambda table, _: table.filter(~faults.IS_FORWARD)).paths[0].available.why[0]
    assert why.code == "only_acks"
    assert why.fields["rate_bps"] == approx(whole("receiver").observed.throughput_bps * MSS / 1500, rel=0.02)


@ends
@pytest.mark.parametrize(
    ("fault", "said"),
    [("clock +1 s", "forward by 1"), ("clock -0.3 s", "back by 300 ms"), ("clock +30 ms", "forward by 30")],
)
def test_a_step_of_the_captures_clock_is_undone(view, fault, said):
    found = result(view, fault)
    assert_as_whole(main(found), view)
    assert main(found).observed.duration_s == approx(whole(view).observed.duration_s, abs=1e-3)
    assert [f"clock was set {said}" in warning for warning in found.warnings] == [True]


@ends
def test_without_timestamps_a_step_back_still_shows(view):
    found = result(view, lambda table, rng: faults.stepped(-0.3, table.with_columns(pl.col("payload_16") * 0), rng))
    assert main(found).lost == 1
    assert main(found).observed.duration_s == approx(whole(view).observed.duration_s, abs=5e-3)


@pytest.mark.parametrize("stamps", [True, False])
def test_files_joined_in_the_wrong_order_are_no_step(stamps):
    def swapped(table, _):
        return pl.concat([table[2000:], table[:2000]]).with_columns(pl.col("payload_16") * stamps)

    found = result("receiver", swapped)
    assert (found.warnings, main(found).lost) == ([], 1)


def test_a_step_while_the_server_thinks_is_undone():
    table = packets_of(pcap(sorted(Transfer(Line(), 300, written=lambda k: 3.0 * (k > 0)).receiver), snap=96))
    true, found = (
        bwtrace.analyze(each) for each in (table, table.with_columns(pl.col("time_ns") + (pl.row_index() >= 4) * 10**9))
    )
    assert main(found).observed.duration_s == approx(main(true).observed.duration_s, abs=2e-3)


def test_several_steps_are_undone_in_a_long_capture():
    def twice(table, _):
        return table.with_columns(
            pl.col("time_ns") + (pl.row_index() > 999) * 3600 * 10**9 - (pl.row_index() > 3000) * 10**9
        )

    with pieces_of(2000):
        found = result("receiver", twice)
    assert main(found).observed.duration_s == approx(whole("receiver").observed.duration_s, abs=1e-3)
    assert "and 1 more" in found.warnings[0]


@ends
def test_an_outage_is_no_step_of_the_clock(view):
    class Stalling(Line):
        def cross(self, now, size, turn):
            return super().cross(max(now, 2.0) if now > 1 else now, size, turn)

    found = analyzed(getattr(Transfer(Stalling(queue_s=2), 1500), view))
    assert (found.warnings, [event.kind for event in main(found).events]) == ([], ["outage"])
    assert (main(found).available.high_bps or np.inf) > 9.9e6


@pytest.mark.parametrize("hertz", [100, 250, 300, 1024])
def test_timestamps_may_tick_at_any_rate(hertz):
    path = main(result("receiver", lambda table, rng: faults.ticking(hertz, table, rng)))
    assert path.timing == "tcp-timestamps"
    assert path.observed.queue_s == approx(whole("receiver").observed.queue_s, abs=1.5 / hertz + 1e-3)
    assert path.capacity.low_bps <= 10e6 <= (path.capacity.high_bps or np.inf)


def test_an_ack_that_only_opens_the_window_is_no_second_sighting():
    def updated(table, _):
        updates = table.filter(~faults.IS_FORWARD).with_columns(
            pl.col("time_ns") + 500_000, pl.col("payload_8") + 2**32
        )
        return pl.concat([table, updates]).sort("time_ns")

    found = result("receiver", updated)
    assert (found.warnings, main(found).lost) == ([], 1)


def test_acks_that_a_mirror_delivers_early_hide_no_policer():
    path, true = main(result("sender", "ACKs 0.3 ms early", "policed")), whole("sender", "policed")
    assert (path.bottleneck.kind, path.lost) == ("policer", true.lost)
    assert path.capacity.low_bps == approx(true.capacity.low_bps, rel=0.02)


def test_a_bucket_spent_once_a_timeout_does_not_show_its_rate():
    capacity = Transfer(Line(burst=50_000, queue_s=0), 1000, rtt=1e-4).path("sender").capacity
    assert capacity.low_bps < 10e6 < (capacity.high_bps or np.inf)


@pytest.mark.parametrize("view", ["receiver", "both"])
def test_segments_in_fragments_count_whole(view):
    path = main(result(view, "fragments"))
    assert_as_whole(path, view, rel=0.025)
    assert (path.packets, path.lost, path.observed.missed) == (whole(view).packets, 1, 0)


def test_first_fragments_alone_lack_the_rest():
    path = main(result("receiver", lambda table, rng: faults.fragmented(table, rng).filter(fragment_offset=0)))
    assert path.observed.throughput_bps == approx(whole("receiver").observed.throughput_bps, rel=0.04)
    assert "first_fragments_only" in codes(path)


@pytest.mark.parametrize("rows", [10**6, 1500])
def test_captures_match_across_a_firewall_that_shifts_the_numbers(rows):
    with pieces_of(rows):
        path = main(result("both", "renumbered"))
    assert (path.timing, path.packets, path.lost) == ("two-captures", whole("both").packets, 1)


def test_a_senders_capture_of_other_bytes_is_left_aside():
    def proxied(table, _):
        is_data = (pl.col("payload_size") > 0).cast(pl.UInt64)
        return table.with_columns(
            pl.col("payload_0") + is_data * 2**32,
            pl.col("payload_16") + (pl.col("payload_16") > 0).cast(pl.UInt64) * 2**60,
        )

    found = result("both", proxied)
    assert main(found).timing == "tcp-timestamps"
    assert "so it is not used" in found.warnings[-1]


@ends
@pytest.mark.parametrize("stamps", [True, False])
def test_a_copy_of_a_segment_that_was_only_late_is_no_loss(view, stamps):
    transfer = Transfer(Line(late=(300, 600), late_s=0.06), 900, most=12)
    table = packets_of(pcap(sorted(getattr(transfer, view), key=lambda record: record[0]), snap=96))
    path = main(bwtrace.analyze(table.with_columns(pl.col("payload_16") * stamps), estimators=None))
    assert (path.lost, path.observed.retransmitted) == (0, 2)


def test_a_duplicate_above_a_hole_is_reported_within_a_second_block():
    def ack(*edges):
        options = bytes([1, 1, 5, 18]) + b"".join(edge.to_bytes(4) for edge in edges)
        header = bytes(12) + bytes([(20 + len(options)) << 2, 0x10]) + bytes(6) + options
        return packets_of(pcap([(EPOCH_NS, ipv4(6, header))], snap=96))["payload_8"][0] & 0xFFFF

    assert (ack(5000, 6000, 4000, 8000), ack(5000, 6000, 7000, 8000), ack(5000, 6000, 1000, 2000)) == (256, 0, 0)


@pytest.mark.parametrize("handshake", [True, False])
def test_a_syn_whose_options_are_cut_off_does_not_blame_the_receiver(handshake):
    """Sixteen times the unscaled window is open."""
    records = sorted(Transfer(Line(bps=50e6), 1500, most=30, window=lambda _: 200_000).sender)
    path = main(analyzed(pcap(records, snap=96 if handshake else 52)))
    assert path.cause.kind == "sender" if handshake else path.cause.kind in ("sender", "unknown")


@views
@pytest.mark.parametrize("missed", [0, 2])
def test_a_port_used_again_with_the_same_numbers_is_a_new_connection(view, missed):
    def repeated(table, _):
        later = table[missed:].with_columns(pl.col("time_ns") + 10**10, pl.col("payload_16") + 10**4 * (2**32 + 1))
        closing = table.filter(payload_size=0).tail(1).with_columns(pl.col("payload_8") + 2**48)
        return pl.concat([table, closing, later])

    path = main(result(view, repeated, both_ends=True))
    assert (len(path.flows), path.lost, path.observed.retransmitted) == (2, 2, 2)


def test_without_timestamps_the_ids_tell_a_port_used_again_from_a_second_capture():
    table = packets("sender").with_columns(pl.col("payload_16") * 0, ip_id=pl.row_index())
    later = table.with_columns(pl.col("time_ns") + 10**10, pl.col("ip_id") + 20_000)
    found = bwtrace.analyze(pl.concat([table, later]), estimators=None)
    assert (found.warnings, len(main(found).flows), main(found).observed.retransmitted) == ([], 2, 2)
