"""`wire.py SETTINGS`: joins the interfaces `west` and `east` with a delay, for kernels that lack netem.

The settings are JSON, and each line on standard input changes some. They are `delay_s` each way, and towards the east
`jitter_s`, `loss`, and `mark_bps`, the rate of a link that marks packets (RFC 3168) instead of letting a queue grow.
`cut` names the interfaces whose frames are dropped, and with `hold` all frames wait. It ends with its input.
"""

import json
import os
import random
import select
import socket
import sys
import time
from collections import deque
from typing import Any

_ALL_PROTOCOLS, _FORCE_BUFFER = 3, 33
_SMALL_BYTES = 300
_MARK_ABOVE_S, _MARK_EVERY_S = 0.005, 0.1


def opened(name: str) -> socket.socket:
    port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    port.setsockopt(socket.SOL_SOCKET, _FORCE_BUFFER, 2**24)
    port.bind((name, _ALL_PROTOCOLS))
    return port


def marked(frame: bytes) -> bytes:
    changed = bytearray(frame)
    if frame[14] >> 4 == 6:
        changed[15] |= 0x30 * bool(frame[15] & 0x30)
    elif frame[15] & 3:
        changed[15] |= 3
        changed[24:26] = ((int.from_bytes(frame[24:26]) - changed[15] + frame[15]) % 0xFFFF).to_bytes(2)
    return bytes(changed)


def relay(settings: dict[str, Any]) -> None:
    west, east, chance = opened("west"), opened("east"), random.Random(settings["seed"])
    waiting: dict[socket.socket, deque[tuple[float, bytes]]] = {west: deque(), east: deque()}
    inputs: list[Any] = [west, east, sys.stdin]
    free = calm = 0.0
    while True:
        dues = [frames[0][0] for frames in waiting.values() if frames and not settings.get("hold")]
        ready: list[Any] = select.select(inputs, [], [], max(min(dues) - time.monotonic(), 0) if dues else None)[0]
        now = time.monotonic()
        if sys.stdin in ready:
            if not (lines := os.read(0, 4096)):
                return
            for line in lines.splitlines():
                settings |= json.loads(line)
        for port in (port for port in (west, east) if port in ready):
            frame, (name, *_) = port.recvfrom(2048)
            due, is_data = now + settings["delay_s"], port is west and len(frame) > _SMALL_BYTES
            if name in settings.get("cut", ()) or (is_data and chance.random() < settings["loss"]):
                continue
            if port is west and settings["mark_bps"]:
                free = max(free, now) + 8 * (len(frame) - 14) / settings["mark_bps"]
                calm, due = now if free - now < _MARK_ABOVE_S else calm, due + free - now
                if now - calm > _MARK_EVERY_S:
                    frame, calm = marked(frame), now
            waiting[east if port is west else west].append(
                (due + is_data * chance.random() * settings["jitter_s"], frame)
            )
        for port, frames in waiting.items():
            while frames and frames[0][0] <= now and not settings.get("hold"):
                port.send(frames.popleft()[1])


if __name__ == "__main__":
    relay(json.loads(sys.argv[1]))
