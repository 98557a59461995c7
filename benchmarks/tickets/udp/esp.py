"""`esp.py DEVICE PEER KEY raw|udp`: one end of an ESP tunnel (RFC 4303) over a TUN device, for kernels that lack ESP.

It carries IPv4 under AES-GCM (RFC 4106), as IP protocol 50 or inside UDP (RFC 3948). It ends when it has been idle.
"""

import fcntl
import os
import select
import socket
import struct
import sys
from contextlib import suppress

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

_SET_INTERFACE, _BARE_TUN, _FORCE_BUFFER = 0x400454CA, 0x1001, 33
_PORT, _IDLE_S = 4500, 20


def tunnel(device: str, peer: str, secret: bytes, in_udp: bool) -> None:
    inner = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(inner, _SET_INTERFACE, struct.pack("16sH22x", device.encode(), _BARE_TUN))
    family = socket.AF_INET6 if ":" in peer else socket.AF_INET
    kind = (socket.SOCK_DGRAM, 0) if in_udp else (socket.SOCK_RAW, socket.IPPROTO_ESP)
    outer, port = socket.socket(family, *kind), _PORT * in_udp
    outer.setsockopt(socket.SOL_SOCKET, _FORCE_BUFFER, 2**22)
    outer.bind(("", port))
    ip_header_bytes = 20 * (family == socket.AF_INET and not in_udp)
    cipher, salt = AESGCM(secret[:16]), secret[16:20]
    index, mask, count = os.urandom(4), int.from_bytes(os.urandom(8)), 0
    print("ready", flush=True)
    while ready := select.select([inner, outer.fileno()], [], [], _IDLE_S)[0]:
        if inner in ready and (packet := os.read(inner, 2048))[0] >> 4 == 4:
            count, padding = count + 1, -(len(packet) + 2) % 4
            header, vector = index + count.to_bytes(4), (count ^ mask).to_bytes(8)
            plain = packet + bytes([*range(1, padding + 1), padding, socket.IPPROTO_IPIP])
            outer.sendto(header + vector + cipher.encrypt(salt + vector, plain, header), (peer, port))
        if outer.fileno() in ready:
            sealed = outer.recv(2048)[ip_header_bytes:]
            plain = cipher.decrypt(salt + sealed[8:16], sealed[16:], sealed[:8])
            with suppress(OSError):  # the device may be down
                os.write(inner, plain[: -2 - plain[-2]])


if __name__ == "__main__":
    tunnel(sys.argv[1], sys.argv[2], bytes.fromhex(sys.argv[3]), sys.argv[4] == "udp")
