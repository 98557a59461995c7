"""A table of any length, worked on a piece at a time. A short one is a single piece."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, pairwise
from typing import Any, TypeVar

import numpy as np
import polars as pl

from bwtrace.runtime.memory import require
from bwtrace.runtime.progress import counted
from bwtrace.runtime.threads import in_parallel
from bwtrace.tables.arrays import Ints
from bwtrace.tables.frames import extended, in_one_chunk, only, owned, per_group, stacked
from bwtrace.tables.slices import GOLDEN
from bwtrace.tables.spool.storage import Piece, kept

_T = TypeVar("_T")
Step = Callable[[pl.DataFrame], pl.DataFrame]

PIECE_ROWS = 500_000
MARGIN = 1 / 32  # of a piece: the rows that it borrows from each neighbour
_COPIES = 2  # of a whole table, while it is worked on
_SMALL = 0.4  # of a piece; fewer rows are joined with their neighbours


def piece_rows(share: float = 1.0) -> int:
    return max(int(PIECE_ROWS * share), 1)


def margin_rows() -> int:
    return piece_rows(MARGIN)


def even_borders(count: int, share: float = 1.0) -> list[int]:
    """Where to cut so many rows into the fewest equal pieces, with 0 and the end."""
    pieces = max(-(-count // piece_rows(share)), 1)
    return [count * k // pieces for k in range(pieces + 1)]


class Spooler:
    """Takes rows in frames of any length, and stores them in pieces."""

    def __init__(self) -> None:
        self._pieces: list[Piece] = []
        self._waiting: list[pl.DataFrame] = []
        self._rows = 0

    def add(self, rows: pl.DataFrame | Piece) -> None:
        if isinstance(rows, Piece):
            if rows.height >= piece_rows(_SMALL):
                self._flush()
                self._pieces.append(rows)
                return
            rows = rows.load()
        if self._rows + rows.height > piece_rows():
            self._flush()
        if rows.height or not self._waiting:
            self._waiting.append(rows)
            self._rows += rows.height
        if self._rows > piece_rows(0.8):
            self._flush()

    def finish(self) -> "Spool":
        self._flush(even_if_empty=not self._pieces)
        return Spool(self._pieces)

    def _flush(self, even_if_empty: bool = False) -> None:
        if self._rows or even_if_empty:
            rows = stacked(self._waiting)
            self._pieces += [kept(rows[a:b]) for a, b in pairwise(even_borders(rows.height))]
        self._waiting, self._rows = [], 0


class Spool:
    """Never changed once made. The functions that its methods take may run on several pieces at once."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self.height = sum(piece.height for piece in pieces)
        self.is_long = self.height > PIECE_ROWS
        if not self.is_long:
            whole = stacked(piece.load() for piece in pieces)
            pieces = [Piece(self.height, lambda start, stop: whole.slice(start, stop - start))]
        self._pieces: Sequence[Piece] = pieces
        self.borders: list[int] = np.cumsum([0, *(piece.height for piece in self._pieces)]).tolist()

    @classmethod
    def of(cls, table: "pl.DataFrame | Spool") -> "Spool":
        """A frame that the caller holds in memory anyway."""
        if isinstance(table, Spool):
            return table
        return cls.lazily(even_borders(table.height), lambda start, stop: table[start:stop])

    @classmethod
    def lazily(cls, borders: Sequence[int], rows: Callable[[int, int], pl.DataFrame]) -> "Spool":
        """Pieces that are made anew whenever they are wanted."""
        return cls([Piece(stop - start, partial(_from, rows, start)) for start, stop in pairwise(borders)])

    @classmethod
    def collect(cls, frames: Iterable[pl.DataFrame | Piece]) -> "Spool":
        spooler = Spooler()
        for frame in frames:
            spooler.add(frame)
        return spooler.finish()

    @classmethod
    def concat(cls, spools: Sequence["Spool"]) -> "Spool":
        return spools[0] if len(spools) == 1 else cls.collect(piece for spool in spools for piece in spool._pieces)

    def slice(self, start: int, stop: int) -> pl.DataFrame:
        if not self.is_long:
            return self._pieces[0].rows(max(start, 0), max(stop, start, 0))
        return in_one_chunk([piece.load() for piece in self._cut(start, stop)])

    def part(self, start: int, stop: int) -> "Spool":
        return Spool(self._cut(start, stop))

    def whole(self) -> pl.DataFrame:
        if self.is_long:
            first = self._pieces[0].load()
            require(_COPIES * first.estimated_size() / first.height * self.height, f"holding {self.height:,} packets")
        return stacked(self.map(lambda piece: piece))

    def first(self, column: str) -> Any:
        return self._pieces[0].rows(0, 1)[column][0]

    def last(self, column: str) -> Any:
        return self._pieces[-1].load()[column][-1]

    def __contains__(self, column: str) -> bool:
        return column in self.slice(0, 1)

    def sample(self, share: float = 1 / 4) -> pl.DataFrame:
        """All of a short table; of a long one, this share of a piece, from all over it."""
        if not self.is_long:
            return self.whole()
        turn = np.arange(piece_rows(share))
        positions = ((turn + turn * GOLDEN % 1) * self.height / len(turn)).astype(np.int64)
        return self.rows(positions[np.diff(positions, prepend=-1) > 0])

    def rows(self, positions: Ints) -> pl.DataFrame:
        """Those at these ascending positions."""

        def within(piece: pl.DataFrame, start: int) -> pl.DataFrame:
            return piece[positions[slice(*np.searchsorted(positions, [start, start + piece.height]))] - start]

        return stacked(self.map_placed(within))

    def map(self, function: Callable[[pl.DataFrame], _T]) -> Iterator[_T]:
        return in_parallel(lambda piece: function(piece.load()), self._pieces)

    def map_placed(self, function: Callable[[pl.DataFrame, int], _T]) -> Iterator[_T]:
        """The function also takes the position of the piece's first row."""
        return in_parallel(lambda k: function(self._pieces[k].load(), self.borders[k]), range(len(self._pieces)))

    def surrounded(self, start: int, stop: int, lower: int, upper: int) -> pl.DataFrame:
        """The rows from `lower` to `upper`, with those from `start` to `stop` marked as `OWN`."""
        rows, lower = self.slice(lower, upper), max(lower, 0)
        own = np.zeros(rows.height, np.bool_)
        own[start - lower : stop - lower] = True
        return rows.hstack([pl.Series("own", own)])

    def select(self, *aggregates: pl.Expr, **named: pl.Expr) -> pl.DataFrame:
        """A row for each piece, for the caller to combine."""
        return stacked(self.map(lambda piece: piece.select(*aggregates, **named)))

    def sum(self, values: pl.Expr) -> int:
        def of_piece(piece: pl.DataFrame) -> int:
            own = piece.select(values).to_series()
            return int((own if own.dtype == pl.Boolean else own.cast(pl.Int64)).sum())

        return sum(self.map(of_piece))

    def min(self, values: pl.Expr) -> Any:
        return self.select(values.min()).to_series().min()

    def max(self, values: pl.Expr) -> Any:
        return self.select(values.max()).to_series().max()

    def any(self, condition: pl.Expr) -> bool:
        return any(self.map(lambda piece: piece.select(condition.any()).item()))

    def grouped(self, by: Sequence[str], *aggregates: pl.Expr, **named: pl.Expr) -> pl.DataFrame:
        """A row for each piece and group, for the caller to combine."""

        return stacked(self.map(lambda piece: per_group(piece, by, *aggregates, **named)))

    def view(self, step: Step) -> "Spool":
        """A cheap step that looks at each row alone, and keeps it. On a long table it runs whenever rows are loaded."""
        if not self.is_long:
            return Spool.of(step(self.whole()))
        return Spool([Piece(piece.height, partial(_after, piece, step)) for piece in self._pieces])

    def transform(self, step: Step) -> "Spool":
        """A step whose result is stored. A piece that it returns as it came is not stored again.

        If it changes none, the table itself is returned, so what is known of that need not be found again.
        """

        if not self.is_long:
            return self if (after := step(whole := self.whole())) is whole else Spool.of(after)

        def run(piece: Piece) -> pl.DataFrame | Piece:
            before = piece.load()
            return piece if (after := step(before)) is before else stored(after)

        done = in_parallel(run, self._pieces)
        for k, (piece, result) in enumerate(zip(self._pieces, done, strict=True)):
            if result is not piece:
                return Spool.collect(chain(self._pieces[:k], [result], done))
        return self

    def with_margins(self, step: Step, doing: str) -> "Spool":
        """A step that looks at neighbouring rows. It passes `OWN` on to the rows that it returns."""

        def run(span: tuple[int, int]) -> pl.DataFrame | Piece:
            margin = margin_rows()
            return stored(owned(step(self.surrounded(*span, span[0] - margin, span[1] + margin))))

        if not self.is_long:
            return self.transform(step)
        return Spool.collect(counted(doing, in_parallel(run, pairwise(self.borders)), len(self._pieces)))

    def beside(self, other: "Spool") -> "Spool":
        """With the columns of another table that is as long, and in its pieces. Nothing is stored again."""

        def both(start: int, stop: int) -> pl.DataFrame:
            return extended(self.slice(start, stop), *other.slice(start, stop).get_columns())

        return Spool.lazily(other.borders, both)

    def where(self, condition: pl.Expr) -> "Spool":
        return self.transform(lambda piece: only(piece, condition))

    def _cut(self, start: int, stop: int) -> list[Piece]:
        pieces = []
        for piece, at in zip(self._pieces, self.borders, strict=False):
            first, last = max(start - at, 0), min(stop - at, piece.height)
            if first < last:
                pieces.append(Piece(last - first, partial(_from, piece.rows, first)))
        return pieces or [Piece(0, self._pieces[0].rows)]


def stored(rows: pl.DataFrame) -> pl.DataFrame | Piece:
    """For `Spool.collect`. Rows that make a piece by themselves are stored at once, on the caller's thread."""
    return kept(rows) if piece_rows(_SMALL) <= rows.height <= piece_rows(1.5) else rows


def _after(piece: Piece, step: Step, start: int, stop: int) -> pl.DataFrame:
    return step(piece.rows(start, stop))


def _from(rows: Callable[[int, int], pl.DataFrame], offset: int, start: int, stop: int) -> pl.DataFrame:
    return rows(offset + start, offset + stop)
