import numpy as np
import pytest

from tests.read.frames import analyzed, stamped, sweep, tcp
from tests.support import EPOCH_NS, covers, pcap

SEND, RECV = sweep()


def words(path):
    return " ".join([*(answer.reason or "" for answer in (path.available, path.capacity)), *path.notes])


def test_a_clean_sweep_blames_nothing():
    assert not any(word in words(analyzed(stamped(SEND, RECV)).paths[0]) for word in ("clock", "a burst", "snap"))


@pytest.mark.parametrize("tick_ns", [15_625_000, 15_600_100.7])
def test_a_coarse_clock_is_named_and_is_no_card(tick_ns):
    ticked = ((RECV - EPOCH_NS) // tick_ns * tick_ns).astype(np.int64) // 1000 * 1000 + EPOCH_NS
    path = analyzed(stamped(SEND, ticked)).paths[0]
    assert "a clock ticks only every 15.6 ms" in words(path)
    assert not path.coalescence.detected
    assert covers(path.capacity, 10e6)


@pytest.mark.parametrize("period_ms", [16, 100])
def test_bursts_that_overflow_a_queue_are_named_and_are_no_policer(period_ms):
    records, seq, free = [], 0, 0
    for burst in range(240):
        for k in range((1 + burst // 40) * period_ms // 4):  # 3 to 18 Mb/s, into 10 Mb/s with room for 9 packets
            send, seq = EPOCH_NS + (burst * period_ms + burst // 40 * 500) * 10**6 + k * 12_000, seq + 1
            if free - send < 9 * 1_200_000:
                free = max(free, send) + 1_200_000
                records += stamped([send], [free], first=seq)
    result = analyzed(records)
    path = result.paths[0]
    assert f"every {period_ms} ms instead of spacing" in words(path).replace(".0 ms", " ms")
    assert (path.bottleneck.kind, result.warnings) in (("unknown", []), ("fifo", []))
    assert covers(path.available, 10e6)
    assert covers(path.capacity, 10e6)


@pytest.mark.parametrize(
    ("records", "snap"),
    [(stamped(SEND, RECV), 32), ([(int(at), tcp(1448 * k, 1, 1448, tsval=k + 1)) for k, at in enumerate(RECV)], 40)],
    ids=["UDP", "TCP"],
)
def test_a_short_snap_length_is_the_reason(records, snap):
    assert "snap length" in analyzed(pcap(records, snap=snap)).paths[0].available.reason
