"""Matches two captures of any length, a stretch at a time."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from bwtrace.passes.contents import contents
from bwtrace.runtime.progress import counted
from bwtrace.runtime.threads import in_parallel
from bwtrace.tables.frames import stacked
from bwtrace.tables.schemas import HOSTS
from bwtrace.tables.spool.numbering import numbered
from bwtrace.tables.spool.spool import Spool, Spooler, margin_rows, piece_rows, stored
from bwtrace.tables.spool.storage import Piece
from bwtrace.timing.identity import picked
from bwtrace.timing.tcp.header import IS_TCP
from bwtrace.timing.two_ends.directions import FEWEST, directions, sightings
from bwtrace.timing.two_ends.match import match
from bwtrace.timing.two_ends.shifts import marked, shifted, shifts
from bwtrace.timing.two_ends.stretches import Span, stretches
from bwtrace.timing.two_ends.two_captures import CaptureSide, match_sides

_Stored = tuple[pl.DataFrame | Piece, pl.DataFrame | Piece, int]  # the fields of `Matched`

_SAMPLE = 1 / 10  # of a piece
_SPARSEST = 1 / 1000  # of a piece: the most rows from one sampled packet to the next, on average


def matched_probes(sent: Spool, received: Spool, warnings: list[str], directed: bool = False) -> list[Spool]:
    """The probes of every path that both captures saw; replies run from `received` to `sent`.

    `directed` says that every packet passed `sent` first.
    """
    if not sent.height or not received.height:
        return []
    received = _in_senders_numbers(sent, received)
    forward, back, unsure = Spooler(), Spooler(), 0
    for there, again, alike in _by_stretch(sent, received, warnings, directed):
        forward.add(there)
        back.add(again)
        unsure += alike
    if unsure:
        warnings.append(
            f"{unsure:,} packets look too much alike to be matched between the captures, and are left "
            "out; a longer snap length or a sequence number in the payload tells them apart"
        )
    return [numbered(probes, "flow") for probes in (forward.finish(), back.finish()) if probes.height]


def _in_senders_numbers(sent: Spool, received: Spool) -> Spool:
    if not contents(sent).tcp:
        return received
    one_in = max(sent.height, received.height) // piece_rows(_SAMPLE) + 1

    def found(with_starts: bool) -> pl.DataFrame:
        return shifts(*(stacked(each.map(partial(marked, one_in, with_starts))) for each in (sent, received)))

    if (some := found(with_starts=False)).is_empty():
        return received
    return received.transform(partial(shifted, some if one_in == 1 else found(with_starts=True)))


def unmatched_transfer(sent: Spool, received: Spool, parts: list[Spool]) -> bool:
    """Whether both captures have data on the receiver's main path, but not the same, as on two sides of a proxy."""
    if not contents(received).tcp:
        return False
    data = pl.col("payload_size").cast(pl.Int64).sum()
    src, dst, _ = received.grouped(HOSTS, data).group_by(HOSTS).sum().top_k(1, by="payload_size").row(0)
    own = (pl.col("src") == src) & (pl.col("dst") == dst) & IS_TCP
    least = min(each.sum(own & (pl.col("payload_size") > 0)) for each in (sent, received))
    return least > FEWEST and not any(part.any(own & pl.col("has_data") & ~pl.col("lost")) for part in parts)


def _by_stretch(sent: Spool, received: Spool, warnings: list[str], directed: bool) -> Iterator[_Stored]:
    """Long captures are lined up by a sample of their packets, which also settles the directions."""
    times = [(packets.first("time_ns"), packets.last("time_ns")) for packets in (sent, received)]
    spans = []
    if sent.is_long or received.is_long:
        ours, theirs = samples(sent, received)
        pairs = match(ours, theirs).drop_nulls().sort("here")
        here, there = ours["position"].gather(pairs["here"]), theirs["position"].gather(pairs["there"])
        spans = stretches(
            here.to_numpy(), there.to_numpy(), (sent.height, received.height), piece_rows(), margin_rows()
        )
    if not spans:
        return iter(
            [
                match_sides(
                    CaptureSide(sent.whole(), *times[0]), CaptureSide(received.whole(), *times[1]), warnings, directed
                )
            ]
        )
    seen = sightings(ours, theirs, pairs)
    settled = directions(seen, ours, theirs, [] if directed else warnings).filter(pl.col("len") >= FEWEST)

    def run(span: tuple[Span, Span]) -> _Stored:
        sides = CaptureSide(sent.surrounded(*span[0]), *times[0]), CaptureSide(received.surrounded(*span[1]), *times[1])
        found = match_sides(*sides, [], directed, settled, seen.filter(here.is_between(span[0].lower, span[0].upper)))
        return stored(found.forward), stored(found.back), found.unsure

    return counted("matching packets", in_parallel(run, spans), len(spans))


def samples(*captures: Spool) -> list[pl.DataFrame]:
    """The same packets of each capture, with their `position`. None, if most packets look alike."""
    one_in = min(min(packets.height for packets in captures) // piece_rows(_SAMPLE), piece_rows(_SPARSEST)) + 1

    def chosen(piece: pl.DataFrame, start: int) -> pl.DataFrame:
        rows = picked(piece, one_in)
        rows = rows if len(rows) <= 4 * piece.height // one_in + 100 else rows[:0]
        return piece[rows].with_columns(position=rows + start)

    return [stacked(packets.map_placed(chosen)) for packets in captures]
