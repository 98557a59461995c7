"""Logs of ping and owping that hold several runs, or begin and end with losses."""

import io

import numpy as np
import pytest

from bwtrace.read.formats import read_trace
from tests.read.frames import analyzed, assert_ten_megabits, sweep, through_link
from tests.read.test_text import ntp

SEND, RECV = sweep()


def session(send, recv, lost=(), skipped=()):
    """A lost probe's line comes when its timeout ends."""
    lines = [
        (s + 2 * 10**9 if k in lost else r, f"{k} {ntp(s):020} 1 0.0001 {ntp(r) * (k not in lost):020} 1 0.0001 254\n")
        for k, (s, r) in enumerate(zip(send.tolist(), recv.tolist(), strict=True))
        if k not in skipped
    ]
    return "".join(line for _, line in sorted(lines))


@pytest.mark.parametrize("skipped", [(), (0, 1)])
def test_owpings_two_directions_are_two_paths(skipped):
    back = session(SEND + 7000, through_link(SEND + 7000, 5e6), lost=(0, 7))
    paths = {
        path.src: path
        for path in analyzed((session(SEND, RECV, (639,), skipped) + back).encode(), packet_size=1500).paths
    }
    assert {src: (path.packets, path.lost) for src, path in paths.items()} == {
        "sender": (640 - len(skipped), 1),
        "receiver": (640, 2),
    }
    assert [paths[src].available.value_bps for src in ("sender", "receiver")] == pytest.approx([10e6, 5e6], rel=0.03)


def test_owpings_runs_one_after_another_stay_one_path():
    result = analyzed("".join(map(session, np.split(SEND, 16), np.split(RECV, 16))).encode())
    assert len(result.paths) == 1
    assert_ten_megabits(result)


def test_owping_that_lost_all_of_one_direction():
    paths = analyzed((session(SEND, RECV) + session(SEND + 7000, RECV, lost=range(640))).encode()).paths
    assert [(path.src, path.lost) for path in paths] == [("sender", 0), ("receiver", 640)]


LINUX, BSD = "PING b (10.0.0.2) 56(84) bytes of data.", "PING b (10.0.0.2): 56 data bytes"
SUMMARY = "10 packets transmitted, 4 received, 60% packet loss, time 1800ms"


def replies(numbers=(3, 4, 6, 7), start="", rtt=1.5):
    return [f"{start.format(k / 5 + 10, k)}64 bytes from 10.0.0.2: icmp_seq={k} ttl=63 time={rtt} ms" for k in numbers]


def probes_of(*lines):
    return read_trace(io.BytesIO("\n".join(lines).encode()), []).table.whole().sort("order_ns")


@pytest.mark.parametrize(
    ("lines", "lost"),
    [
        ([LINUX, *replies(), SUMMARY], [1, 2, 5, 8, 9, 10]),
        ([LINUX, *replies(start="[18000000{0:.6f}] "), SUMMARY], [1, 2, 5, 8, 9, 10]),
        ([LINUX, *replies(), f"\x1b[1m{SUMMARY}\x1b[0m".replace(" ", "\xa0")], [1, 2, 5, 8, 9, 10]),
        ([*replies(), SUMMARY], [1, 2, 5, 8, 9, 10]),
        ([*replies((6, 7)), SUMMARY], [8, 9, 10]),  # the log's end, as `tail` gives it
        ([BSD, *replies(), "10 packets transmitted, 4 packets received, 60.0% packet loss"], [0, 1, 2, 5, 8, 9]),
        (
            [LINUX, *replies(), "no answer yet for icmp_seq=8", "From 10.0.0.9 icmp_seq=9 Destination Host"],
            [1, 2, 5, 8, 9],
        ),
        ([BSD, *replies((0, 1)), "Request timeout for icmp_seq 2"], [2]),
        ([LINUX, *replies(), SUMMARY, LINUX, *replies((2, 3, 4, 9)), SUMMARY], [1, 2, 5, 8, 9, 10, 1, 5, 6, 7, 8, 10]),
        ([LINUX, *replies(rtt=650), SUMMARY], [1, 2, 5]),  # stopped with three on their way
    ],
)
def test_pings_lost_at_either_end(lines, lost):
    assert probes_of(*lines).filter("lost")["seq"].to_list() == lost


def test_the_answer_counts_them():
    (path,) = analyzed("\n".join([LINUX, *replies(), SUMMARY]).encode()).paths
    assert (path.packets, path.lost) == (10, 6)


@pytest.mark.parametrize(
    ("start", "interval_s"),
    [("2026/03/04 10:00:{0:.3f} ", 0.2), ("Mar 04 10:00:{0:.3f} ", 0.2), ("Wed Mar  4 10:00:0{1} CET 2026: ", 1)],
)
def test_pings_that_a_script_dated(start, interval_s):
    assert probes_of(*replies((3, 4), start))["send_ns"].diff()[1] == interval_s * 1e9
