"""A console that takes no markup, and the plain tables that all commands print."""

from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from bwtrace.output import wording

_PIPED_WIDTH = 118


def console(stderr: bool = False) -> Console:
    plain = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not plain.is_terminal:
        plain.width = _PIPED_WIDTH
    return plain


def print_table(
    out: Console, rows: Iterable[Sequence[str | Text]], header: Sequence[str] = (), indent: int = 2
) -> None:
    table = Table(*header, box=None, show_header=bool(header), pad_edge=False, header_style="dim")
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else Text(wording.printable(cell)) for cell in row))
    for column in table.columns:
        column.overflow = "fold"
    for line in out.render_lines(Padding(table, (0, 0, 0, indent), expand=False), pad=False):
        text = Text.assemble(*((part.text, part.style or "") for part in line))
        text.rstrip()
        out.print(text, soft_wrap=True)
