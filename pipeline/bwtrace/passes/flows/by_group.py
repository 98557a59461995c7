"""Keeps the packets by which flows are compared, and brings together those of flows that share a queue."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from bwtrace.passes.flows.store import FlowStore
from bwtrace.runtime.progress import counted
from bwtrace.runtime.threads import in_parallel
from bwtrace.stages.flows.crossings import CROSSING
from bwtrace.tables.arrays import Bools, Ints
from bwtrace.tables.slices import Slices
from bwtrace.tables.spool.by_key import ByKey
from bwtrace.tables.spool.shelf import Shelf
from bwtrace.tables.spool.spool import piece_rows
from bwtrace.timing.tcp.header import Records

_T = TypeVar("_T")

_STRETCH = 1 / 10  # of a piece


class CrossingStore:
    """Its records are flow after flow."""

    def __init__(self, store: FlowStore) -> None:
        self.flows = store.names.height
        self._shelf, self._parts = Shelf(store.probes * CROSSING.itemsize), list[tuple[Ints, Callable[[], Records]]]()

    def add(self, flows: Ints, records: Records) -> None:
        if len(records):
            self._parts.append((flows, partial(self._shelf.put(records), 0, len(records))))

    def map(self, function: Callable[[Records], _T], wanted: Bools) -> Iterator[_T]:
        """On the parts that hold any `wanted` flow."""
        loads = [load for flows, load in self._parts if wanted[flows].any()]
        return counted("comparing flows", in_parallel(lambda load: function(load()), loads), len(loads))

    def map_groups(
        self, function: Callable[[Records, Slices], _T], group: Ints, packets: Ints, first_ns: Ints, last_ns: Ints
    ) -> Iterator[tuple[Ints, _T]]:
        """`group` is each flow's, or -1, and the other arrays are by group. A long one is cut into stretches of time.

        The function takes the packets that arrived in some stretches. Its results come with each stretch's group.
        """
        stretches = Slices.of_counts(packets // piece_rows(_STRETCH) + 1)
        width_ns, first_key = (
            (last_ns - first_ns) // stretches.counts + 1,
            np.where(group < 0, -1, stretches.starts[group]),
        )

        def keys(records: Records) -> Ints:
            key = first_key[records["flow"]]
            if stretches.counts.max() > 1:
                own = group[records["flow"]]
                key += ((records["seen_ns"] - first_ns[own]) // width_ns[own]).clip(0, stretches.counts[own] - 1) * (
                    own >= 0
                )
            return np.where(records["lost"], -1, key)

        counts = self.map(
            lambda records: np.bincount(keys(records) + 1, minlength=stretches.edges[-1] + 1)[1:], group >= 0
        )
        by_stretch = ByKey(sum(counts, np.zeros(stretches.edges[-1], np.int64)), CROSSING)
        for batch in self.map(lambda records: (keys(records), records), group >= 0):
            by_stretch.add(*batch)
        edges = by_stretch.keys.edges

        def run(span: tuple[int, int]) -> tuple[Ints, _T]:
            first, last = np.searchsorted(edges, span[0], "right") - 1, np.searchsorted(edges, span[1])
            found = function(by_stretch.rows(*span), Slices(edges[first : last + 1] - span[0]))
            return stretches.part_of(np.arange(first, last)), found

        # Part of a stretch would lack some of its flows.
        return in_parallel(run, (span for span in by_stretch.chunks() if np.isin(span, edges).all()))
