"""The protocols that bwtrace knows by their content. A new one is a file and a line here. The first fit counts."""

from bwtrace.timing.udp.esp import ESP
from bwtrace.timing.udp.quic import QUIC
from bwtrace.timing.udp.rtp import RTP
from bwtrace.timing.udp.wireguard import WIREGUARD

__all__ = ["PROTOCOLS", "QUIC", "RTP"]

PROTOCOLS = (WIREGUARD, RTP, QUIC, ESP)
