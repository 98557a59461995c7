import numpy as np
import pytest

from tests.read.frames import analyzed, assert_ten_megabits, opaque, sweep
from tests.support import pcap

SEND, RECV = sweep()
HOURS = 5 * 3600 * 10**9


@pytest.mark.parametrize("marks", [{}, {"ids": False}, {"numbered": False}])
def test_matches_through_loss_duplicates_and_reordering(marks):
    recv = RECV.copy()
    recv[[50, 51]] = recv[[51, 50]]
    received = [(t, packet[:10] + b"ck" + packet[12:]) for t, packet in opaque(recv - HOURS, 57, **marks)]
    received.append((received[20][0] + 500, received[20][1]))
    del received[10]
    probes = analyzed(pcap(received, snap=34), sent=opaque(SEND, 64, **marks)).tables["probes"]
    assert probes["lost"].arg_true().to_list() == [10]
    assert probes["recv_ns"].drop_nulls().to_list() == np.delete(recv - HOURS, 10).tolist()
    assert set(probes["routers"].drop_nulls()) == {7}


def test_identical_packets_match_in_order_or_not_at_all():
    sent, received = (opaque(times, 60, numbered=False, ids=False) for times in (SEND, RECV))
    assert_ten_megabits(analyzed(received, sent=sent))
    assert "too much alike" in analyzed(received[:9] + received[10:], sent=sent).warnings[0]


@pytest.mark.parametrize("ppm", [-80, 0, 250])
def test_skew_is_removed(ppm):
    result = analyzed(opaque(RECV + HOURS + ((RECV - RECV[0]) * ppm // 10**6), 60), sent=opaque(SEND, 64))
    assert result.paths[0].clock.skew_ppm == pytest.approx(ppm, abs=0.5)
    assert_ten_megabits(result)


def test_nat():
    result = analyzed(opaque(RECV, 60, src=(192, 0, 2, 1), ports=(61000, 5000)), sent=opaque(SEND, 64))
    assert result.paths[0].src == "10.0.0.1"
    assert_ten_megabits(result)


@pytest.mark.parametrize("ttl", [60, 64])
@pytest.mark.parametrize("swapped", [False, True])
def test_either_order(ttl, swapped):
    sent, received = (opaque(SEND, 64), opaque(RECV - HOURS, ttl))[:: -1 if swapped else 1]
    assert_ten_megabits(analyzed(received, sent=sent))


@pytest.mark.parametrize("ttl", [60, 64])
@pytest.mark.parametrize("offset", [0, -HOURS])
@pytest.mark.parametrize("one_file", [True, False])
def test_both_ends_as_one_trace(ttl, offset, one_file):
    sent, received = opaque(SEND, 64), opaque(RECV + offset, ttl)
    del received[5]
    assert_ten_megabits(analyzed(sent + received) if one_file else analyzed(received, sent), lost=1)


def test_a_flow_that_the_receiver_filtered_out_is_not_lost():
    other = opaque(SEND[::4] + 7, 64, ports=(1, 2))
    assert_ten_megabits(analyzed(opaque(RECV, 60), sent=opaque(SEND, 64) + other))


def test_unrelated_captures():
    result = analyzed(opaque(RECV, 60, ids=False), sent=opaque(SEND, 64, numbered=False)[200:])
    assert result.paths[0].timing == "none"
    assert "shares no packet" in result.warnings[0]
