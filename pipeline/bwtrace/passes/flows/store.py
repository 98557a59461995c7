"""All the flows of a trace, each with its probes."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from bwtrace.runtime.progress import counted
from bwtrace.runtime.threads import in_parallel
from bwtrace.tables.arrays import Ints
from bwtrace.tables.flow_probes import FlowProbes, ProbeFields
from bwtrace.tables.schemas import FLOW, PROBES
from bwtrace.tables.spool.shelf import Shelf

_T = TypeVar("_T")

NAMES = (
    PROBES.empty()
    .select(*FLOW, "flow", "timing", "traffic", "ping_ns", top_ping_ns="ping_ns")
    .with_columns(wanted=True)
)


class StoredChunk(NamedTuple):
    flow: Ints
    probes: int
    load: Callable[[], FlowProbes]


class FlowStore:
    """A flow is known by its position in `names`. One that has no probes, or is not `wanted`, is not listed.

    Its `ping_ns` is the median of its probes', and `top_ping_ns` their 95th percentile.
    """

    def __init__(self) -> None:
        self.names = NAMES
        self.exact: dict[str, int] = {}  # the totals of its only flow, if it has but a sample of that one's probes
        self.streams: Callable[[], pl.DataFrame | None] = lambda: None  # of RTP, which only a whole answer lists
        self.unlisted = 0  # flows of one packet, and connections without data
        self._chunks: list[StoredChunk] = []

    def add(self, names: pl.DataFrame, chunks: list[StoredChunk], wanted: pl.Expr | bool = True) -> None:
        """The chunks number their flows by these names."""
        self._chunks += [chunk._replace(flow=chunk.flow + self.names.height) for chunk in chunks]
        known = names.select((name for name in NAMES.columns[:-1] if name in names), wanted=wanted)
        self.names = pl.concat([self.names, known], how="diagonal", rechunk=True)

    def lacks(self, flows: pl.DataFrame) -> pl.DataFrame:
        """Those whose hosts and ports, or else whose numbers, it does not have."""
        if self.names.is_empty() or flows.is_empty():
            return flows
        keys = [*map(pl.col, FLOW), pl.when(pl.col("src_port").is_null()).then("flow")]
        return flows.join(self.names, left_on=keys, right_on=keys, how="anti", nulls_equal=True, maintain_order="left")

    @property
    def probes(self) -> int:
        return sum(chunk.probes for chunk in self._chunks)

    def map(self, function: Callable[[FlowProbes], _T], doing: str, only: Ints | None = None) -> Iterator[_T]:
        """The stretches of a long flow come in their order. Chunks that hold none of the flows `only` are left out."""
        chunks = [chunk for chunk in self._chunks if only is None or np.isin(chunk.flow, only).any()]
        results = in_parallel(lambda chunk: function(chunk.load()._replace(flow=chunk.flow)), chunks)
        return counted(doing, results, len(chunks))


def shelved(chunk: FlowProbes, shelf: Shelf) -> StoredChunk:
    load, rest = partial(shelf.put(chunk.probes.records), 0, len(chunk.probes)), chunk[1:]
    return StoredChunk(chunk.flow, len(chunk.probes), lambda: FlowProbes(ProbeFields(load()), *rest))
