"""Writes captures of any length, a block at a time: `captures FOLDER KIND PACKETS [KEY=NUMBER]...`."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from benchmarks.report import simulate
from bwtrace import analyze
from bwtrace.jobs.simulated_captures import write_captures
from bwtrace.output.pcap_file import file_header
from bwtrace.read.captures.links import ETHERNET
from bwtrace.tables.arrays import Floats, Ints
from bwtrace.timing.tcp.header import Records

_RATES = 20  # in the simulator's sweep
_BLOCK = 500_000
_LOSS, _SKEW_PARTS = 0.001, 20_000  # which is 50 ppm
_RECORD = [("seconds", "<u4"), ("fraction", "<u4"), ("captured", "<u4"), ("wire_size", "<u4")]
_IP = [("macs", "V12"), ("type", ">u2"), ("version", ">u2"), ("size", ">u2"), ("id", ">u2"), ("flags", ">u2")]
_IP += [("ttl", "u1"), ("protocol", "u1"), ("sum", ">u2"), ("src", ">u4"), ("dst", ">u4")]
_PROBE = np.dtype([*_RECORD, *_IP, ("udp", "V8"), ("seq", ">u4"), ("sent_s", ">u4"), ("rest", "V20")])
_TCP = [("src_port", ">u2"), ("dst_port", ">u2"), ("seq", ">u4"), ("ack", ">u4"), ("bits", ">u2"), ("window", ">u2")]
_SEGMENT = np.dtype([*_RECORD, *_IP, *_TCP, ("zero", "V4"), ("option", ">u4"), ("value", ">u4"), ("echo", ">u4")])
_UDP = [("src_port", ">u2"), ("dst_port", ">u2"), ("length", ">u2"), ("zero", "V2")]
_DATAGRAM = np.dtype([*_RECORD, *_IP, *_UDP, ("words", ">u4", 6)])
_MSS, _SYN, _ACK = 1448, 0x02, 0x10
_WAVE, _ONE_WAY_S = 1000, 0.01


@contextmanager
def _capture(target: Path, snap: int, zstd: int) -> Iterator[IO[bytes]]:
    with subprocess.Popen(["zstd", "-1"] if zstd else ["cat"], stdin=subprocess.PIPE, stdout=target.open("wb")) as pipe:
        assert pipe.stdin
        pipe.stdin.write(file_header(ETHERNET, snap))
        yield pipe.stdin


def probes(
    folder: Path, packets: int, length: int = 500, sender: int = 0, zstd: int = 0, whole: int = 0, rough: int = 0
) -> None:
    """One simulated sweep of STAMP trains after another, over 100 Mb/s with 60 to spare.

    `whole` keeps the payloads, which are zeros. With `rough` the path loses packets and the receiver's clock runs fast.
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
            began_s = int(block["seconds"][0])
            for _ in range(round(packets / sent.height)):
                seen = _roughly(block, began_s) if rough and name == "receiver.pcap" else block
                for part in np.array_split(seen, 1 + padding // 20):
                    file.write(np.pad(part.view(np.uint8).reshape(len(part), -1), ((0, 0), (0, padding))).data)
                for field, step in (("seconds", period_s), ("sent_s", period_s), ("seq", sent.height)):
                    block[field] += step
                block["id"] += sent.height % 2**16


def _roughly(block: Records, began_s: int) -> Records:
    kept = block[np.random.default_rng(block["seconds"][0]).random(len(block)) > _LOSS]
    since_ns = (kept["seconds"].astype(np.int64) - began_s) * 10**9 + kept["fraction"]
    kept["seconds"], kept["fraction"] = np.divmod(began_s * 10**9 + since_ns + since_ns // _SKEW_PARTS, 10**9)
    return kept


def tables(folder: Path, packets: int) -> None:
    """The probes of `probes` as a table, in `probes.csv` and `probes.parquet`."""
    probes(folder, packets)
    table = analyze(folder / "receiver.pcap").tables["probes"].select("seq", "send_ns", "recv_ns", "size")
    table.write_csv(folder / "probes.csv")
    table.write_parquet(folder / "probes.parquet")


def busy(folder: Path, packets: int, flows: int, clients: int = 10_000, servers: int = 100) -> None:
    """TCP downloads as their clients see them, with a handshake and an ACK for every two segments.

    They come in waves of a thousand. Of every eight, four share a line, three have one each, and one is held back by
    its application. Each line's queue rises and falls, and one segment in 200 is lost and sent again.
    """
    random, began_s, each = np.random.default_rng(0), 0.0, max((packets // flows - 3) // 3 * 2, 2)
    with _capture(folder / "receiver.pcap", _SEGMENT.itemsize - 16, 0) as file:
        for first in range(0, flows, _WAVE):
            number = np.arange(first, first + _WAVE)
            recv_s, send_s = (times + began_s for times in _deliveries(random, each))
            wave = _downloads(number[number < flows], recv_s, send_s, clients, servers)
            file.write(wave.data)
            began_s = recv_s.max()


def _deliveries(random: np.random.Generator, each: int) -> tuple[Floats, Floats]:
    """When each segment of a wave's flows arrived and was sent."""
    kind, flow = np.arange(_WAVE)[:, None] % 8, np.arange(_WAVE)
    line = np.where(flow % 8 < 4, flow - flow % 8, flow)
    packet_s, start_s, period_s = (
        random.uniform(low, high, (_WAVE, 1))[line] for low, high in ((2e-3, 6e-3), (0.1, 1), (0.3, 1))
    )
    turns = random.random((_WAVE // 4, 4, each // 2)).argsort(axis=1).reshape(_WAVE, -1)
    pair = np.where(kind < 4, 4 * np.arange(each // 2) + turns, np.arange(each // 2)).repeat(2, axis=1)
    recv_s = start_s + (2 * pair + np.arange(each) % 2) * packet_s
    queue_s = (0.02 + 0.06 * ((recv_s - start_s) / period_s % 1)) * ((recv_s - start_s) / 0.1).clip(0, 1) + np.arange(
        each
    ) % 2 * packet_s
    recv_s = np.where(kind == 7, start_s + np.arange(each) // 4 * 20 * packet_s + np.arange(each) % 4 * 2e-5, recv_s)
    return recv_s + 2 * _ONE_WAY_S, recv_s + _ONE_WAY_S - queue_s * (kind != 7)


def _downloads(flow: Ints, recv_s: Floats, send_s: Floats, clients: int, servers: int) -> Records:
    recv_s, send_s, each, flow = recv_s[: len(flow)], send_s[: len(flow)], recv_s.shape[1], flow[:, None]
    segment = np.arange(each)
    for lost in range(100, each - 12, 200):
        segment[lost : lost + 12] = np.roll(segment[lost : lost + 12], -1)
    acked = np.minimum.accumulate(np.append(segment, each)[::-1])[::-1][2::2]
    opened_s = send_s[:, :1] - _ONE_WAY_S * np.array([3, 1, 0.99])
    # The handshake, the segments, and the ACKs.
    time_s = np.hstack([opened_s, recv_s, recv_s[:, 1::2] + 1e-5])
    stamp_s = np.hstack([opened_s - [0, _ONE_WAY_S, 0], send_s, recv_s[:, 1::2]])
    down, data = (np.concatenate([[0, syn, 0], np.ones(each), np.zeros(each // 2)]) > 0 for syn in (1, 0))
    turn, time_ns = np.arange(len(down)), (time_s * 1e9).astype(np.int64) + 1_790_000_000 * 10**9
    theirs, ours = (
        flow * 104_729 + np.concatenate([[0, 0, 1], 1 + _MSS * segment, 1 + _MSS * acked]),
        flow * 15_485_863 + (turn > 0),
    )
    client, server, port = (
        0x0A000000 + flow % clients,
        0xC6120000 + flow * 7919 % clients % servers,
        1024 + flow // clients % 60_000,
    )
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
        "bits": 0x8000 | _ACK * (turn > 0) | _SYN * (turn < 2),
        "window": 65_535,
        "option": 0x0101080A,
        "value": (stamp_s * 1e3).astype(np.int64) + 1000 + flow,
    }
    return _records(fields, time_ns.shape)[np.argsort(time_ns, axis=None, kind="stable")]


def streams(folder: Path, packets: int, flows: int) -> None:
    """QUIC, RTP and WireGuard in equal parts, over the lines of `busy`. One numbered packet in 200 is lost."""
    random, began_s, each = np.random.default_rng(0), 0.0, packets // flows // 2 * 2
    with _capture(folder / "receiver.pcap", _DATAGRAM.itemsize - 16, 0) as file:
        for first in range(0, flows, _WAVE):
            flow, seq = np.arange(first, first + _WAVE)[:, None], np.arange(each) * 200 // 199
            recv_s, send_s = (times + began_s for times in _deliveries(random, each))
            words, ticks = random.integers(2**32, size=(6, _WAVE, each)), (send_s * 30).astype(np.int64) * 3000
            quic = 0x40 << 24 | words[0] & 0x1F000000 | flow, flow << 24 | words[1] >> 8, words[2], words[3]
            headers: tuple[Any, ...] = (
                quic,
                (0x8060 << 16 | seq, ticks, flow, words[3]),
                (4 << 24, flow, seq % 256 << 24 | seq // 256 << 16, 0),
            )
            for k, word in enumerate(zip(*headers, strict=True)):
                words[k] = np.choose(flow % 3, word)
            time_ns = (recv_s * 1e9).astype(np.int64) + 1_790_000_000 * 10**9
            fields = {"seconds": time_ns // 10**9, "fraction": time_ns % 10**9, "words": np.moveaxis(words, 0, 2)}
            fields |= {"src": 0xC6120000 + flow % 100, "dst": 0x0A000000 + flow, "dst_port": 1024 + flow % 60_000}
            fixed = {"captured": _DATAGRAM.itemsize - 16, "wire_size": 1514, "type": 0x0800, "version": 0x4500}
            fixed |= {"size": 1500, "ttl": 57, "protocol": 17, "src_port": 443, "length": 1480}
            file.write(_records(fields | fixed, time_ns.shape, _DATAGRAM)[np.argsort(time_ns, axis=None)].data)
            began_s = recv_s.max()


def _records(fields: dict[str, Any], shape: tuple[int, ...], layout: np.dtype[Any] = _SEGMENT) -> Records:
    records = np.zeros(shape, layout)
    for name, values in fields.items():
        records[name] = values
    return records.ravel()


def flood(folder: Path, packets: int, udp: int = 0) -> None:
    """SYNs or datagrams, each from another address."""
    number = np.arange(packets)
    fields = {
        "seconds": 1_790_000_000 + number // 10**5,
        "fraction": number % 10**5 * 10**4,
        "captured": 66,
        "wire_size": 66,
    }
    fields |= {
        "type": 0x0800,
        "version": 0x4500,
        "size": 52,
        "ttl": 57,
        "protocol": 17 if udp else 6,
        "dst": 0xC6120001,
    }
    fields |= {
        "src": 0x0B000000 + number,
        "src_port": 1024 + number % 60_000,
        "dst_port": 443,
        "seq": 32 << 16 if udp else number * 104_729,
    }
    with _capture(folder / "receiver.pcap", 66, 0) as file:
        file.write(_records(fields | {"bits": 0x8000 | _SYN}, number.shape).data)


if __name__ == "__main__":
    where, kind, count, *more = sys.argv[1:]
    Path(where).mkdir(parents=True, exist_ok=True)
    options = {key: int(value) for key, value in (option.split("=") for option in more)}
    makers: dict[str, Callable[..., None]] = {each.__name__: each for each in (busy, flood, probes, streams, tables)}
    makers[kind](Path(where), int(count), **options)
