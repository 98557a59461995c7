import io
import subprocess

import numpy as np
import pytest

import bwtrace
from bwtrace.read.formats import read_trace
from tests.read.frames import analyzed, assert_ten_megabits, opaque, stamped, sweep, tcp
from tests.support import EPOCH_NS, ROOT, SHARED, needs, needs_shared, pcap

LOGS = ROOT / "tests" / "data" / "logs"
SEND, RECV = sweep()


@pytest.mark.parametrize(("log", "capture"), [("mgen.log", "mgen"), ("ditg.txt", "ditg")])
def test_a_real_log_has_the_probes_of_its_capture(log, capture):
    logged, captured = (bwtrace.analyze(LOGS / name).tables["probes"] for name in (log, f"{capture}.pcap.zst"))
    assert logged.height >= 30
    assert logged.select("seq", "size").equals(captured.select("seq", "size"))
    assert logged["send_ns"].diff().equals(captured["send_ns"].diff())


def test_irtt_gives_both_directions():
    probes = read_trace(LOGS / "irtt.json.zst", []).table.whole()
    assert probes["flow"].value_counts()["count"].min() > 50
    assert set(probes["size"]) == {528}
    assert (probes["recv_ns"] - probes["send_ns"]).is_between(0, 10**9).all()


@needs_shared
@pytest.mark.parametrize("log", ["mgen-sweep/mgen.log.zst", "ditg-sweep/ditg.txt.zst", "irtt/irtt.json.zst"])
def test_logs_answer_as_their_captures(log):
    log = SHARED / "traces" / "linux" / log
    logged, captured = (
        next(path for path in bwtrace.analyze(file).paths if path.src == "10.77.1.1").available
        for file in (log, log.with_name("receiver.pcap.zst"))
    )
    assert logged.kind == captured.kind
    assert logged.low_bps == pytest.approx(captured.low_bps, rel=0.03)


@pytest.mark.parametrize(
    ("trace", "sent"),
    [("ns3.tr", None), ("ns3-2-0.tr", "ns3-0-0.tr"), ("ns3-2-0.pcap", None), ("ns3-2-0.pcap", "ns3-0-0.pcap")],
)
def test_ns3(trace, sent):
    assert_ten_megabits(bwtrace.analyze(LOGS / f"{trace}.zst", sent=sent and LOGS / f"{sent}.zst"), 320)


def of_day(ns):
    us = (ns - EPOCH_NS + 86_397_900_000_000) // 1000 % (86_400 * 10**6)  # midnight falls in a train
    return f"{us // 3_600_000_000:02}:{us // 60_000_000 % 60:02}:{us // 10**6 % 60:02}.{us % 10**6:06}"


LINES = {
    "mgen": "{1} RECV proto>UDP flow>1 seq>{2} src>10.0.0.1/9 dst>10.0.0.2/9 sent>{0} size>1472",
    "ditg": "Flow>0001 Seq> {2} Src> 10.0.0.1/9 Dest> 10.0.0.2/9 txTime>{0} rxTime>{1} Size> 1472",
}


@pytest.mark.parametrize("program", LINES)
def test_logs_pass_midnight_and_show_loss(program):
    rows = [LINES[program].format(of_day(SEND[k]), of_day(RECV[k]), k) for k in range(640) if k != 5]
    assert_ten_megabits(analyzed("\n".join(rows).encode()), lost=1)


def test_ns2():
    events = [
        f"{event} {(ns - EPOCH_NS) / 1e9:.9f} 0 1 cbr 1500 ------- 1 0.0 1.0 {k} {k}"
        for k in range(640)
        for event, ns in (("+", SEND[k]), ("r", RECV[k]))
    ]
    assert_ten_megabits(analyzed("\n".join(events).encode()))


def test_mahimahi():
    log = b"# mahimahi mm-link (Uplink) [a] > b\n# base timestamp: 0\n1 + 1504\n3 # 1504\n3 - 1504 2\n4 d 2 3008\n"
    probes = read_trace(io.BytesIO(log), []).table.whole().select("size", "send_ns", "recv_ns", "lost")
    assert probes.rows() == [(1500, 10**6, 3 * 10**6, False), *[(1500, 4 * 10**6, None, True)] * 2]


def printed(command, records, snap=96):
    data = pcap(records, snap=snap)
    return subprocess.run(command.split(), input=data, capture_output=True, check=True).stdout


TSHARK = "tshark -r - -T fields -E header=y -e "
COLUMNS = TSHARK + " -e ".join(f"_ws.col.{name}" for name in ("Time", "Source", "Destination", "Protocol", "Info"))
FIELDS = TSHARK + "frame.time_epoch -e ip.src -e ip.dst -e ip.len -e ip.id -e udp.payload"


@needs("tcpdump", "tshark")
@pytest.mark.parametrize(
    "command", ["tcpdump -r - -n -tt", "tcpdump -r - -n -v", COLUMNS + " -E separator=, -E quote=d"]
)
def test_printed_captures_match(command):
    sent, received = (printed(command, opaque(times, 60, ports=(40000, 40001))) for times in (SEND, RECV))
    assert_ten_megabits(analyzed(received, sent=sent))


@needs("tcpdump", "tshark")
@pytest.mark.parametrize("command", ["tcpdump -r - -n -tttt -X", FIELDS])
def test_printed_payloads_keep_their_stamps(command):
    assert_ten_megabits(analyzed(printed(command, stamped(SEND, RECV, ports=(40000, 40001)))))


@needs("tcpdump")
def test_relative_tcp_numbers_are_restored():
    records = [(EPOCH_NS + k, tcp(10**9 + 100 * k, 2 * 10**9, 100, 5)) for k in range(4)]
    packets = read_trace(io.BytesIO(printed("tcpdump -r - -n -tt", records)), []).table.whole()
    assert (packets["payload_0"] // 2**32).to_list() == [10**9 + 100 * k for k in range(4)]
    assert set(packets["ip_size"]) == {152}


def table(header="send_time,recv_time,size", time=lambda ns: f"{ns // 10**9}.{ns % 10**9:09}", separator=","):
    rows = (separator.join([time(int(s)), time(int(r)), "1500"]) for s, r in zip(SEND, RECV, strict=True))
    return "\n".join([header, *rows])


TABLES = {
    "title, blank rows, CRLF, BOM": ("My run\n\n" + table()).replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "UTF-16, tabs": table("TX\tRX\tBytes", separator="\t").encode("utf-16"),
    "decimal commas": table("Sent (s);Received (s);Length", separator=";").replace(".", ",").encode(),
    "ms": table("send_ms,recv_ms,size", lambda ns: f"{(ns - EPOCH_NS) / 1e6}").encode(),
    "ns since 1970": table(time=str).encode(),
    "ISO 8601": table(time=lambda ns: f"{np.datetime64(ns, 'ns')}Z").encode(),
    "wrapping µs": table(
        "send_µs,recv_µs,size", lambda ns: f"{((ns - EPOCH_NS) // 1000 - 2_020_000) % 2**32}"
    ).encode(),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_as_people_save_them(name):
    assert_ten_megabits(analyzed(TABLES[name]))


def test_parquet(tmp_path):
    analyzed(table().encode()).tables["probes"].write_parquet(tmp_path / "probes")
    assert_ten_megabits(bwtrace.analyze(tmp_path / "probes"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("send,recv,size\n10,20,1500\n30,40,1500", "whole numbers and no unit"),
        ("send_s,recv_s,size\n1,2,1500\nx,4,1500", "line 3"),
        ("send_s,recv_s\n1,2", "no column size"),
        ("send_s,recv_s,size\n1,5,2,5,1500", "more fields than the header"),
        (LINES["ditg"].format("1:1:1.0", "1:1:1.0", 1), "the sender's log"),
        ('{"version": {"irtt": "1"}, "con', "cut off"),
    ],
)
def test_unusable_text_names_its_cause(text, cause):
    with pytest.raises(bwtrace.InputError, match=cause):
        analyzed(text.encode())
