"""Damages a sample of each format, and TCP captures: `NUMBA_BOUNDSCHECK=1 python -m tests.read.fuzz ROUNDS [SEED]`."""

import io
import random
import re
import struct
import sys
from contextlib import suppress

from bwtrace.passes.probes import timed_paths
from bwtrace.read.formats import read_trace
from bwtrace.read.source import open_source
from bwtrace.tables.errors import InputError
from tests.read.captures.test_captures import LINKS
from tests.read.frames import enhanced, interface, section, snoop, stamped, sweep, tcp
from tests.read.logs import qlogs
from tests.read.logs.test_logs import LOGS, table
from tests.read.tabular.test_tables import TABLES
from tests.read.test_text import TEXTS
from tests.support import pcap, udp
from tests.timing.tcp import mutations

_NUMBERS = [b"", b"0", b"-1", b"65536", b"4294967296", b"9" * 19, b"9" * 40, b"1e300", b".", "٣".encode()]


def samples():
    yield pcap(stamped(*sweep())[:30], snap=64)
    yield pcap([(k * 10**6, tcp(k * 2896, k * 2896, 2896 * (k % 2), k + 1, not k % 2)) for k in range(40)], snap=64)
    links = list(LINKS.values())
    yield section() + b"".join(
        interface(link) + enhanced(k, frame, k, snap=256) for k, (link, frame) in enumerate(links)
    )
    yield snoop(stamped(*sweep())[:3])
    yield pcap([(k, (tcp(k * 2896, 1, 2896)[:2] + bytes(2) + tcp(k * 2896, 1, 2896)[4:])[:80]) for k in range(9)])
    yield pcap([(k * 10**6, udp(struct.pack("!III", 5, 1000 * k, 2 * k), 2972)) for k in range(12)], snap=64)
    yield table().encode()[:1500]
    yield from (text.encode()[:900] for text in (*TEXTS.values(), *TABLES.values()))
    yield b"# mahimahi mm-link (Uplink)\n1 + 1504\n3 - 1504 2\n4 d 2 3008\n5 - 1504 1\n"
    yield b"+ 0.1 0 1 cbr 1500 ------- 1 0.0 1.0 0 0\nr 0.2 0 1 cbr 1500 ------- 1 0.0 1.0 0 0\n"
    yield b"1.5 IP 10.0.0.1.1 > 10.0.0.2.2: Flags [.], seq 1:11, ack 1, options [TS val 1 ecr 2], length 10\n" * 3
    yield b"frame.time_epoch,ip.src,ip.dst,ip.len,ip.id,udp.payload\n1.5,10.0.0.1,10.0.0.2,60,0x1,00ff\n"
    client, server = qlogs.download(8, lost=[2], window=4)
    yield qlogs.logged(server)
    yield qlogs.as_json(
        qlogs.trace("client") | {"events": qlogs.records(client)}, {"events": qlogs.records(server)} | qlogs.trace()
    )
    for name in ("mgen.log", "ditg.txt", "ns3.tr.zst", "irtt.json.zst", "irtt.pcap.zst", "ping.pcap.zst"):
        with open_source(LOGS / name) as source:
            yield source.read_all()[: None if "irtt" in name else 4000]


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 2, 8])):
        at, how = rng.randrange(len(data)), rng.random()
        if how < 0.4 and (digits := re.search(rb"\d+", data[at:])):
            data[at + digits.start() : at + digits.end()] = rng.choice(_NUMBERS)
        elif how < 0.93:
            data[at] = rng.choice([0, 255, rng.randrange(256)])
        else:
            del data[at + 1 :]
    return bytes(data)


def fuzz(rounds, seed=0):
    """How many damaged files were read, and how many refused. Any other outcome raises."""
    rng, read, refused = random.Random(seed), 0, 0
    for sample in samples():
        for _ in range(rounds):
            try:
                timed_paths([read_trace(io.BytesIO(damaged(sample, rng)), [])], [], [])
                read += 1
            except InputError as problem:
                assert "\n" not in str(problem)
                refused += 1
    for k in range(5 * rounds):
        with suppress(InputError):
            read += bool(mutations.analyse(seed * 10**6 + k))
    return read, refused


if __name__ == "__main__":
    print(*fuzz(*map(int, sys.argv[1:])))
