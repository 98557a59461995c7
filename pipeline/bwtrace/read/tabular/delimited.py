"""Delimited text with any separator, and a header that may stand below a title."""

import csv
import io
import re
from collections.abc import Callable

import polars as pl

from bwtrace.read.source import Source
from bwtrace.read.text import read_text

_SEPARATORS = ",;\t| "
_HEADER_WITHIN_LINES = 50
_MAX_COLUMNS = 256

Score = Callable[[list[str]], int]  # how many of these names a format knows; 0 if they are not its header


def header(text: str, score: Score) -> tuple[int, str, list[str]] | None:
    """The index of the line that scores best, its separator, and its names."""
    best, found = 0, None
    for index, line in enumerate(text[: 1 << 16].split("\n")[:_HEADER_WITHIN_LINES]):
        for separator in _SEPARATORS:
            cells = line.split() if separator == " " else next(csv.reader([line], delimiter=separator), [])
            names = [cell.strip() for cell in cells]
            if 2 <= len(names) <= _MAX_COLUMNS and (known := score(names)) > best:
                best, found = known, (index, separator, names)
    return found


def read_table(source: Source, score: Score, warnings: list[str]) -> tuple[pl.DataFrame, pl.Series]:
    """The cells as trimmed text under their header's names, and each row's line number."""
    text = read_text(source, warnings)
    found = header(text, score)
    if found is None:
        raise source.error("is cut off in its header")
    index, separator, names = found
    body = "".join(text.split("\n", index + 1)[index + 1 :])
    if separator == " ":
        body = re.sub(r"[ \t]+", " ", re.sub(r"(?m)^[ \t]+", "", body))
    columns = {f"{k}": pl.String for k in range(len(names) + 1)}  # one more, to notice a row that is too long
    try:
        table = pl.read_csv(
            io.StringIO(separator.join(columns) + "\n" + body),
            separator=separator,
            schema=columns,
            truncate_ragged_lines=True,
        )
    except pl.exceptions.PolarsError as problem:
        raise source.error(f"is not valid CSV: {str(problem).splitlines()[0]}") from None
    table = table.select(pl.all().str.strip_chars().replace("", None)).with_row_index("line", index + 2)
    comment = pl.col("0").str.starts_with("#") | (pl.col("0") == names[0]) & (pl.col("1") == names[1])
    table = table.filter(pl.any_horizontal(pl.exclude("line").is_not_null()), ~comment.fill_null(False))
    too_long = table.drop_nulls(f"{len(names)}")
    if too_long.height:
        raise source.error(f"line {too_long['line'][0]:,} has more fields than the header")
    if separator != ",":
        table = table.with_columns(pl.exclude("line").str.replace(r"^([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)$", "$1.$2"))
    named = {name: table[f"{k}"] for k, name in enumerate(names) if name}
    if len(named) < sum(map(bool, names)):
        raise source.error("has two columns with the same name")
    return pl.DataFrame(named), table["line"]
