"""`opaque.py send HOST PORT BYTES PER_SECOND SECONDS`: random datagrams, evenly paced. `opaque.py sink PORT...`."""

import os
import select
import socket
import sys
import time

_IDLE_S = 20


def send(host: str, port: int, size: int, per_second: float, seconds: float) -> None:
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as out:
        began = time.monotonic()
        for count in range(int(per_second * seconds)):
            time.sleep(max(began + count / per_second - time.monotonic(), 0))
            out.sendto(os.urandom(size), (host, port))


def sink(ports: list[int]) -> None:
    """Never answers, and keeps the kernel from answering that nobody listens."""
    doors = [socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) for _ in ports]
    for door, port in zip(doors, ports, strict=True):
        door.bind(("::", port))
    print("ready", flush=True)
    while ready := select.select(doors, [], [], _IDLE_S)[0]:
        for door in ready:
            door.recv(2048)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["send", to, number, length, rate, duration]:
            send(to, int(number), int(length), float(rate), float(duration))
        case ["sink", *numbers]:
            sink([int(each) for each in numbers])
