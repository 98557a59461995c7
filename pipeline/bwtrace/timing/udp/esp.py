"""IPsec's Encapsulating Security Payload (RFC 4303), by itself or inside UDP (RFC 3948).

A security association's index, which is 256 or more, is followed by a sequence number and then by ciphertext.
"""

import polars as pl

from bwtrace.read.captures.network import IP_ESP
from bwtrace.timing.stamps.layout import Field
from bwtrace.timing.udp.interface import Counter, Protocol

_COUNTER = Counter(holds=lambda packets: packets["payload_0"] // 2**32 >= 256, stream=Field(0), seq=Field(4))


def _flows(heads: pl.DataFrame) -> pl.Series:
    """Any program may write a constant and a counter. Inside UDP, ESP also fills whole words with unlike bytes."""
    is_cipher = (pl.col("payload_16") // 2**40).n_unique() > 0.9 * pl.len()
    fits = (pl.col("protocol") == IP_ESP).all() | ((pl.col("payload_size") % 4 == 0).mean() > 0.9) & is_cipher
    return _COUNTER.flows(heads.filter(fits.over("flow")))


ESP = Protocol("ESP", _flows, _COUNTER)
