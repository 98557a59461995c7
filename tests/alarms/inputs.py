"""The recorded downloads as they are, or moved to other hosts and times, and what the commands make of them."""

import io
from functools import cache

import dpkt

from bwtrace.read.source import open_source
from tests.support import EPOCH_NS, SAMPLES, pcap

_CLIENT = bytes([10, 88, 2, 1])


def ticket(name, end="receiver"):
    return SAMPLES / "tickets" / name / f"{end}.pcap.zst"


@cache
def _records(name):
    with open_source(ticket(name)) as source:
        reader = dpkt.pcap.Reader(io.BytesIO(source.read_all()))
    return reader.datalink(), [(round(float(time) * 1e6) * 1000, frame) for time, frame in reader]


def downloads(*names, first_client=1, later_s=0):
    """One capture in which they all begin at once, each to a client of its own."""
    records = []
    for client, name in enumerate(names, first_client):
        link_type, own = _records(name)
        shift_ns, address = EPOCH_NS + later_s * 10**9 - own[0][0], _CLIENT[:3] + bytes([client])
        records += [(time + shift_ns, frame.replace(_CLIENT, address, 1)) for time, frame in own]
    return pcap(sorted(records), link_type)
