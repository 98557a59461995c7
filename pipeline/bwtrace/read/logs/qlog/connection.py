"""One end's log of one connection: hands on each event, and learns who the two ends are."""

import ipaddress
import re
from contextlib import suppress
from typing import Any, NamedTuple

from bwtrace.read.logs.qlog.dialects import Dialect, LogEvent
from bwtrace.read.logs.qlog.fields import Fields, count, part, word
from bwtrace.read.logs.qlog.packets import OpenPackets, frames_of, packet_of, place_of
from bwtrace.read.logs.qlog.receiving import Receiving
from bwtrace.read.logs.qlog.sending import Sending

_ID = re.compile(r"[0-9a-f]{8,40}")  # shorter ones may be equal by chance
_MOST_IDS = 8
_IPV4_UDP, _IPV6_UDP = 28, 48


class _End(NamedTuple):
    address: str | None = None
    port: int | None = None


class Connection:
    """What it sent is the flow with this number, and what it received is the next."""

    def __init__(self, flow: int, dialect: Dialect, group: str, backlog: OpenPackets) -> None:
        self._flow, self._dialect = flow, dialect
        self._sending, self._receiving = Sending(backlog), Receiving(backlog)
        self._local = self._remote = _End()
        self._heard_first: bool | None = None
        self._datagram: tuple[bool, Any] | None = None
        self._ids: set[str] = set()
        self._add_ids(group, part(dialect.trace, "common_fields").get("ODCID"))

    def take(self, event: LogEvent) -> None:
        data = event.data
        if event.name in ("packet_sent", "packet_received"):
            self._packet(event, event.name == "packet_received")
        elif event.name == "packet_lost" and (place := place_of(data)):
            self._sending.declared_lost(*place)
        elif event.name == "parameters_set":
            self._add_ids(data.get("original_destination_connection_id"), data.get("initial_source_connection_id"))
            if (word(data, "initiator") or word(data, "owner")) == "remote":
                self._sending.credit.set_parameters(data)
        elif event.name == "parameters_restored":
            self._sending.credit.set_parameters(data)
        elif event.name == "connection_started":
            self._local, self._remote = _end(data, "local", "src"), _end(data, "remote", "dst")

    def _packet(self, event: LogEvent, is_received: bool) -> None:
        data = event.data
        if not (place := place_of(data)):
            return
        if self._heard_first is None:
            self._heard_first = is_received
            self._add_ids(part(data, "header").get("dcid"))
        frames = frames_of(data)
        packet = packet_of(self._flow + is_received, place, event.time_ns, data, frames)
        datagram = is_received, count(data, "datagram_id") or count(data, "datagram_payload_checksum")
        packet.is_coalesced, self._datagram = bool(datagram[1]) and datagram == self._datagram, datagram
        if is_received:
            self._sending.heard(packet, frames, self._dialect.unit_ns)
            self._receiving.received(packet)
        else:
            self._sending.sent(packet, frames, self._is_server())

    def _add_ids(self, *given: object) -> None:
        if len(self._ids) < _MOST_IDS:
            self._ids.update(each.lower() for each in given if isinstance(each, str) and _ID.fullmatch(each.lower()))

    def _is_server(self) -> bool:
        vantage = self._dialect.trace.get("vantage_point")
        said = str(vantage.get("type")).lower() if isinstance(vantage, dict) else ""
        return said == "server" if said in ("client", "server") else bool(self._heard_first)

    def flows(self) -> list[Fields]:
        """What holds for all that it sent, and for all that it received."""
        is_server, addresses = self._is_server(), (self._local.address, self._remote.address)
        roles = ("server", "client") if is_server else ("client", "server")
        # Two ends on one host would make one path of both directions.
        names = roles if addresses[0] == addresses[1] else (addresses[0] or roles[0], addresses[1] or roles[1])
        ports = self._local.port, self._remote.port
        return [
            {
                "flow": self._flow + back,
                "src": names[back],
                "dst": names[not back],
                "src_port": ports[back],
                "dst_port": ports[not back],
                "base_rtt_ns": self._sending.rtt_ns,
                "overhead": _IPV6_UDP if any(":" in (address or "") for address in addresses) else _IPV4_UDP,
                "is_outgoing": not back,
                "from_server": is_server != back,
                "ids": " ".join(sorted(self._ids)),
            }
            for back in (False, True)
        ]


def _end(data: Fields, name: str, old_name: str) -> _End:
    end = part(data, name)
    text = (word(end, "ip_v4") or word(end, "ip_v6") or word(data, f"{old_name}_ip")).partition("%")[0]
    port = count(end, "port_v4", 65535) or count(end, "port_v6", 65535) or count(data, f"{old_name}_port", 65535)
    with suppress(ValueError):  # it may be hidden by a hash
        address = ipaddress.ip_address(bytes.fromhex(text) if text.isalnum() else text)
        address = getattr(address, "ipv4_mapped", None) or address
        return _End(None if address.is_unspecified else str(address), port)
    return _End(None, port)
