"""Times every TCP connection of one capture."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from threading import Event

import numpy as np
import polars as pl

from bwtrace.passes.flows.conversations import Conversations
from bwtrace.passes.flows.store import StoredChunk, shelved
from bwtrace.runtime.progress import counted
from bwtrace.runtime.threads import in_parallel, one_ahead
from bwtrace.tables.arrays import NO_TIME, Ints
from bwtrace.tables.flow_probes import PROBE
from bwtrace.tables.result import LEAVING
from bwtrace.tables.schemas import FLOW, HOSTS
from bwtrace.tables.spool.by_key import ByKey
from bwtrace.tables.spool.shelf import Shelf
from bwtrace.tables.spool.sorting import sorted_by
from bwtrace.tables.spool.spool import Spool, margin_rows
from bwtrace.tables.units import format_time
from bwtrace.timing.tcp.connections import Columns, Connections
from bwtrace.timing.tcp.header import HEADER, Records
from bwtrace.timing.tcp.times import ACKS, PLACE, SENDER, TIMESTAMPS, Chunk

_HEAD = 5000  # packets of each direction, which show whether one clock stamped both


@dataclass(frozen=True)
class TimedLegs:
    names: pl.DataFrame  # of each leg, with its `timing` and the number of its `path`
    places: Records  # by that number
    chunks: list[StoredChunk]
    conversations: Conversations


def timed_legs(packets: Spool, totals: pl.DataFrame, paths: pl.DataFrame, warnings: list[str]) -> TimedLegs:
    """Of the flows in `totals`. `paths` say whether their packets are `unrouted` and `leaving`."""
    conversations = Conversations.of(totals, packets.max(pl.col("flow")) + 1)
    found = _Sorted(packets, conversations, totals, paths)
    legs, ahead_ns = found.timed()
    if not ahead_ns.any():
        return legs
    shifts = _shifts(legs, totals, ahead_ns, warnings)
    del found, legs
    shifted = packets.transform(lambda piece: piece.with_columns(pl.col("time_ns") - shifts[piece["flow"].to_numpy()]))
    return _Sorted(sorted_by(shifted, "time_ns"), conversations, totals, paths).timed()[0]


def _shifts(legs: TimedLegs, totals: pl.DataFrame, ahead_ns: Ints, warnings: list[str]) -> Ints:
    """By how much each flow's clock was ahead. Of two directions, the one with more data keeps its times."""
    paths = (
        legs.names.unique("path")
        .with_columns(ahead=pl.lit(pl.Series(ahead_ns)).gather("path"))
        .filter(pl.col("ahead") != 0)
    )
    ends = pl.col(HOSTS).to_physical()
    paths = paths.join(totals.group_by(HOSTS).agg(pl.sum("data")), on=HOSTS).sort(-pl.col("data"), "path")
    paths = paths.filter(pl.struct(a=pl.min_horizontal(ends), b=pl.max_horizontal(ends)).is_first_distinct())
    src, dst, first_ns = paths.select(*HOSTS, "ahead").row(0)
    warnings.append(
        f"{src} → {dst}{f' and {paths.height - 1:,} more paths' * (paths.height > 1)}: the two directions were "
        f"stamped by clocks that are {format_time(abs(first_ns) / 1e9)} apart, which is removed"
    )
    answers = totals.join(paths.select("ahead", "protocol", src="dst", dst="src"), on=[*HOSTS, "protocol"])
    shifts = np.zeros(len(legs.conversations.number), np.int64)
    shifts[answers["flow"].to_numpy()] = answers["ahead"].to_numpy()
    return shifts


class _Sorted:
    """The headers, conversation after conversation."""

    def __init__(self, packets: Spool, conversations: Conversations, totals: pl.DataFrame, paths: pl.DataFrame) -> None:
        self._conversations, self._headers = conversations, ByKey(conversations.counts, HEADER)
        connections = Connections(conversations.number, conversations.side)
        pieces = packets.map(Columns.of) if len(conversations.counts) else iter(())
        for followed in counted(
            "sorting by flow", one_ahead(map(connections.follow, pieces)), len(packets.borders) - 1
        ):
            self._headers.add(followed.conversation, followed.headers)
        flow = np.where(connections.legs["packets"] > 0, connections.legs["flow"], totals["flow"][0])
        named = totals[np.searchsorted(totals["flow"].to_numpy(), flow)].select(FLOW)
        self._names = named.with_row_index("path").with_columns(
            pl.min("path").over(HOSTS), flow=connections.flow_numbers()
        )
        self._senders, self._places = np.zeros(named.height, SENDER), np.zeros(named.height, PLACE)
        self._senders["path"], self._senders["zero_ns"] = self._names["path"].to_numpy(), NO_TIME
        self._senders["handshake_ns"], self._senders["rtt_ns"] = connections.handshakes_ns(), np.nan
        about = named.join(paths, on=HOSTS, how="left", maintain_order="left")
        for name in ("unrouted", "leaving"):
            self._places[name] = about[name].fill_null(False).to_numpy()

    def timed(self) -> tuple[TimedLegs, Ints]:
        """With how far the ACKs' clock was ahead on each path."""
        spans, keys = list(self._headers.chunks(self._conversations.hosts)), self._headers.keys
        starts = set(keys.joined(self._conversations.hosts).edges.tolist())
        done, shelf = [Event() for _ in spans], Shelf(int(keys.edges[-1]) * PROBE.itemsize)
        ahead_ns = np.zeros(len(self._places), np.int64)

        def run(k: int) -> StoredChunk:
            try:
                start, stop = spans[k]
                first, last = keys.part_of(np.array([start, stop - 1]))
                lower, upper = (
                    max(start - margin_rows(), keys.edges[first]),
                    min(stop + margin_rows(), keys.edges[last + 1]),
                )
                chunk = self._chunk(self._headers.rows(lower, upper))
                chunk.prepare()
                if start in starts:
                    head = self._chunk(self._head(start, keys.edges[last + 1])) if upper > stop else chunk
                    ahead_ns[head.path] = head.acks_ahead_ns()
                else:  # it goes on from what the chunk before has learned
                    done[k - 1].wait()
                return shelved(chunk.probes((start - lower, stop - lower)), shelf)
            finally:
                done[k].set()

        chunks = list(counted("timing TCP", in_parallel(run, range(len(spans))), len(spans)))
        place = self._places[self._senders["path"]]
        at_sender = place["at_sender"]
        holds = {
            ACKS: at_sender & place["is_answered"],
            LEAVING: at_sender,
            TIMESTAMPS: place["is_stamped"],
            "none": True,
        }
        timing = pl.Series("timing", list(holds), pl.Categorical).gather(
            np.select(list(holds.values()), range(len(holds)))
        )
        return TimedLegs(self._names.with_columns(timing), self._places, chunks, self._conversations), ahead_ns

    def _chunk(self, headers: Records) -> Chunk:
        return Chunk(headers, self._senders, self._places)

    def _head(self, start: int, stop: int) -> Records:
        """Of a long conversation. If two clocks stamped it, its directions may begin far apart."""

        def parts() -> Iterator[Records]:
            wanted = np.array([_HEAD, _HEAD])
            for span in pairwise([*range(start, stop, 20 * _HEAD), stop]):
                if wanted.any():
                    headers = self._headers.rows(*span)
                    rows = [np.flatnonzero(headers["leg"] & 1 == side)[: wanted[side]] for side in (0, 1)]
                    wanted -= list(map(len, rows))
                    yield headers[np.sort(np.concatenate(rows))]

        return np.concatenate(list(parts()))
