"""The packets that a log's own end received, and those that the holes in their numbers show to be lost."""

from dataclasses import replace

from bwtrace.read.logs.qlog.packets import APPLICATION, OpenPackets, Packet

# A jump in the numbers is loss only while the rows for lost packets stay in proportion to the log.
_FIRST_HOLES, _HOLES_PER_PACKET = 1000, 20


class Receiving:
    def __init__(self, backlog: OpenPackets) -> None:
        self._backlog = backlog
        self._open: dict[tuple[int, int], Packet] = {}
        self._highest: Packet | None = None  # of the application's
        self._holes_left = _FIRST_HOLES
        self._counts_apart = False  # some senders have one counter for all spaces

    def received(self, packet: Packet) -> None:
        packet.recv_ns = packet.order_ns
        self._holes_left += _HOLES_PER_PACKET
        if known := self._open.get((packet.space, packet.number)):
            _arrived_again(known, packet)
            return
        self._counts_apart = self._counts_apart or self._is_in_other_space(packet)
        if packet.space == APPLICATION and (not self._highest or packet.number > self._highest.number):
            if self._highest:
                self._add_holes(self._highest, packet)
            self._highest = packet
        self._add(packet)

    def _add_holes(self, before: Packet, after: Packet) -> None:
        """The lost are taken to be like the larger of their neighbours."""
        if 0 < (skipped := after.number - before.number - 1) <= self._holes_left:
            self._holes_left -= skipped
            like = max(before, after, key=lambda packet: packet.size)
            hole = Packet(like.flow, APPLICATION, 0, before.order_ns, like.size, has_data=like.has_data, lost=True)
            for k in range(1, skipped + 1):
                order_ns = before.order_ns + (after.order_ns - before.order_ns) * k // (skipped + 1)
                self._add(replace(hole, number=before.number + k, order_ns=order_ns))

    def _is_in_other_space(self, packet: Packet) -> bool:
        others = (self._open.get((space, packet.number)) for space in range(APPLICATION + 1) if space != packet.space)
        return any(other and not other.lost for other in others)

    def _add(self, packet: Packet) -> None:
        self._open[packet.space, packet.number] = packet
        self._backlog.add(packet, self._close)

    def _close(self, packet: Packet) -> None:
        if packet.lost and not self._counts_apart and self._is_in_other_space(packet):
            packet.lost = False
        if packet.space == APPLICATION:  # the handshake's few may yet explain a hole
            del self._open[packet.space, packet.number]


def _arrived_again(known: Packet, packet: Packet) -> None:
    """One that was overtaken fills its hole, and so stands where it was sent."""
    if known.lost:
        known.size, known.payload, known.offset = packet.size, packet.payload, packet.offset
        known.has_data, known.recv_ns, known.lost = packet.has_data, packet.recv_ns, False
    else:
        known.extra_copies = (known.extra_copies or 0) + 1
