"""The programs in the lab: `hosts.py server`, `hosts.py client ORDER`, and `hosts.py noise HOST BPS SEED`.

A download's order is JSON. It names the `server`, the client's `port`, the `seconds` and the congestion `control`, and
may hold either end back:

- `send_buffer`, `receive_buffer`: in bytes.
- `pace_bps`: the server's socket is paced.
- `think_s`: the server waits before it answers, with `size` bytes in all.
- `write`, `period_s`: it writes so many bytes so often, until `paced_s` if that is given.
- `block`: it sends so many bytes for each request.
- `read_bps`: the client reads no faster, from `fast_s` on.
"""

import json
import random
import socket
import sys
import time
from contextlib import suppress
from threading import Thread
from typing import Any

_PORT, _LONGEST_S = 8080, 30
_MAX_PACING_RATE, _FORCE_BUFFER = 47, 32


def _until(moment: float) -> None:
    time.sleep(max(moment - time.monotonic(), 0))


def _answer(peer: socket.socket) -> None:
    with peer, suppress(OSError):
        order = json.loads(peer.recv(4096))
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, order["control"].encode())
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, order["no_delay"])
        for name, option in (("send_buffer", socket.SO_SNDBUF), ("pace_bps", _MAX_PACING_RATE)):
            if name in order:
                peer.setsockopt(socket.SOL_SOCKET, option, int(order[name] / (8 if name == "pace_bps" else 2)))
        time.sleep(order.get("think_s", 0))
        began, size = time.monotonic(), int(order.get("write", order.get("block", 16_406)))
        for count in range(1, int(order.get("size", 1e12)) // size + 1):
            peer.sendall(bytes(size))
            if "block" in order and not peer.recv(64):
                return
            _until(began + min(count * order.get("period_s", 0), order.get("paced_s", _LONGEST_S)))


def server() -> None:
    with socket.create_server(("::", _PORT), family=socket.AF_INET6, dualstack_ipv6=True) as door:
        door.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
        door.settimeout(_LONGEST_S)
        while True:
            Thread(target=_answer, args=(door.accept()[0],), daemon=True).start()


def client(order: dict[str, Any]) -> float:
    """The payload's bit/s."""
    with socket.socket(socket.AF_INET6 if ":" in order["server"] else socket.AF_INET) as peer:
        if "receive_buffer" in order:
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, int(order["receive_buffer"] / 2))
        peer.settimeout(6)
        peer.bind(("", order["port"]))
        peer.connect((order["server"], _PORT))
        peer.send(json.dumps(order).encode())
        began = due = time.monotonic()
        total = 0
        while time.monotonic() < began + order["seconds"] and (size := len(peer.recv(16_384))):
            total += size
            if "block" in order and not total % int(order["block"]):
                peer.send(b"more")
            is_slow = "read_bps" in order and time.monotonic() > began + order.get("fast_s", 0)
            _until(due := due + 8 * size / order["read_bps"] if is_slow else time.monotonic())
        return 8 * total / (time.monotonic() - began)


def noise(host: str, bps: float, seed: int) -> None:
    """Poisson traffic, which gives way to nothing."""
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as out:
        out.setsockopt(socket.SOL_SOCKET, _FORCE_BUFFER, 2**25)
        chance, due = random.Random(seed), time.monotonic()
        for _ in range(int(_LONGEST_S * bps / 12_000)):
            _until(due := due + chance.expovariate(bps / 12_000))
            with suppress(OSError):
                out.sendto(bytes(1452 if ":" in host else 1472), (host, 9))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["server"]:
            server()
        case ["client", given]:
            print(client(json.loads(given)))
        case ["noise", to, rate, number]:
            noise(to, float(rate), int(number))
