"""WireGuard's data messages (Donenfeld, WireGuard: Next Generation Kernel Network Tunnel, 2017).

The type 4 and three zeros are followed by the receiver's index, which changes with each key, and a counter.
"""

from bwtrace.read.captures.network import UDP
from bwtrace.timing.stamps.layout import Field
from bwtrace.timing.udp.interface import Counter, Protocol

_COUNTER = Counter(
    holds=lambda packets: (packets["protocol"] == UDP) & (packets["payload_0"] // 2**32 == 4 << 24),
    stream=Field(4),
    seq=Field(8, little_endian=True),
)
WIREGUARD = Protocol("WireGuard", _COUNTER.flows, _COUNTER)
