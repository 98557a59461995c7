"""The probes of many flows as one array of records, flow after flow. All that is said of a flow rests on these."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.slices import Slices

# The bits of `signals`: what a TCP receiver had said since the segment before.
ASKED = 1  # it sent data of its own, such as a request, or opened the connection
MARKED = 2  # it reported a queue's mark (RFC 3168, RFC 9768)
CLOSED = 4  # its window was zero
UNSCALED = 8  # the scale of its window is not known, so `window_share` is by the least that fits

FEEDBACK = ("window_share", "flight_bytes", "heard_s", "signals")  # as in the `probes` table

PROBE = np.dtype(
    [
        ("send_ns", np.int64),  # or NO_TIME
        ("recv_ns", np.int64),
        ("seen_ns", np.int64),  # by one clock for all flows, in whose order they crossed the path
        ("size", np.uint32),
        ("missed_bytes", np.uint32),  # sent just before it; they crossed, but the capture lacks them
        ("window_share", np.float32),
        ("flight_bytes", np.uint32),
        ("heard_s", np.float32),
        ("signals", np.uint8),
        ("lost", np.bool_),
        ("resent", np.bool_),
        ("unseen", np.bool_),  # only a hole in the numbers shows it
        ("reported", np.bool_),  # by a SACK block, which a receiver does not hold back
        ("pending", np.bool_),  # still on its way when the capture ended
    ],
    align=True,
)


class ProbeFields:
    """Records of `PROBE`, read by field. Each is copied out once, as a pass over wide records is slow."""

    def __init__(self, records: NDArray[Any]) -> None:
        self.records, self._fields = records, dict[str, NDArray[Any]]()

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._fields:
            self._fields[name] = self.records[name].copy()
        return self._fields[name]

    @cached_property
    def crossed_bytes(self) -> Ints:
        """What crossed the path with each, and just before it."""
        return np.asarray(np.add(self["size"] * ~self["lost"], self["missed_bytes"], dtype=np.int64))

    @cached_property
    def crossed_bits(self) -> Ints:
        """A running total of that."""
        return np.asarray(8 * np.cumsum(self.crossed_bytes))


class FlowProbes(NamedTuple):
    """Whole flows, or a stretch of a very long one. The last five fields have a value for each flow."""

    probes: ProbeFields
    flows: Slices
    flow: Ints
    rtt_s: Floats  # the least; NaN if it is not known
    floor_ns: Ints  # the least receive time less send time, of packets without data too; or NO_TIME
    tick_s: Floats  # of the sender's clock; 0 if it is fine
    by_acks: Bools


_NONE = np.zeros(0, np.int64)
NO_FLOWS = FlowProbes(
    ProbeFields(np.zeros(0, PROBE)), Slices.of_counts(_NONE), _NONE, _NONE / 1, _NONE, _NONE / 1, _NONE > 0
)
