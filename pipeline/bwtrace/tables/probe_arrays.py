"""One path's probes as plain arrays, for the stages and fits that walk them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from bwtrace.tables.arrays import Bools, Floats, Ints
from bwtrace.tables.frames import floats_of

_S_PER_NS = 1e-9


@dataclass(frozen=True)
class ProbeArrays:
    send_s: Floats  # since the first probe; NaN if unknown
    delay_s: Floats  # above the path's least; NaN unless the probe arrived
    bits: Floats
    lost: Bools

    @classmethod
    def of(cls, probes: pl.DataFrame) -> "ProbeArrays":
        send, lost = probes["send_ns"], np.zeros(probes.height, np.bool_)
        lost[probes["lost"].arg_true().to_numpy()] = True
        return cls(
            send_s=floats_of(send - (send.min() or 0)) * _S_PER_NS,
            delay_s=floats_of(probes["delay_ns"]) * _S_PER_NS,
            bits=probes["size"].to_numpy() * 8.0,
            lost=lost,
        )

    @cached_property
    def recv_s(self) -> Floats:
        """Arrival on the sender's clock, less the path's least delay."""
        return self.send_s + self.delay_s

    @cached_property
    def arrived(self) -> Bools:
        return ~np.isnan(self.delay_s)


def spans(trains: pl.DataFrame) -> tuple[Ints, Ints]:
    """The position of each train's first probe, and of the one after its last."""
    first = trains["first"].to_numpy().astype(np.int64)
    return first, first + trains["probes"].to_numpy()


def arrived_spans(arrays: ProbeArrays, trains: pl.DataFrame) -> tuple[Ints, Ints, Ints]:
    """The positions of the probes that arrived, and each train's span among those."""
    rows = np.flatnonzero(arrays.arrived)
    first, end = (np.searchsorted(rows, at) for at in spans(trains))
    return rows, first, end
