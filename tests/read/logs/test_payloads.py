"""Logs that do not state how much data a TCP segment carried."""

import io
import struct

import pytest

import bwtrace
from bwtrace.read.formats import read_trace
from tests.read.frames import analyzed, packets_of
from tests.read.logs.test_logs import LOGS, printed
from tests.support import needs, pcap
from tests.test_long_traces import pieces_of
from tests.transfers import Line, Transfer

RECORDS = sorted(Transfer(Line(drops=(50, 51, 120, 299)), segments=300).sender)
PACKETS = packets_of(pcap(RECORDS))


def table_of(text):
    return read_trace(io.BytesIO(text), []).table.whole()


def fields(hosts=("10.0.0.1", "10.0.0.2"), more_bytes=0, size="ip.len", header=False):
    lines = [f"frame.time_epoch,ip.src,ip.dst,tcp.srcport,tcp.dstport,tcp.seq,tcp.ack,{size}" + ",tcp.hdr_len" * header]
    for time, packet in RECORDS:
        back, numbers = packet[15] == 2, struct.unpack_from("!HHII", packet, 20)
        cells = [f"{time // 10**9}.{time % 10**9:09}", hosts[back], hosts[not back], *numbers, len(packet) + more_bytes]
        lines.append(",".join(map(str, cells + [packet[32] >> 2] * header)))
    return "\n".join(lines).encode()


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"header": True},
        {"hosts": ("2001:db8::1", "2001:db8::2"), "more_bytes": 20},
        {"size": "frame.len", "more_bytes": 16},
    ],
)
def test_tsharks_fields_without_tcp_len(form):
    assert table_of(fields(**form))["payload_size"].equals(PACKETS["payload_size"])


def test_the_losses_are_the_captures_also_in_pieces():
    with pieces_of(400):
        assert table_of(fields())["payload_size"].equals(PACKETS["payload_size"])
    assert analyzed(fields()).paths[0].lost == 4


@needs("tcpdump")
def test_tcpdumps_text_with_options_cut_off():
    cut = printed("tcpdump -r - -n -tt -S -v", RECORDS, snap=48)
    assert table_of(cut).select("ip_size", "payload_size").equals(PACKETS.select("ip_size", "payload_size"))


def test_an_ns3_trace_of_tcp_is_read_as_its_capture():
    logged, captured = (bwtrace.analyze(LOGS / f"ns3-tcp-0-0.{kind}.zst") for kind in ("tr", "pcap"))
    columns = "src", "payload_0", "ip_size", "payload_size", "payload_16", "payload_24"
    assert (
        logged.tables["packets"]
        .select(columns)
        .sort(columns)
        .equals(captured.tables["packets"].select(columns).sort(columns))
    )
    assert logged.paths[0].lost == captured.paths[0].lost == logged.paths[0].packets - 600 > 0
    assert logged.paths[0].capacity.value_bps == pytest.approx(10e6, rel=0.02)
