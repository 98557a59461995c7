"""Changes TCP's headers, options, fragments and times at random, and analyses the result."""

import json
import random
import struct
import warnings
from dataclasses import asdict
from functools import cache

from tests.read.frames import analyzed
from tests.support import pcap
from tests.transfers import Line, Transfer

# Where each field lies in a packet, and its length.
_FIELDS = [(0, 1), (2, 2), (4, 2), (6, 2), (8, 1), (20, 2), (24, 4), (28, 4), (32, 1), (33, 1), (34, 2)]
_FIELDS += [(at, 1) for at in (40, 42, 43, 52, 53, 54, 55)] + [(at, 4) for at in (44, 48, 56, 60)]


@cache
def _transfers():
    lines = Line(drops=(30, 31, 90), late=(120,), late_s=0.08), Line(burst=20_000, queue_s=0), Line(queue_s=0.02)
    return [Transfer(line, 250, most=30) for line in lines]


def _fragments(time, packet, rng):
    cut, name = 20 + 8 * rng.choice([1, 2, 4, 100]), rng.randrange(4 if rng.random() < 0.1 else 2**16)
    parts = [(packet[20:cut], 0x2000), (packet[cut:], (cut - 20) // 8)]
    for body, flags in rng.choice([parts, parts, parts, parts[::-1], parts[:1], parts[1:], parts * 2]):
        yield time, packet[:2] + struct.pack("!3H", 20 + len(body), name, flags) + packet[8:20] + body


def _changed(packet, field, rng):
    at, length = field
    old = int.from_bytes(packet[at : at + length])
    new = rng.choice(
        [0, -1, old + 1, old - 1448, old + 2**29, old ^ 1 << rng.randrange(8 * length), rng.getrandbits(32)]
    )
    return packet[:at] + (new % 256**length).to_bytes(length) + packet[at + length :] if at < len(packet) else packet


def mutated(records, rng):
    records = sorted(records)
    for _ in range(rng.choice([1, 2, 4])):
        how, share, field, start = (
            rng.randrange(8),
            rng.choice([0.005, 0.1, 0.6, 1]),
            rng.choice(_FIELDS),
            rng.randrange(200),
        )
        step, changed = rng.choice([-1, 1]) * 10 ** rng.randrange(5, 16), []
        for k, (time, packet) in enumerate(records):
            if how == 0:
                changed.append((time + step * (k > start), packet))
            elif rng.random() >= share:
                changed.append((time, packet))
            elif how == 1 and len(packet) > 1000:
                changed += _fragments(time, packet, rng)
            elif how == 2:
                changed += [(time, packet)] * rng.choice([0, 0, 0, 2])
            else:
                changed.append((time, _changed(packet, field, rng) if how > 2 else packet))
        records = changed
    return pcap(records, snap=rng.choice([96, 96, 96, 24, 34, 44, 52, 58]))


def analyse(seed):
    """Returns how many paths it has. Every figure must be a number."""
    rng = random.Random(seed)
    transfer = rng.choice(_transfers())
    trace = mutated(rng.choice([transfer.sender, transfer.receiver]), rng)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        paths = analyzed(trace, sent=mutated(transfer.sender, rng) if rng.random() < 0.3 else None).paths
    json.dumps([asdict(path) for path in paths], allow_nan=False)
    return len(paths)
