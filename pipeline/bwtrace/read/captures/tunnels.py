"""Opens tunnels and mirrored ports in compiled code, and names those that stay closed."""

import polars as pl

from bwtrace.read.captures.frames import Frames
from bwtrace.read.captures.links import NOT_IP, OTHER_LAYER, behind_ethertype
from bwtrace.read.captures.words import big_16
from bwtrace.runtime.compiled import helper, kernel
from bwtrace.tables.arrays import Bytes, Ints
from bwtrace.tables.spool.spool import Spool

_IP_IN_IP, _UDP, _SIX_IN_IP, _GRE = 4, 17, 41, 47
_VXLAN, _LINUX_VXLAN, _GENEVE, _GTP_U, _TZSP = 4789, 8472, 6081, 2152, 37008
_ERSPAN, _ERSPAN_3 = 0x88BE, 0x22EB
_PROTOCOLS = {_IP_IN_IP: "IP in IP", _SIX_IN_IP: "IP in IP", _GRE: "GRE or ERSPAN", 97: "EtherIP", 115: "L2TP"}
_PORTS = {_VXLAN: "VXLAN", _LINUX_VXLAN: "VXLAN", _GENEVE: "Geneve", _GTP_U: "GTP-U", _TZSP: "TZSP"}
_PORTS |= {1701: "L2TP", 4341: "LISP", 4754: "GRE in UDP", 4790: "VXLAN-GPE", 5247: "CAPWAP", 6635: "MPLS in UDP"}
_ENCRYPTED_PROTOCOLS, _ENCRYPTED_PORTS = {50: "IPsec"}, {4500: "IPsec", 1194: "OpenVPN", 51820: "WireGuard"}
_WORTH_NAMING = 0.2  # share of the capture's bytes


@helper
def is_tunnel(protocol: int, port: int) -> bool:
    if protocol == _UDP:
        return port == _VXLAN or port == _LINUX_VXLAN or port == _GENEVE or port == _GTP_U or port == _TZSP
    return protocol == _GRE or protocol == _IP_IN_IP or protocol == _SIX_IN_IP


@helper
def _behind_ethernet(data: Bytes, at: int, end: int) -> int:
    return behind_ethertype(data, at + 12, at + 14, end)


@helper
def _inside_gre(data: Bytes, at: int, end: int) -> int:
    """RFC 2890, and draft-foschiano-erspan. The header has a word each for a checksum, a key and a number."""
    numbered, kind = data[at] >> 4 & 1, big_16(data, at + 2)
    body = at + 4 * (1 + (data[at] >> 7 & 1) + (data[at] >> 5 & 1) + numbered)
    if kind == _ERSPAN:  # type I is not numbered, and has no header of its own
        return _behind_ethernet(data, body + 8 * numbered, end)
    if kind != _ERSPAN_3:
        return behind_ethertype(data, at + 2, body, end)
    if body + 12 > end:
        return NOT_IP
    frame, frame_type = body + 12 + 8 * (data[body + 11] & 1), data[body + 10] >> 2 & 31
    return _behind_ethernet(data, frame, end) if frame_type == 0 else frame if frame_type == 2 else NOT_IP


@helper
def _inside_gtp(data: Bytes, at: int, end: int) -> int:
    """3GPP TS 29.281. Any of three flags adds a word, whose last byte names a first extension."""
    if data[at] >> 4 != 3 or data[at + 1] != 255:  # version 1, and a user's packet
        return NOT_IP
    body, extended = at + (12 if data[at] & 7 else 8), data[at] & 4
    while extended and body < end and data[body - 1] and data[body]:
        body += 4 * (big_16(data, body - 1) & 0xFF)
    return body


@helper
def _inside_tzsp(data: Bytes, at: int, end: int) -> int:
    if data[at] != 1 or data[at + 1] > 1 or big_16(data, at + 2) != 1:  # version 1, a packet, Ethernet
        return NOT_IP
    at += 4
    while at + 1 < end and data[at] != 1:  # tags up to the closing one; padding has no length
        at += 2 + (big_16(data, at) & 0xFF) if data[at] else 1
    return _behind_ethernet(data, at + 1, end)


@helper
def _inside_udp(data: Bytes, port: int, at: int, end: int) -> int:
    if port == _GTP_U:
        return _inside_gtp(data, at, end)
    if port == _TZSP:
        return _inside_tzsp(data, at, end)
    if port == _GENEVE:  # RFC 8926: version 0, and the length of its options in words
        return behind_ethertype(data, at + 2, at + 8 + 4 * (data[at] & 63), end) if data[at] < 64 else NOT_IP
    return _behind_ethernet(data, at + 8, end) if data[at] & 0x08 else NOT_IP


@kernel
def find_inner(data: Bytes, frames: Frames, ip_at: Ints, rows: Ints, inner_at: Ints) -> None:
    """Set `inner_at` to the IP header one tunnel further in, for rows whose header at `ip_at` starts one."""
    for k in range(len(rows)):
        ip, end = ip_at[rows[k]], frames.start[rows[k]] + frames.captured[rows[k]]
        four = data[ip] >> 4 == 4
        at, protocol = (ip + 4 * (data[ip] & 15), data[ip + 9]) if four else (ip + 40, data[ip + 6])
        if at + 20 > end:
            inner_at[k] = NOT_IP
        elif protocol == _IP_IN_IP or protocol == _SIX_IN_IP:
            inner_at[k] = at
        elif protocol == _UDP:
            inner_at[k] = _inside_udp(data, big_16(data, at + 2), at + 8, end)
        elif protocol == _GRE and data[at + 1] & 7 == 0:
            inner_at[k] = _inside_gre(data, at, end)
        else:
            inner_at[k] = OTHER_LAYER


def unopened(packets: Spool, flows: pl.DataFrame) -> list[str]:
    """A warning for each kind of tunnel that carries much of a capture, and whose packets stand for themselves."""
    protocol, port = pl.col("protocol"), pl.when(pl.col("protocol") == _UDP).then("dst_port")
    kind = pl.coalesce(
        protocol.replace_strict(_PROTOCOLS | _ENCRYPTED_PROTOCOLS, default=None),
        port.replace_strict(_PORTS | _ENCRYPTED_PORTS, default=None),
    )
    closed = flows.with_row_index("flow").select("flow", kind=kind).drop_nulls()
    if closed.is_empty():
        return []
    size = pl.col("ip_size").filter(pl.col("fragment_offset") == 0).cast(pl.Int64).sum()
    loads = packets.grouped(["flow"], bytes=size)
    kinds = loads.join(closed, on="flow").group_by("kind").agg(share=pl.sum("bytes") / loads["bytes"].sum())
    encrypted = {*_ENCRYPTED_PROTOCOLS.values(), *_ENCRYPTED_PORTS.values()}
    return [
        f"{share:.0%} of its bytes look like {name}, which "
        + (
            "is encrypted"
            if name in encrypted
            else "was cut off by the snap length or has contents that are not decoded"
        )
        + "; they count as traffic between the tunnel's ends"
        for name, share in kinds.filter(pl.col("share") >= _WORTH_NAMING).sort("kind").rows()
    ]
