import io
import struct

import numpy as np
import polars as pl
import pytest

import bwtrace
from bwtrace.tables.spool import spool
from bwtrace.timing.udp.feedback import FeedbackMessages
from tests.support import EPOCH_NS, ROOT, covers, pcap, udp

SSRC, TICK_NS = 0x11223344, 250_000
REPORT = struct.pack("!BBHI", 0x80, 201, 1, 7)
BACK = {"src": (10, 0, 0, 2), "dst": (10, 0, 0, 1)}


def message(base, reference, count, chunks, deltas, flagged=False, ssrc=SSRC):
    body = struct.pack(f"!IIHHI{len(chunks)}H", 7, ssrc, base % 2**16, count, reference % 2**24 << 8, *chunks) + deltas
    pad = -len(body) % 4
    body += bytes(pad - 1) + bytes([pad]) if flagged and pad else bytes(pad)
    return struct.pack("!BBH", 0xAF if flagged and pad else 0x8F, 205, len(body) // 4) + body


def about(base, ticks, **how):
    """A message for these times of arrival, of which None is missing."""
    reference = next((tick for tick in ticks if tick is not None), 0) // 256
    now, statuses, deltas = 256 * reference, [], b""
    for tick in ticks:
        statuses.append(0 if tick is None else 1 if 0 <= tick - now < 256 else 2)
        if tick is not None:
            deltas, now = deltas + struct.pack("!B" if statuses[-1] == 1 else "!h", tick - now), tick
    sevens = (statuses[k : k + 7] for k in range(0, len(ticks), 7))
    chunks = [0xC000 | sum(status << 12 - 2 * k for k, status in enumerate(seven)) for seven in sevens]
    return message(base, reference, len(ticks), chunks, deltas, **how)


def read(*datagrams, snap=None):
    """Each number's time in ticks; "lost", or None if it arrived at an unknown time."""
    rows = {"payload": [each[:snap] for each in datagrams], "payload_size": [len(each) for each in datagrams]}
    heard = FeedbackMessages.of(pl.DataFrame(rows))
    told = heard.statuses(heard.table.with_columns(flow=0, first="base")).select("turn", "lost", "recv_ns")
    return {turn: "lost" if lost else ns and ns // TICK_NS for turn, lost, ns in told.rows()}


class Call:
    """Frames of 1,200-byte packets through a link with a queue of 60 ms."""

    def __init__(self, rate=3e6, capacity=2e6, count=1500, frame=8, first=65_000, zero=2**32 - 8000, port=4000):
        self.first, self.port, self.recv, free = first, port, [], 0
        turn = np.arange(count)
        late = np.random.default_rng(1).integers(0, 10**6, count)[turn // frame]
        self.send = (turn // frame * frame * 9600e9 / rate + late + turn % frame * 20_000).astype(int).tolist()
        for time in self.send:
            fits = free - time < 60e6
            free = max(free, time) + int(9600e9 / capacity) if fits else free
            self.recv.append(free + 10**7 if fits else None)
        self.ticks = [time and zero + time // TICK_NS for time in self.recv]
        self.lost = self.recv.count(None)

    def media(self, times, ttl, ssrc=SSRC):
        def packet(k):
            header = struct.pack("!BBHII", 0x90, 96, k, self.send[k] * 9 // 10**5, ssrc)
            elements = struct.pack("!HHBHBHH", 0xBEDE, 2, 0x21, 77, 0x51, (self.first + k) % 2**16, 0)
            return udp(header + elements, 1200, k, ttl, ports=(self.port, 5000))

        return [(time, packet(k)) for k, time in enumerate(times) if time is not None]

    def reports(self, ttl=60, each=30, ports=None, wrap=lambda packet: REPORT + packet + REPORT, **how):
        def datagram(k):
            payload = wrap(about(self.first + k, self.ticks[k : k + each], **how))
            return udp(payload, None, k, ttl, ports=ports or (5000, self.port), **BACK)

        return [(self.send[k : k + each][-1] + 9 * 10**7, datagram(k)) for k in range(0, len(self.send), each)]


def analyzed(records, snap=400, **options):
    timed = sorted((EPOCH_NS + time, packet) for time, packet in records)
    return bwtrace.analyze(io.BytesIO(pcap(timed, snap=snap)), **options)


def fates(result):
    assert result.paths[0].timing == "transport-feedback"
    probes = result.tables["probes"].filter(path=0)
    return probes["recv_ns"].count(), probes["lost"].sum()


def counted(times):
    """How many arrived and were lost, from the first arrival to the last."""
    arrived = [k for k, time in enumerate(times) if time]
    return len(arrived), arrived[-1] - arrived[0] + 1 - len(arrived)


def test_all_kinds_of_chunk_and_delta():
    chunks = [0x2002, 0x0003, 0b10_10000000000001, 0b11_10_00_10_01_00_00_00]
    deltas = bytes([4, 255, 0, 1]) + struct.pack("!hhB", -300, 1000, 2)
    wanted = dict.fromkeys(range(10, 33), "lost") | {10: 516, 11: 771, 15: 771, 28: 772, 29: 472, 31: 1472, 32: 1474}
    for flagged in (False, True):
        assert read(REPORT + message(10, 2, 23, chunks, deltas, flagged) + REPORT) == wanted


def test_a_packet_that_was_missing_and_then_came_has_arrived():
    early, late = about(0, [300, None, None, 310]), about(1, [320, None, 310])
    assert read(early, late) == read(late + early) == {0: 300, 1: 320, 2: "lost", 3: 310}


@pytest.mark.parametrize(
    "broken",
    [
        message(0, 1, 9, [0x2009], bytes(2)),
        message(0, 1, 2, [0x2002], bytes(6)),
        message(0, 1, 2, [0x6002], bytes(6)),
        message(0, 1, 0, [], b""),
        message(0, 1, 3, [0x2003, 0x8000], b"\1" * 3),
        message(0, 1, 110, [0x2031, 0x003C, 0x8000, 0x002E, 0xA000], b"\3" * 50),  # from GStreamer 1.22
        message(0, 1, 2, [0x2002], bytes(2)) + b"\x80\x00\x00\x01" + bytes(16),
        message(0, 1, 2, [0x2002], bytes(2))[:-4],
    ],
)
def test_what_does_not_add_up_is_not_read(broken):
    assert read(broken) == {}


def test_a_cut_message_gives_only_what_is_whole():
    whole = about(0, [300, None, 310, 900])
    assert read(whole, snap=21) == {}
    assert read(whole, snap=25) == {0: 300, 1: "lost", 2: 310, 3: None}
    assert read(whole, snap=26) == {0: 300, 1: "lost", 2: 310, 3: 900}


@pytest.mark.parametrize("how", [{}, {"ports": (6001, 7001), "wrap": bytes, "flagged": True}, {"ssrc": 0}, {"ttl": 64}])
def test_an_overloaded_link_across_both_wraps(how):
    call = Call()
    result = analyzed(call.media(call.send, 64) + call.reports(**how))
    path = result.paths[0]
    assert fates(result) == counted(call.recv)
    assert path.capacity.value_bps == pytest.approx(2e6, rel=0.01)
    assert covers(path.capacity, 2e6)
    assert (path.cause.kind, result.warnings) == ("link", [])


@pytest.mark.parametrize("capacity", [7e6, 30e6, 45e6, 200e6])
@pytest.mark.parametrize("frame", [1, 8])
def test_the_tick_makes_no_false_limit(capacity, frame):
    call = Call(capacity=capacity, frame=frame)
    result = analyzed(call.media(call.send, 64) + call.reports())
    assert fates(result) == (1500, 0)
    assert covers(result.paths[0].capacity, capacity)


def test_the_packets_of_lost_feedback_are_not_lost():
    call = Call()
    reports = call.reports()
    result = analyzed(call.media(call.send, 64) + reports[:30] + reports[31:])
    assert fates(result) == counted(call.recv[:900])
    assert result.paths[0].observed.throughput_bps == pytest.approx(2e6, rel=0.01)
    assert "900 of 1,500 packets" in result.warnings[0]


def test_a_stretch_behind_a_full_queue_is_no_policer():
    call = Call(frame=1)
    reports = call.reports()
    result = analyzed(call.media(call.send, 64) + reports[:15] + reports[16:])
    assert fates(result) == counted(call.recv[:450])
    assert result.paths[0].cause.kind == "link"


@pytest.mark.parametrize(("rate", "each", "step"), [(3e6, 30, 2), (30e6, 4, 2), (30e6, 30, 10)])
def test_much_lost_feedback_makes_no_false_limit(rate, each, step):
    call = Call(rate, rate / 1.5)
    reports = [report for k, report in enumerate(call.reports(each=each)) if k % step]
    path = analyzed(call.media(call.send, 64) + reports).paths[0]
    assert covers(path.capacity, rate / 1.5)
    assert covers(path.available, rate / 1.5)


def test_a_short_snap_length_keeps_the_losses_and_the_capacity():
    call = Call()
    result = analyzed(call.media(call.send, 64) + call.reports(), snap=78)
    timed, lost = fates(result)
    assert timed < 700
    assert lost == call.recv[: result.paths[0].packets].count(None) > call.lost - 10
    assert covers(result.paths[0].capacity, 2e6)
    assert result.paths[0].observed.throughput_bps == pytest.approx(2e6, rel=0.01)


@pytest.mark.parametrize("trailer", [0, 14, 20])
def test_ciphertext_is_no_feedback(trailer):
    call, random = Call(), np.random.default_rng(trailer)
    reports = call.reports(each=1, wrap=lambda clear: clear[:8] + random.bytes(len(clear) - 8 + trailer))
    assert analyzed(call.media(call.send, 64) + reports).paths[0].timing == "sender"


def test_random_bytes_hardly_ever_add_up():
    random = np.random.default_rng(0)
    bodies = (random.bytes(4 * words) for words in random.integers(5, 40, 20_000))
    datagrams = [struct.pack("!BBH", 0x8F, 205, len(body) // 4) + body for body in bodies]
    rows = pl.DataFrame({"payload": datagrams, "payload_size": list(map(len, datagrams))})
    assert FeedbackMessages.of(rows).table.height < 20


@pytest.mark.parametrize("how", [{"ssrc": 5}, {"ssrc": 0, "ports": (6001, 7001)}])
def test_feedback_about_another_stream_is_not_used(how):
    call = Call()
    assert analyzed(call.media(call.send, 64) + call.reports(**how)).paths[0].timing == "sender"


def test_feedback_about_other_numbers_is_not_used():
    call = Call()
    assert analyzed(call.media(call.send, 64) + Call(first=20_000).reports()).paths[0].timing == "sender"


@pytest.mark.parametrize("ttls", [(60, 64), (64, 64), (60, 60)])
@pytest.mark.parametrize("capacity", [2e6, 5e6])
def test_at_the_receiver_feedback_changes_nothing(ttls, capacity):
    call = Call(capacity=capacity)
    media = call.media(call.recv, ttls[0])
    clear, hidden = (
        analyzed(media + call.reports(ttls[1], wrap=wrap)).paths[0]
        for wrap in (bytes, lambda packet: packet[:8].ljust(len(packet), b"\0"))
    )
    assert clear == hidden


def test_two_flows_keep_their_own_clocks():
    main, other = Call(), Call(rate=1e6, count=500, first=0, zero=999, port=4002)
    records = main.media(main.send, 64) + main.reports() + other.media(other.send, 64, 9) + other.reports(ssrc=9)
    result = analyzed(records)
    assert fates(result) == counted(main.recv)
    flows = result.tables["flows"].filter(dst_port=5000).sort("src_port")
    assert flows["lost"].to_list() == [counted(main.recv)[1], 0]


def test_a_long_capture_is_read_in_pieces(monkeypatch):
    monkeypatch.setattr(spool, "PIECE_ROWS", 4000)
    call = Call(count=10_000)
    assert fates(analyzed(call.media(call.send, 64) + call.reports())) == counted(call.recv)


def test_gstreamer_through_two_megabits():
    """The receiver's capture lacked the same 713 packets. The shaper counted 14 bytes of Ethernet in each."""
    result = bwtrace.analyze(ROOT / "tests/data/gstreamer-feedback-sender.pcap.zst")
    path = result.paths[0]
    assert fates(result) == (1510, 713)
    assert path.capacity.value_bps == pytest.approx(1.977e6, rel=0.01)
    assert path.cause.kind == "link"
