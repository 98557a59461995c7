"""Many transfers in one capture, between two hosts unless they are given others."""

from functools import cache

from tests.read.frames import analyzed
from tests.transfers import Line, Transfer, captures, run

# By port: the line's name and rate, and the cause.
TRUTH = {
    4000: ("a", 3e6, "rivals"),
    4001: ("a", 3e6, "rivals"),
    4002: ("a", 3e6, "rivals"),
    4003: ("b", 1e6, "link"),
    4004: ("c", 2e6, "link"),
    4005: ("d", 2e6, "link"),
    4006: ("e", 20e6, "receiver"),
    4007: ("f", 20e6, "application"),
    4008: ("g", 5e6, "rivals"),
    4009: ("g", 5e6, "rivals"),
}
_LIMITS = {"receiver": {"window": lambda _: 6000}, "application": {"written": lambda k: k // 4 * 0.1}}


@cache
def crowd():
    events, lines = [], {name: Line(bps, queue_s=0.1) for name, bps, _ in TRUTH.values()}
    transfers = [
        Transfer(
            lines[name],
            200 if cause in _LIMITS else 500,
            port=port,
            start=0.1 + port % 10 * 0.0137,
            events=events,
            **_LIMITS.get(cause, {}),
        )
        for port, (name, _, cause) in TRUTH.items()
    ]
    run(events)
    return transfers


def result_of(transfers, view="receiver", **options):
    trace, sent = captures(transfers, view)
    return analyzed(trace, sent=sent, **options)


def with_own_hosts(records):
    """Each connection's receiver gets an address of its own, from its port."""

    def moved(packet):
        down = packet[22:24] == (80).to_bytes(2)
        at, port = (19, packet[20:22]) if down else (15, packet[22:24])
        return packet[: at - 1] + bytes([1, int.from_bytes(port) - 4000]) + packet[at + 1 :]

    return [(time, moved(packet)) for time, packet in records]
