"""Logs of one sweep over 10 Mb/s in each format, whole and in pieces; and the files that only look like logs."""

import gzip
import io
import json

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import bwtrace
from bwtrace.read import text
from bwtrace.read.formats import read_trace
from bwtrace.read.source import open_source
from tests.read.frames import analyzed, assert_ten_megabits, iperf3, stamped, tcp
from tests.read.logs.test_logs import LINES, LOGS, of_day, printed
from tests.read.tabular.test_tables import RECV, SEND, TABLES, seconds, table
from tests.support import EPOCH_NS, needs, run
from tests.test_long_traces import pieces_of


def ntp(ns):
    return (ns + 2_208_988_800 * 10**9) * 2**32 // 10**9


def ms(ns):
    return f"{(ns - EPOCH_NS) / 1e6:.3f}"


def link_log(header, events):
    return "\n".join([header, *(line for _, line in sorted(events))])


def pantheon(k, s, r):
    entered = (s, f"{ms(s)} + 1500 1")
    return [entered] if k == 5 else [entered, (r, f"{ms(r)} - 1500 {(r - s) / 1e6:.3f} 1")]


def ns2(k, s, r):
    events = [("+", s, "0 1"), ("r", s + 10**6, "0 1"), ("+", s + 10**6, "1 7"), ("r", r, "1 7")][: 3 if k == 5 else 4]
    return [
        (ns, f"{e} {seconds(ns - EPOCH_NS)} {hop} cbr 1500 ------- 1 0.0.0.0 1.0.3.2 {k} {k}") for e, ns, hop in events
    ]


def tshark(time, size):
    def row(k, s, r):
        return f"{time(r)},10.0.0.1,10.0.0.2,{size},4000.0,5000.0,{iperf3(k, s)[28:44].hex()}"

    return table("frame.time,ip.src,ip.dst,ip.len,udp.srcport,udp.dstport,udp.payload", row, (5,))


def events(of):
    return [event for k in range(640) for event in of(k, SEND[k], RECV[k])]


# Probe 5 is lost in each.
TEXTS = {
    "owping": table("", lambda k, s, r: f"{k} {ntp(s):020} 1 0.0001 {ntp(r) * (k != 5):020} 1 9.2e-05 254"),
    "Pantheon": link_log("# init timestamp: 1800000000000.000", events(pantheon)),
    "ns-2, hierarchical": link_log("", events(ns2)),
    "MGEN": table("", lambda k, s, r: LINES["mgen"].format(of_day(s), of_day(r), k), (5,)),
    "tshark's date": tshark(lambda ns: f"Jan  5, 2027 08:00:0{seconds(ns - EPOCH_NS)} CET", "1500.0"),
    "tshark's ISO date": tshark(lambda ns: f"{np.datetime64(ns, 'ns')}+0100", '"1,500"'),
    "tshark, renamed": tshark(seconds, "1500").replace("frame.time,ip.src,ip.dst", "Frame Time Epoch,ip_src,ip_dst"),
    "arrivals only": table("seq,sent,received,size", lambda k, s, r: f"{k},{seconds(s)},{seconds(r)},1500", (5,)),
    "ping -D": table(
        "PING b (10.0.0.2) 1472(1500) bytes of data.",
        lambda k, s, r: (
            f"[{seconds(r)[:-3]}] 1480 bytes from b (10.0.0.2): icmp_seq={k} ttl=63 time={(r - s) / 1e6} ms"
        ),
        (5,),
    ),
}


@pytest.mark.parametrize("name", [name for name in TEXTS if name != "ping -D"])
def test_a_log_gives_the_links_rate_and_its_loss(name):
    assert_ten_megabits(analyzed(TEXTS[name].encode()), lost=1)


def in_pieces(data, monkeypatch):
    whole = read_trace(io.BytesIO(data), []).table.whole()
    monkeypatch.setattr(text, "PIECE_BYTES", len(data) // 13)
    with pieces_of(max(whole.height // 3, 50)):
        parts = read_trace(io.BytesIO(data), []).table
        assert parts.is_long
        assert_frame_equal(parts.whole(), whole, check_row_order=False)


@pytest.mark.parametrize("name", TEXTS | TABLES)
@pytest.mark.slow
def test_pieces_give_the_same_table(name, monkeypatch):
    in_pieces((TEXTS | TABLES)[name].replace("\n", "\r\n").encode("utf-16"), monkeypatch)


@pytest.mark.parametrize("name", ["ns3.tr.zst", "ns3-2-0.tr.zst", "irtt.json.zst"])
def test_pieces_of_a_real_log_give_the_same_table(name, monkeypatch):
    with open_source(LOGS / name) as source:
        in_pieces(source.read_all(), monkeypatch)


@needs("tcpdump")
def test_pieces_of_tcpdumps_text_give_the_same_table(monkeypatch):
    segments = [(EPOCH_NS + 10**7 * k, tcp(10**9 + 100 * k, 2 * 10**9, 100, 5)) for k in range(400)]
    in_pieces(printed("tcpdump -r - -n -v -x", sorted(segments + stamped(SEND, RECV))), monkeypatch)


def test_an_error_names_its_line_in_a_later_piece(monkeypatch):
    monkeypatch.setattr(text, "PIECE_BYTES", 1000)
    with pytest.raises(bwtrace.InputError, match="line 5,642: size cannot be 'x'"):
        analyzed((TEXTS["arrivals only"] + "\n" * 5002 + "9,1,2,x\n").encode())


def test_blank_lines_take_no_room():
    assert_ten_megabits(analyzed(gzip.compress(TABLES["pandas"].encode() + b"\n" * 50_000_000, 1)))


def test_owping_says_that_its_size_is_assumed_and_takes_the_true_one():
    assumed, given = (analyzed(TEXTS["owping"].encode(), packet_size=size) for size in (None, 750))
    assert "--packet-size" in assumed.warnings[0]
    assert "1500 bytes" in assumed.paths[0].available.reason
    assert (given.warnings, given.paths[0].available.value_bps) == ([], pytest.approx(5e6, rel=0.02))
    idle = "\n".join(TEXTS["owping"].split("\n")[:160]).encode()
    assert analyzed(idle).paths[0].available.low_bps <= analyzed(idle, packet_size=42).paths[0].available.low_bps * 1.01
    with pytest.raises(bwtrace.UsageError, match="has its packets' sizes"):
        analyzed(TEXTS["MGEN"].encode(), packet_size=750)


def test_ping_with_times_gives_a_lower_limit():
    (path,) = analyzed(TEXTS["ping -D"].encode()).paths
    assert (path.dst, path.timing, path.packets, path.lost) == ("10.0.0.2", "round-trip", 640, 1)
    assert 9e6 < path.available.low_bps <= 10e6


@pytest.mark.parametrize(
    ("reply", "end", "size", "interval_ns"),
    [
        (
            "64 bytes from 10.0.0.2: icmp_seq={} ttl=63 time=1.50 ms",
            "5 packets transmitted, 4 received, time 800ms",
            84,
            2e8,
        ),
        ("64 bytes from 10.0.0.2: seq={} ttl=63 time=1.500 ms", "", 84, 1e9),
        ("16 bytes from 2001:db8::1, icmp_seq={} hlim=60 time=1.500 ms", "Request timeout for icmp_seq 3", 56, 1e9),
    ],
)
def test_ping_without_times(reply, end, size, interval_ns):
    replies = [reply.format(k) for k in (1, 2, 4, 5)]
    result = analyzed("\n".join([*replies, replies[0] + " (DUP!)", end]).encode())
    probes = result.tables["probes"]
    assert probes["lost"].to_list() == [False, False, True, False, False]
    assert (set(probes["size"]), probes["send_ns"].diff()[1]) == ({size}, interval_ns)
    assert result.paths[0].observed.rtt_s == pytest.approx(0.0015)
    assert bool(result.warnings) == (interval_ns == 1e9)


def test_mahimahis_chances_are_the_capacity_over_time():
    chances = [(at, f"{at} # 1504") for at in range(4000) for _ in range(1 if at < 2000 else 3)]
    packets = [(at, f"{at} + 204 extra\n{at} q 1 2\n{at + 1} - 204 1 9:10") for at in range(0, 4000, 10)]
    log = link_log("# mahimahi mm-link (Uplink)", chances + packets).encode()
    (path,) = analyzed(log, window=2).paths
    assert (path.packets, path.lost) == (400, 0)
    assert path.capacity.value_bps == pytest.approx(24e6, rel=0.01)
    assert [window.value_bps for window in path.series] == pytest.approx([12e6, 36e6], rel=0.01)


@pytest.mark.parametrize("form", [{"sort_keys": True, "indent": 1}, {"separators": (",", ":")}])
def test_irtt_in_any_order_and_spacing(form):
    with open_source(LOGS / "irtt.json.zst") as source:
        result = json.loads(source.read_all())
    result["round_trips"] *= 3
    read = [read_trace(io.BytesIO(json.dumps(result, **each).encode()), []).table.whole() for each in (form, {})]
    assert read[0].height > 300
    assert read[0].equals(read[1])


@pytest.mark.parametrize("colon", [":", ""])
def test_tcpdumps_fragments_of_ipv6(colon):
    start = "1.{} IP6 (hlim 60, next-header Fragment (44), payload length" + colon + " {}) 2001:db8::1 > 2001:db8::2: "
    lines = [
        start.format(1, 1456) + "frag (0x0000001f:0|1448) 4000 > 5201: UDP, length 2000",
        start.format(2, 568) + "frag (0x0000001f:1448|560)",
    ]
    packets = bwtrace.read_packets(io.BytesIO("\n".join(lines).encode()))
    rows = packets.select("src", "ip_size", "ip_id", "fragment_offset", "more_fragments").rows()
    assert rows == [("2001:db8::1", 1496, 31, 0, True), ("2001:db8::1", 608, 31, 1448, False)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{\n"start": {"test_start": {"protocol": "UDP"}}, "intervals": []}', "iperf.*tcpdump .* port 5201"),
        ('{"event":"start","data":{"connecting_to":{}}}\n{"event":"end"}', "iperf.*tcpdump"),
        ("20260301120000,10.0.0.1,5529,10.0.0.2,5001,3,0.0-1.0,263200,21055789", "iperf.*tcpdump .* port 5001"),
        (
            "[ ID] Interval  Transfer  Bitrate\n[  5]  0.00-1.00  sec  1 MBytes  8 Mbits/sec  lost  sender",
            "iperf.*tcpdump",
        ),
        ("--- owping statistics from [a]:1 to [b]:2 ---", "owping -R"),
        ("PING 10.0.0.2 (10.0.0.2) 56(84) bytes of data.\n", "no reply"),
        ("1\n2\n" * 30, "--uplink-log"),
    ],
)
def test_a_report_without_packets_says_what_to_record(content, cause):
    with pytest.raises(bwtrace.InputError, match=cause):
        analyzed(content.encode())


def test_a_folder_is_pointed_to_batch(tmp_path):
    done = run("analyze", tmp_path)
    assert (done.exit_code, "bwtrace batch" in done.stderr) == (1, True)
