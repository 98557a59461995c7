"""What bwtrace knows of a protocol that carries no stamp of a measuring tool."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from bwtrace.timing.stamps.layout import Field

FEWEST = 8  # packets of a flow, from which its protocol is told

_MOSTLY = 0.7
_MOST_STEP = 100


class Counter(NamedTuple):
    """A sender numbers the packets of each stream, so that one capture shows their loss and order."""

    holds: Callable[[pl.DataFrame], pl.Series]  # whether each packet has the fixed bits of such a header
    stream: Field
    seq: Field

    def read(self, packets: pl.DataFrame) -> pl.DataFrame:
        """Those that hold one, with their `stream` and `seq`."""
        rows = packets.filter(self.holds(packets) & (packets["payload_captured"] >= max(self.stream.end, self.seq.end)))
        return rows.with_columns(stream=self.stream.read(rows).astype(np.uint32), seq=self.seq.read(rows))

    def flows(self, heads: pl.DataFrame) -> pl.Series:
        """Those whose first packets mostly count up within a stream.

        Random bytes repeat a stream's 32 bits once in four billion packets. Constant ones do not count up.
        """
        if heads.is_empty() or self.holds(heads).sum() < FEWEST - 1:
            return heads["flow"].clear()
        step = (pl.col("seq").diff().over("flow", "stream") - 1) % 256**self.seq.size
        counted = self.read(heads).with_columns(follows=step < _MOST_STEP, next=step == 0)
        totals = counted.group_by("flow").agg(pl.sum("follows", "next")).join(heads.group_by("flow").len(), on="flow")
        counts = (pl.col("follows") >= FEWEST - 2) & (pl.col("follows") > _MOSTLY * pl.col("len") - FEWEST)
        return totals.filter(counts, 4 * pl.col("next") > pl.col("follows"))["flow"]


class Protocol(NamedTuple):
    name: str  # as in `patterns`
    flows: Callable[[pl.DataFrame], pl.Series]  # from the first packets of each
    counter: Counter | None = None


def byte(packets: pl.DataFrame, offset: int) -> pl.Series:
    return pl.Series(Field(offset, 1).read(packets))
