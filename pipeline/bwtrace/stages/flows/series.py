"""Each flow's delay, or its losses, in bins of time that all flows share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bwtrace.tables.arrays import Floats, Ints
from bwtrace.tables.slices import Slices


class Binned(NamedTuple):
    """By flow and then by time. A bin in which a flow had no packet is left out."""

    flow: Ints
    bin: Ints
    value: Floats

    @classmethod
    def of(
        cls, flow: Ints, time_ns: Ints, values: Floats, width_ns: int, how: Callable[[Slices, Floats], Floats]
    ) -> "Binned":
        """A packet that was overtaken counts in the bin of the one that passed it."""
        flows, number = Slices.of_runs(flow), time_ns // width_ns
        began = flows.min(number, 0)
        start = flows.spread(np.cumsum(span := flows.max(number, 0) - began + 1) - span - began)
        place = np.maximum.accumulate(number + start)
        bins = Slices.of_runs(place)
        return cls(
            flow[bins.starts].astype(np.int32),
            (place - start)[bins.starts].astype(np.int32),
            how(bins, values).astype(np.float32),
        )

    @classmethod
    def joined(cls, parts: list["Binned"]) -> "Binned":
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return cls._make(column[order] for column in columns)
