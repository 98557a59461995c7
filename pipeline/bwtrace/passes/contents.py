"""What kinds of packet a capture has, found in one pass. Most steps are for a kind that most captures lack."""

from typing import NamedTuple

import polars as pl

from bwtrace.read.captures.network import UDP
from bwtrace.runtime.once import once
from bwtrace.tables.spool.spool import Spool
from bwtrace.timing.one_end.replies import IS_REPLY
from bwtrace.timing.repairs.fragments import IS_FRAGMENT
from bwtrace.timing.repairs.segments import OVERSIZE
from bwtrace.timing.tcp.header import IS_TCP


class Contents(NamedTuple):
    tcp: bool
    oversize: bool  # segments that offload merged
    fragments: bool
    replies: bool  # of routers at which a TTL ran out
    largest_udp: int  # in IP bytes, or 0


_KINDS = {"tcp": IS_TCP, "oversize": OVERSIZE, "fragments": IS_FRAGMENT, "replies": IS_REPLY}


@once
def contents(packets: Spool) -> Contents:
    largest = pl.when(pl.col("protocol") == UDP).then("ip_size").max()
    found = packets.select(**{name: kind.any() for name, kind in _KINDS.items()}, largest_udp=largest)
    return Contents._make([*(found[name].any() for name in _KINDS), found["largest_udp"].max() or 0])
