"""`quic.py server|client ORDER`: a download with aioquic.

The order is JSON. It names the `server`, its `port`, the `seconds`, the congestion `control`, the `datagram` size, the
`key` and `certificate`, and the `folder` for the qlogs. With `write` and `period_s` the server writes so many bytes so
often. At `rebind_s` the client's port changes without the connection's knowledge, as it does when a NAT forgets it.
"""

import json
import select
import socket
import sys
import time
from math import inf
from pathlib import Path
from typing import Any

from aioquic.buffer import Buffer
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.connection import QuicConnection
from aioquic.quic.events import ConnectionTerminated, StreamDataReceived
from aioquic.quic.logger import QuicLogger
from aioquic.quic.packet import pull_quic_header

_FORCE_BUFFER, _LONGEST_S = 33, 20


class End:
    def __init__(self, order: dict[str, Any], is_client: bool) -> None:
        self.order, self.log = order, QuicLogger()
        self.settings = QuicConfiguration(
            is_client=is_client,
            alpn_protocols=["download"],
            congestion_control_algorithm=order["control"],
            max_datagram_size=order["datagram"],
            quic_logger=self.log,
            server_name="lab.test",
        )
        self.bind(0 if is_client else order["port"])

    def bind(self, port: int) -> None:
        self.port = socket.socket(socket.AF_INET6 if ":" in self.order["server"] else socket.AF_INET, socket.SOCK_DGRAM)
        self.port.setsockopt(socket.SOL_SOCKET, _FORCE_BUFFER, 2**22)
        self.port.bind(("", port))

    def step(self, connection: Any, due: float) -> list[Any]:
        """Sends what may be sent, and waits for a datagram or a timer, until `due` at most. Returns the events."""
        for datagram, address in connection.datagrams_to_send(time.monotonic()):
            self.port.sendto(datagram, address)
        timer = connection.get_timer() or inf
        if select.select([self.port], [], [], max(min(due, timer) - time.monotonic(), 0))[0]:
            connection.receive_datagram(*self.port.recvfrom(2048), time.monotonic())
        elif time.monotonic() >= timer:
            connection.handle_timer(time.monotonic())
        return list(iter(connection.next_event, None))

    def save_log(self, name: str) -> None:
        Path(self.order["folder"], f"{name}.qlog").write_text(json.dumps(self.log.to_dict()))


def server(order: dict[str, Any]) -> None:
    end = End(order, is_client=False)
    end.settings.load_cert_chain(order["certificate"], order["key"])
    print("ready", flush=True)
    end.port.settimeout(_LONGEST_S)
    first_id = pull_quic_header(Buffer(data=end.port.recv(2048, socket.MSG_PEEK)), 8).destination_cid
    connection = QuicConnection(configuration=end.settings, original_destination_connection_id=first_id)
    connection.receive_datagram(*end.port.recvfrom(2048), time.monotonic())
    due, last = inf, time.monotonic() + _LONGEST_S
    while time.monotonic() < last:
        for event in end.step(connection, min(due, last)):
            if isinstance(event, StreamDataReceived):
                due = time.monotonic()
            elif isinstance(event, ConnectionTerminated):
                due, last = inf, 0
        if time.monotonic() >= due:
            connection.send_stream_data(0, bytes(int(order["write"])))
            due += order.get("period_s", inf)
    end.save_log("sender")


def client(order: dict[str, Any]) -> None:
    end = End(order, is_client=True)
    end.settings.load_verify_locations(order["certificate"])
    connection, began = QuicConnection(configuration=end.settings), time.monotonic()
    connection.connect((order["server"], order["port"], *[0, 0] * (":" in order["server"])), began)
    connection.send_stream_data(0, b"get", end_stream=True)
    rebinds, last = began + order.get("rebind_s", inf), began + order["seconds"]
    while time.monotonic() < last:
        end.step(connection, min(rebinds, last))
        if time.monotonic() >= rebinds:
            end.bind(0)
            connection.send_ping(0)  # or, with nothing left to acknowledge, it might never show its new port
            rebinds = inf
    connection.close()
    end.step(connection, 0)
    time.sleep(1)  # writing the log would take the processor from the wire
    end.save_log("receiver")


if __name__ == "__main__":
    {"server": server, "client": client}[sys.argv[1]](json.loads(sys.argv[2]))
