"""Delimited text with any separator, and a header that may stand below a title."""

import csv
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import polars as pl

from bwtrace.read.source import Source
from bwtrace.read.text import decode, refuse_first

_SEPARATORS = ",;\t| "
_HEADER_WITHIN_LINES = 50
_MAX_COLUMNS = 256
_CELLS_AT_ONCE = 2_000_000
_MAX_LINES_IN_A_CELL = 1000

Score = Callable[[list[str]], int]  # how many of these names a format knows; 0 if they are not its header


class Header(NamedTuple):
    line: int
    separator: str
    names: list[str]


class Rows(NamedTuple):
    cells: pl.DataFrame  # under their header's names
    places: pl.Series  # the number of each one's line or row, for errors


def header(head: bytes, score: Score) -> Header | None:
    """The line that scores best."""
    best, found = 0, None
    for number, line in enumerate(decode(head).split("\n", _HEADER_WITHIN_LINES)[:_HEADER_WITHIN_LINES], 1):
        for separator in _SEPARATORS:
            cells = line.split() if separator == " " else next(csv.reader([line], delimiter=separator), [])
            names = [cell.strip() for cell in cells]
            if 2 <= len(names) <= _MAX_COLUMNS and (known := score(names)) > best:
                best, found = known, Header(number, separator, names)
    return found


def rows_below(source: Source, top: Header, lines: Iterable[pl.DataFrame]) -> Iterator[Rows]:
    """The cells of these untrimmed lines, as trimmed text."""
    named = [name for name in top.names if name]
    if len(set(named)) < len(named):
        raise source.error("has two columns with the same name")
    below = (piece.filter(pl.col("line") > top.line) for piece in lines)
    short = (part for piece in below for part in piece.iter_slices(_CELLS_AT_ONCE // len(top.names)))
    parsed = (_cells(source, top, piece) for piece in _outside_quotes(short) if piece.height)
    return (rows for rows in parsed if len(rows.places))


def _outside_quotes(pieces: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Cut again, so that no quoted cell spans two. `starts` marks the lines on which a row starts."""
    rest = pl.DataFrame()
    for piece in pieces:
        piece = pl.concat([rest.drop("starts"), piece]) if rest.height else piece
        inside = piece["text"].str.count_matches('"', literal=True).cum_sum() % 2 == 1
        piece = piece.with_columns(starts=~inside.shift(fill_value=False))
        unfinished = piece.height - piece["starts"].arg_true()[-1] if inside[-1] else 0
        rest = piece.tail(unfinished if unfinished < _MAX_LINES_IN_A_CELL else 0)
        yield piece.head(piece.height - rest.height)
    yield rest


def _cells(source: Source, top: Header, piece: pl.DataFrame) -> Rows:
    text, names = piece["text"], top.names
    if top.separator == " ":
        text = text.str.strip_chars().str.replace_all(r"[ \t]+", " ")
    columns = {f"{k}": pl.String for k in range(len(names) + 1)}  # one more, to notice a row that is too long
    data = f"{top.separator.join(columns)}\n{text.str.join(chr(10)).item()}".encode()
    try:
        table = pl.read_csv(data, separator=top.separator, schema=columns, truncate_ragged_lines=True)
    except pl.exceptions.PolarsError as problem:
        raise source.error(f"is not valid CSV: {str(problem).splitlines()[0]}") from None
    starts = piece["line"].filter(piece["starts"])
    line = starts if len(starts) == table.height else piece["line"].head(table.height)
    table = table.select(pl.all().str.strip_chars().replace("", None)).with_columns(line)
    comment = pl.col("0").str.starts_with("#") | (pl.col("0") == names[0]) & (pl.col("1") == names[1])
    table = table.filter(pl.any_horizontal(pl.exclude("line").is_not_null()), ~comment.fill_null(False))
    refuse_first(source, table.drop_nulls(f"{len(names)}"), "has more fields than the header")
    return Rows(pl.DataFrame({name: table[f"{k}"] for k, name in enumerate(names) if name}), table["line"])
