"""Small traces with known truth, in the shapes that a batch meets."""

import io
import struct
import zipfile
from functools import cache

import numpy as np

import bwtrace
from bwtrace.batch.workers import processes
from tests.support import EPOCH_NS, pcap, udp

PROBER, LOADER = (10, 0, 0, 1), (10, 0, 0, 3)
NS_FILE = """set ns [new Simulator]
set node-a [$ns node]
set node-b [$ns node]
set link0 [$ns duplex-link ${node-a} ${node-b} 10Mb 5ms DropTail]
"""


@cache
def link_records(load_bps=4e6, loader=LOADER):
    """What enters and what leaves a 10 Mb/s link: an iperf3 sweep among evenly spaced cross traffic."""
    rates = np.tile(np.arange(2e6, 10e6, 1e6), 2)
    sends = np.concatenate([0.05 + 0.3 * k + np.arange(40) * 8000 / rate for k, rate in enumerate(rates)])
    packets = []
    for seq, at in enumerate(sends, 1):
        stamp = struct.pack("!III", *divmod(EPOCH_NS // 1000 + round(at * 1e6), 10**6), seq)
        packets.append((at, udp(stamp, 1000, ip_id=seq, src=PROBER, ports=(4000, 5201))))
    for seq, at in enumerate(np.arange(0, sends[-1] + 0.1, 8000 / load_bps) if load_bps else []):
        packets.append((at, udp(b"", 1000, ip_id=seq, src=loader, ports=(4001, 9))))
    entered, left, free = [], [], 0.0
    for at, packet in sorted(packets):
        free = max(free, at) + 8000 / 10e6
        entered.append((EPOCH_NS + round(at * 1e9), packet))
        left.append((EPOCH_NS + round((free + 0.005) * 1e9), packet))
    return entered, left


def capture(records):
    return pcap(records, snap=50)


def probes_only(records):
    return [(at, packet) for at, packet in records if packet[22:24] == (5201).to_bytes(2)]


def sweep(load_bps=4e6, later_s=0):
    """The receiver's capture of the probes alone."""
    records = []
    for at, packet in probes_only(link_records(load_bps)[1]):
        sent_s = int.from_bytes(packet[28:32]) + later_s
        records.append((at + later_s * 10**9, packet[:28] + sent_s.to_bytes(4) + packet[32:]))
    return capture(records)


@cache
def small_result(window=None):
    return bwtrace.analyze(io.BytesIO(sweep()), window=window)


def write(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return root


def experiment(name="exp", **link):
    """An experiment's files, by name."""
    entered, left = link_records(**link)
    trace = f"{name}/logs/tbdelay0/local/logs/trace_node-a-link0"
    return {f"{name}/tbdata/{name}.ns": NS_FILE, f"{trace}.recv": capture(entered), f"{trace}.xmit": capture(left)}


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in files.items():
            archive.writestr(name, member)
    return content.getvalue()


def in_this_process(monkeypatch):
    """Spares a test the workers' start-up."""
    monkeypatch.setattr(processes, "run", lambda function, tasks, _: ((task, function(task)) for task in tasks))
