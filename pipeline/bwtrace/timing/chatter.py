"""Tells the traffic that hosts make by themselves from the paths that someone meant to load."""

import polars as pl

from bwtrace.read.captures.network import ICMP, ICMP6, UDP

_FEWEST_PACKETS = 4
_BULK_BYTES = 1_000_000  # a multicast stream or a transfer between link-local addresses is a path after all
_TO_MANY = r"^(?:2(?:2[4-9]|3\d)\.\d+\.\d+\.\d+|\d+\.\d+\.\d+\.255|ff[0-9a-f]{2}:.*)$"
_LOCAL = r"^(?:169\.254\.\d+\.\d+|0\.0\.0\.0|::|fe[89ab][0-9a-f]:.*)$"
# DNS, DHCP, NTP, NetBIOS, SNMP, syslog, DHCPv6, SSDP, BFD, mDNS and LLMNR.
_SERVICE_PORTS = [53, 67, 68, 123, 137, 138, 161, 162, 514, 546, 547, 1900, 3784, 5353, 5355]
_CONTROL_PROTOCOLS = [2, 89, 103, 112]  # IGMP, OSPF, PIM and VRRP

_PROTOCOL, _TYPE = pl.col("protocol"), pl.col("src_port")
IS_SERVICE = pl.any_horizontal(
    _PROTOCOL.is_in(_CONTROL_PROTOCOLS),
    (_PROTOCOL == UDP) & pl.any_horizontal(pl.col("src_port", "dst_port").is_in(_SERVICE_PORTS)),
    (_PROTOCOL == ICMP) & ~_TYPE.is_in([0, 8]),
    (_PROTOCOL == ICMP6) & ~_TYPE.is_in([128, 129]),
).fill_null(False)  # text may lack the ports


def without_chatter(
    paths: pl.DataFrame, service: pl.Expr | bool = False, meant: pl.Expr | bool = False
) -> pl.DataFrame:
    """Of paths with their `bytes` and `count` of packets. Those that are `meant` to be analysed all pass."""
    src, dst = (pl.col(end).cast(pl.String) for end in ("src", "dst"))
    local = dst.str.contains(_TO_MANY) | src.str.contains(_LOCAL) | dst.str.contains(_LOCAL)
    real = paths.filter(~(local | service) | meant | (pl.col("bytes") >= _BULK_BYTES))
    telling = real.filter((pl.col("count") >= _FEWEST_PACKETS) | meant)
    return telling if telling.height else real
