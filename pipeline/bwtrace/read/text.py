"""Text files as people save them, a piece at a time: any Unicode encoding, and any line ending."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator

import polars as pl

from bwtrace.read.source import Source

MAX_LINE_LENGTH = 1 << 16
PIECE_BYTES = 1 << 22
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_END_OF_FILE = "\x1a"  # as DOS programs mark it
_COLOUR = re.compile("\x1b\\[[0-9;]*[mK]")


class _Decoder:
    """Gives text with plain newlines. Bytes that are not UTF-8 are taken as Windows' western code page."""

    def __init__(self, head: bytes) -> None:
        encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
        if encoding is None and len(head) >= 4 and (head[0:4:2] == b"\0\0") != (head[1:4:2] == b"\0\0"):
            encoding = "utf-16-be" if head[0] == 0 else "utf-16-le"
        self._characters = codecs.getincrementaldecoder(encoding or "utf-8")("replace" if encoding else "strict")
        self._newlines = io.IncrementalNewlineDecoder(None, translate=True)

    def __call__(self, data: bytes, final: bool = False) -> str:
        try:
            text = self._characters.decode(data)
        except UnicodeError:
            self._characters = codecs.getincrementaldecoder("cp1252")("replace")
            text = self._characters.decode(data)
        return self._newlines.decode(text, final).rstrip(_END_OF_FILE)


def decode(data: bytes) -> str:
    return _Decoder(data)(data, final=True)


def decoded(source: Source) -> Iterator[str]:
    """The text in pieces that may end anywhere."""
    decoder, chunk = _Decoder(source.head), memoryview(bytearray(PIECE_BYTES))
    while count := source.read_into(chunk):
        yield decoder(bytes(chunk[:count]))
    yield decoder(b"", final=True)


def _blocks(source: Source, warnings: list[str]) -> Iterator[str]:
    """The text in pieces of whole lines, each without its last newline."""
    rest = ""
    for text in decoded(source):
        block, newline, rest = (rest + text).rpartition("\n")
        if newline:
            yield block
        if len(rest) > MAX_LINE_LENGTH:
            break
    if source.cut_off:
        warnings.append(f"{source.name}: cut off; using the lines before the cut")
    else:
        yield rest


def lines(source: Source, warnings: list[str], trimmed: bool = True) -> Iterator[pl.DataFrame]:
    """Pieces with the columns `line` (its number) and `text`, without the blank lines.

    A `trimmed` line also loses the colours and unbreakable spaces that it got on a terminal or a web page.
    """
    first = 1
    for block in _blocks(source, warnings):
        if block and not block.isspace():
            plain = _COLOUR.sub("", block).replace("\xa0", " ") if trimmed else block
            text = pl.Series("text", [plain]).str.split("\n").explode()
            if (text.str.len_bytes() > MAX_LINE_LENGTH).any():
                raise source.error(f"has a line of more than {MAX_LINE_LENGTH:,} bytes")
            bare = text.str.strip_chars()
            numbers = pl.int_range(first, first + len(text), eager=True)
            yield pl.DataFrame({"line": numbers, "text": bare if trimmed else text}).filter(bare != "")
        first += block.count("\n") + 1


def refuse_first(source: Source, bad: pl.DataFrame, cause: str) -> None:
    """Stop at the first of these rows, if there is one."""
    if bad.height:
        raise source.error(f"line {bad['line'][0]:,} {cause}")


def fields(
    source: Source, pieces: Iterable[pl.DataFrame], pattern: str, what: str, warnings: list[str]
) -> Iterator[pl.DataFrame]:
    """The pattern's named groups in each line. Only the last line may fail to match, as when it is cut off."""
    unreadable, found, last = pl.all_horizontal(pl.exclude("line").is_null()), False, pl.DataFrame()
    for text in filter(len, pieces):
        refuse_first(source, last, f"is not {what}")
        rows = text.select("line", pl.col("text").str.extract_groups(pattern)).unnest("text")
        last = rows.tail(1).filter(unreadable)
        rows = rows.head(rows.height - last.height)
        refuse_first(source, rows.filter(unreadable), f"is not {what}")
        if rows.height:
            found = True
            yield rows
    if not found:
        refuse_first(source, last, f"is not {what}")
        raise source.error(f"has no line that is {what}")
    if last.height:
        warnings.append(f"{source.name}: cut off in its last line; using the lines before it")


def having(pieces: Iterable[pl.DataFrame], pattern: str) -> Iterator[pl.DataFrame]:
    """The lines in which the pattern occurs."""
    return (text.filter(pl.col("text").str.contains(pattern)) for text in pieces)
