"""Which segments were lost, sent again or overtaken; by hand, and as tcptrace and tshark count them."""

import csv
import subprocess

import polars as pl
import pytest
from pytest import approx

import bwtrace
from tests.read.frames import analyzed
from tests.support import SHARED, needs, needs_shared, pcap
from tests.transfers import Line, Transfer

views = pytest.mark.parametrize("view", ["sender", "receiver", "both"])


@views
@pytest.mark.parametrize("sack", [True, False])
def test_a_retransmission_counts_as_one_loss(view, sack):
    path = Transfer(Line(drops=(300, 301, 305, 900)), segments=1500, sack=sack).path(view)
    assert (path.packets - (view == "both"), path.lost) == (1504, 4)
    assert (path.observed.retransmitted, path.observed.reordered) == (4, 0)


@views
def test_an_overtaken_segment_is_no_loss(view):
    path = Transfer(Line(late=(200, 700)), segments=1000).path(view)
    assert (path.lost, path.observed.retransmitted, path.observed.reordered) == (0, 0, 2)


def test_sack_blocks_time_the_segments_behind_a_hole():
    def timed(sack):
        records = sorted(Transfer(Line(drops=(300,)), segments=600, sack=sack).sender)
        return analyzed(records).tables["probes"].filter(path=0)["delay_ns"]

    assert timed(True).null_count() == 1
    assert timed(False).null_count() > 50
    assert timed(False).max() == timed(True).max()  # the jump of the ACK adds no delay


def test_a_needless_retransmission_is_no_loss():
    records = sorted(Transfer(Line(), segments=600).sender)
    time, segment = next(record for record in records[600:] if len(record[1]) == 1500)
    stamp = (int.from_bytes(segment[44:48]) + 50).to_bytes(4)
    path = analyzed(sorted([*records, (time + 50 * 10**6, segment[:44] + stamp + segment[48:])])).paths[0]
    assert (path.lost, path.observed.retransmitted) == (0, 1)


def test_a_port_that_is_used_again_begins_a_new_connection():
    first = sorted(Transfer(Line(), segments=300).sender)
    second = sorted(Transfer(Line(bps=5e6), segments=300, rtt=0.03).sender)
    path = analyzed([*first, *((time + 2 * 10**9, packet) for time, packet in second)]).paths[0]
    assert (path.packets, path.observed.retransmitted) == (600, 0)


@needs("tcpdump")
@pytest.mark.parametrize("flags", [[], ["-S"]])
def test_tcpdump_s_text_tells_as_much_as_the_capture(flags, tmp_path):
    transfer = Transfer(Line(drops=(900,)), segments=1500, window=lambda time: 12_000 if time < 1 else 1e6)
    (tmp_path / "x.pcap").write_bytes(pcap(sorted(transfer.sender)))
    printed = subprocess.check_output(["tcpdump", "-ntt", "-v", "--nano", *flags, "-r", tmp_path / "x.pcap"])
    (tmp_path / "x.txt").write_bytes(printed)
    ours, text = (bwtrace.analyze(tmp_path / name).paths[0] for name in ("x.pcap", "x.txt"))
    assert (text.observed, text.held_back, text.capacity) == (ours.observed, ours.held_back, ours.capacity)


def _tcptrace(capture, src):
    """The totals over the connections, of the direction from `src`."""
    lines = subprocess.check_output(["tcptrace", "-n", "-l", "-r", "--csv", capture], text=True).replace(" ", "")
    rows = csv.DictReader(line for line in lines.splitlines() if line.count(",") > 50)
    names = ("rexmt_data_pkts", "outoforder_pkts", "actual_data_pkts")
    ways = [(row, "a2b" if row["host_a"] == src else "b2a") for row in rows]
    return [sum(int(row[f"{name}_{way}"]) for row, way in ways) for name in names]


@needs_shared
@needs("tcptrace", "tshark", "zstd")
@pytest.mark.parametrize(
    "name",
    [
        "tc/course-two-flows/receiver",
        "tc/policer-cubic/sender",
        "ns3/fifo-cubic/receiver",
        "outside/router-shaper-500k-100kB/sender",
        "outside/router-policer-3000k-2000kB/sender",
    ],
)
@pytest.mark.slow
def test_what_was_observed_agrees_with_tcptrace_and_tshark(name, tmp_path):
    capture = tmp_path / "x.pcap"
    subprocess.run(["zstd", "-qd", SHARED / "field" / f"{name}.pcap.zst", "-o", capture], check=True)
    result = bwtrace.analyze(capture)
    path, timeline = result.paths[0], result.tables["timeline"].filter(path=0)
    again, out_of_order, segments = _tcptrace(capture, path.src)
    assert path.observed.retransmitted == again + out_of_order == timeline["retransmitted"].sum()
    assert path.packets - path.lost * name.endswith("receiver") == approx(segments, rel=0.01)
    fields = ["ip.src", "ip.len", "tcp.len", "frame.time_relative", "tcp.analysis.initial_rtt"]
    command = [
        "tshark",
        "-r",
        capture,
        "-Y",
        "tcp",
        "-T",
        "fields",
        "-E",
        "header=y",
        *(f"-e{field}" for field in fields),
    ]
    table = pl.read_csv(subprocess.check_output(command), separator="\t")
    data = table.filter(pl.col("ip.src") == path.src, pl.col("tcp.len") > 0)
    arrived = data["ip.len"].sum() * (1 - path.lost / path.packets * name.endswith("sender"))
    duration_s = data["frame.time_relative"].max() - data["frame.time_relative"].min()
    assert path.observed.throughput_bps == approx(8 * arrived / duration_s, rel=0.02)
    assert path.observed.rtt_s == approx(table["tcp.analysis.initial_rtt"].min(), abs=2e-4)
