"""Writes captures of any length, a block at a time: `captures FOLDER KIND PACKETS [KEY=NUMBER]...`."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from benchmarks.report import simulate
from bwtrace import analyze
from bwtrace.jobs.simulated_captures import write_captures
from bwtrace.output.pcap_file import file_header
from bwtrace.read.captures.links import ETHERNET

_RATES = 20  # in the simulator's sweep
_BLOCK = 500_000
_RECORD = [("seconds", "<u4"), ("fraction", "<u4"), ("captured", "<u4"), ("wire_size", "<u4")]
_IP = [("macs", "V12"), ("type", ">u2"), ("version", ">u2"), ("size", ">u2"), ("id", ">u2"), ("flags", ">u2")]
_IP += [("ttl", "u1"), ("protocol", "u1"), ("sum", ">u2"), ("src", ">u4"), ("dst", ">u4")]
_PROBE = np.dtype([*_RECORD, *_IP, ("udp", "V8"), ("seq", ">u4"), ("sent_s", ">u4"), ("rest", "V20")])
_TCP = [("src_port", ">u2"), ("dst_port", ">u2"), ("seq", ">u4"), ("ack", ">u4"), ("bits", ">u2"), ("window", ">u2")]
_SEGMENT = np.dtype([*_RECORD, *_IP, *_TCP, ("zero", "V4"), ("option", ">u4"), ("value", ">u4"), ("echo", ">u4")])
_MSS, _SYN, _FIN, _ACK = 1448, 0x02, 0x01, 0x10


@contextmanager
def _capture(target: Path, snap: int, zstd: int) -> Iterator[IO[bytes]]:
    with subprocess.Popen(["zstd", "-1"] if zstd else ["cat"], stdin=subprocess.PIPE, stdout=target.open("wb")) as pipe:
        assert pipe.stdin
        pipe.stdin.write(file_header(ETHERNET, snap))
        yield pipe.stdin


def probes(folder: Path, packets: int, length: int = 500, sender: int = 0, zstd: int = 0, whole: int = 0) -> None:
    """One simulated sweep of STAMP trains after another, over 100 Mb/s with 60 to spare.

    `whole` keeps the payloads, which are zeros.
    """
    repeats = max(min(packets, _BLOCK) // (_RATES * length), 1)
    link = {"capacity": "100M", "cross": {"rate": "40M"}}
    sent = simulate(link=[link], probes={"length": length, "repeats": repeats, "pause": "100ms"}).probes()
    write_captures(sent, folder / "sender.pcap", folder / "receiver.pcap")
    period_s = int(np.ptp(sent["send_ns"].to_numpy()) // 10**9) + 2
    for name in ("receiver.pcap", "sender.pcap")[: 1 + sender]:
        block = np.fromfile(folder / name, _PROBE, offset=24)
        padding = int(block["wire_size"][0] - block["captured"][0]) * whole
        block["captured"] += padding
        with _capture(folder / name, int(block["captured"][0]), zstd) as file:
            for _ in range(round(packets / sent.height)):
                for part in np.array_split(block, 1 + padding // 20):
                    file.write(np.pad(part.view(np.uint8).reshape(len(part), -1), ((0, 0), (0, padding))).data)
                for field, step in (("seconds", period_s), ("sent_s", period_s), ("seq", sent.height)):
                    block[field] += step
                block["id"] += sent.height % 2**16


def tables(folder: Path, packets: int) -> None:
    """The probes of `probes` as a table, in `probes.csv` and `probes.parquet`."""
    probes(folder, packets)
    table = analyze(folder / "receiver.pcap").tables["probes"].select("seq", "send_ns", "recv_ns", "size")
    table.write_csv(folder / "probes.csv")
    table.write_parquet(folder / "probes.parquet")


def busy(folder: Path, packets: int, flows: int, clients: int = 10_000, servers: int = 100) -> None:
    """TCP downloads, a thousand at a time, each with its handshake and an ACK for every two segments."""
    each, at_once = packets // flows, min(flows, 1000)
    with _capture(folder / "receiver.pcap", _SEGMENT.itemsize - 16, 0) as file:
        for start in range(0, each * flows, _BLOCK):
            number = np.arange(start, min(start + _BLOCK, each * flows))
            flow, turn = number // (each * at_once) * at_once + number % at_once, number // at_once % each
            client, server = 0x0A000000 + flow % clients, 0xC6120000 + flow * 7919 % clients % servers
            down = (turn % 3 != 2) & (turn != 0) & (turn != each - 1)
            data = down & (turn > 2) & (turn < each - 2)
            had = (2 * (turn // 3) + turn % 3 - 2).clip(0) * _MSS  # bytes that came before this packet
            theirs, ours = flow * 104_729 + (turn > 1) + had, flow * 15_485_863 + (turn > 0)
            time_ns, port = 1_790_000_000 * 10**9 + number * 1200, 1024 + flow // clients % 60_000
            flags = _ACK * (turn > 0) | _SYN * (turn < 2) | _FIN * (turn >= each - 2)
            fields = {
                "seconds": time_ns // 10**9,
                "fraction": time_ns % 10**9,
                "captured": _SEGMENT.itemsize - 16,
                "wire_size": 66 + _MSS * data,
                "type": 0x0800,
                "version": 0x4500,
                "size": 52 + _MSS * data,
                "id": turn,
                "ttl": np.where(down, 57, 64),
                "protocol": 6,
                "src": np.where(down, server, client),
                "dst": np.where(down, client, server),
                "src_port": np.where(down, 443, port),
                "dst_port": np.where(down, port, 443),
                "seq": np.where(down, theirs, ours),
                "ack": np.where(down, ours, theirs),
                "bits": 0x8000 | flags,
                "window": 65_535,
                "option": 0x0101080A,
                "value": time_ns // 10**6 + flow,
            }
            block = np.zeros(len(number), _SEGMENT)
            for name, values in fields.items():
                block[name] = values
            file.write(block.data)


if __name__ == "__main__":
    where, kind, count, *more = sys.argv[1:]
    Path(where).mkdir(parents=True, exist_ok=True)
    options = {key: int(value) for key, value in (option.split("=") for option in more)}
    makers: dict[str, Callable[..., None]] = {"busy": busy, "probes": probes, "tables": tables}
    makers[kind](Path(where), int(count), **options)
