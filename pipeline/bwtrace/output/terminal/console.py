"""A console that takes no markup, and the plain tables that all commands print."""

from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from bwtrace.output import wording

_PIPED_WIDTH = 118

Rows = Iterable[Sequence[str | Text]]


def console(stderr: bool = False) -> Console:
    plain = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not plain.is_terminal:
        plain.width = _PIPED_WIDTH
    return plain


def print_table(out: Console, rows: Rows, header: Sequence[str] = (), indent: int = 2) -> None:
    print_lines(out, table_lines(out, rows, header, indent))


def print_lines(out: Console, lines: Iterable[Text]) -> None:
    for line in lines:
        out.print(line, soft_wrap=True)


def table_lines(out: Console, rows: Rows, header: Sequence[str] = (), indent: int = 2) -> list[Text]:
    table = Table(*header, box=None, show_header=bool(header), pad_edge=False, header_style="dim")
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else Text(wording.printable(cell)) for cell in row))
    for column in table.columns:
        column.overflow = "fold"
    rendered = out.render_lines(Padding(table, (0, 0, 0, indent), expand=False), pad=False)
    lines = [Text.assemble(*((part.text, part.style or "") for part in line)) for line in rendered]
    for line in lines:
        line.rstrip()
    return lines
