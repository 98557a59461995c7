"""A real path as a channel: STAMP probes to a reflector, within a budget."""

import errno
import ipaddress
import os
import select
import socket
import time
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from bwtrace.probing.live import sockets, stamp_packet
from bwtrace.probing.live.pacer import Flight
from bwtrace.probing.train import FULL_TTL, StopProbingError, Train
from bwtrace.tables.errors import InputError, cause_of

_HELLO_SIZES = (1500, 1500, 1400, 1280, 576)  # smaller ones in case large packets vanish without a word
_HELLO_WAIT_S = 0.6
_LONGEST_WAIT_S = 2.0
_SILENT_TRAINS = 3
_HEAVY_LOSS, _LONGEST_BACK_OFF_S = 0.05, 2.0


@dataclass(frozen=True)
class Limits:
    budget_bytes: int
    max_rate_bps: float


class LivePath:
    """A `Channel`. Making one checks that the host answers, and finds the largest packet that it gets."""

    def __init__(self, host: str, port: int, limits: Limits) -> None:
        self.name, self.limits, self.max_rate_bps = f"{host} port {port}", limits, limits.max_rate_bps
        self._seq = self._silent = 0
        self._round_trip_s, self._back_off_s, self._routers = _HELLO_WAIT_S / 2, 0.0, 0
        self._ended_s = time.monotonic()
        self.max_size = self._connect(host, port)
        self.src, self.dst = self._socket.getsockname()[0], self._socket.getpeername()[0]
        self.start_over()

    def start_over(self) -> None:
        """Forget the probes so far, and renew the budget."""
        self._sent: list[pl.DataFrame] = []
        self.bytes_sent = self._silent = 0

    def probes(self) -> pl.DataFrame | None:
        return pl.concat(self._sent) if self._sent else None

    def close(self) -> None:
        self._socket.close()

    def send(self, train: Train) -> pl.DataFrame:
        least = sockets.HEADER_BYTES[self._socket.family] + stamp_packet.PACKET_BYTES
        size = np.clip(train.size, least, self.max_size)
        gaps = np.maximum(np.diff(train.offset_s) * (size / train.size)[1:], 8 * size[1:] / self.max_rate_bps)
        if self.bytes_sent + size.sum() > self.limits.budget_bytes:
            raise StopProbingError(f"the budget of {self.limits.budget_bytes / 1e6:g} MB is spent; --budget raises it")
        if self._silent >= _SILENT_TRAINS:
            raise StopProbingError(f"{self.name} stopped answering")
        time.sleep(max(self._ended_s + max(train.pause_s, self._back_off_s) - time.monotonic(), 0.0))
        self.bytes_sent += int(size.sum())
        probes = self._exchange(replace(train, size=size, offset_s=np.append(0.0, np.cumsum(gaps))))
        self.max_size = min(self.max_size, sockets.path_mtu(self._socket))
        # Silence may be the reflector's and not the path's, so it is no measurement.
        if probes["recv_ns"].count():
            self._sent.append(probes)
        self._silent = 0 if probes["recv_ns"].count() else self._silent + 1
        lossy = probes["lost"].sum() > _HEAVY_LOSS * probes.height
        self._back_off_s = min(max(2 * self._back_off_s, 0.1), _LONGEST_BACK_OFF_S) if lossy else self._back_off_s / 4
        if probes.is_empty():
            raise StopProbingError(f"this host can no longer send to {self.name}")
        return probes

    def _connect(self, host: str, port: int) -> int:
        cause = "nothing answers"
        try:
            addresses = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as problem:
            raise InputError(host, f"cannot be resolved: {cause_of(problem)}") from None
        for family, address in {family: address for family, _, _, _, address in reversed(addresses)}.items():
            if ipaddress.ip_address(str(address[0]).partition("%")[0]).is_multicast:
                raise InputError(host, "is a multicast group; probes go to one host")
            try:
                self._socket = sockets.connected(family, address)
                if size := self._hello():
                    return size
            except OSError as problem:
                cause = cause_of(problem)
            if hasattr(self, "_socket"):
                self.close()
        raise InputError(self.name, f"{cause}; run `bwtrace listen` there, and let this UDP port through its firewall")

    def _hello(self) -> int | None:
        for size in _HELLO_SIZES:
            size, began = min(size, sockets.path_mtu(self._socket)), time.monotonic()
            if self._exchange(Train.spaced(np.empty(0), size, 0.0), hello=True)["recv_ns"].count():
                self._round_trip_s = time.monotonic() - began
                return size
        return None

    def _exchange(self, train: Train, hello: bool = False) -> pl.DataFrame:
        count, first = len(train.size), self._seq
        self._seq += count
        flight = Flight(self._socket, count)
        sockets.restart_send_stamps(self._socket)
        packets = stamp_packet.requests(first + np.arange(count), np.zeros(count, np.int64))
        payload_sizes = train.size - sockets.HEADER_BYTES[self._socket.family]
        offset_ns, least_gap_ns = (
            np.ceil(s * 1e9).astype(np.int64) for s in (train.offset_s, 8 * train.size / self.max_rate_bps)
        )
        flight.send(packets, payload_sizes, train.ttl, offset_ns, least_gap_ns)
        expected = train.ttl > self._routers
        self._await(flight, first, int(expected.sum()), hello)
        self._ended_s = time.monotonic()

        replies, index = _replies_to(flight, first, count)
        recv_ns, fallen = np.zeros(count, np.int64), np.zeros(count, np.int64)
        recv_ns[index] = stamp_packet.received_ns(replies)
        # A reflector that cannot see the TTL writes 0 or 255.
        fallen[index] = np.where(
            (replies["sender_ttl"] > 0) & (replies["sender_ttl"] <= FULL_TTL),
            train.ttl[index] - replies["sender_ttl"],
            0,
        )
        self._routers = int(fallen[index].max()) if len(index) else self._routers
        arrived = pl.Series(recv_ns > 0)
        return pl.select(
            size=pl.Series(train.size, dtype=pl.UInt32),
            ttl=pl.Series(train.ttl, dtype=pl.UInt8),
            send_ns=pl.Series(flight.sent_ns()),
            recv_ns=pl.when(arrived).then(pl.Series(recv_ns)),
            lost=~arrived & pl.Series(expected),
            routers=pl.when(arrived).then(pl.Series(fallen.clip(0))),
        ).filter(pl.col("send_ns") > 0)

    def _await(self, flight: Flight, first: int, expected: int, hello: bool) -> None:
        """Until all have answered, or none has for a few round trips."""
        patience = _HELLO_WAIT_S if hello else min(3 * self._round_trip_s + 0.15, _LONGEST_WAIT_S)
        deadline, answered = time.monotonic() + patience, 0
        while answered < expected and not flight.inbox_full and (left := deadline - time.monotonic()) > 0:
            select.select([self._socket], [], [], left)
            error = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            if hello and error and error != errno.EMSGSIZE:
                raise OSError(error, os.strerror(error))
            flight.collect()
            if (now := len(_replies_to(flight, first, self._seq - first)[1])) > answered:
                deadline, answered = time.monotonic() + patience, now
        flight.collect()


def _replies_to(flight: Flight, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first reply to each of this train's probes, and that probe's position."""
    replies = flight.replies.view(stamp_packet.REPLY).ravel()
    replies = replies[(replies["received"]["seconds"] > 0)]
    index, at = np.unique((replies["sender_seq"].astype(np.int64) - first) % 2**32, return_index=True)
    return replies[at[index < count]], index[index < count]
