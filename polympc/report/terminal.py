"""Tables and lists in the terminal."""

import textwrap

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from polympc.report.run import printable
from polympc.report.tables import Table


def show(table: Table) -> None:
    console = Console(highlight=False)
    for roomy in (10, 0):
        drawn = grid(table, roomy)
        needed = console.measure(drawn, options=console.options.update_width(10_000)).maximum
        if needed <= console.width or not console.is_terminal:
            break
    if table.text_columns < len(table.header) or not console.is_terminal:  # never squeeze numbers, or a pipe
        console.width = max(console.width, needed)
    console.print(Text(f"\n{printable(table.title)}", style="bold"), drawn, sep="\n")


def show_list(title: str, items: list[str]) -> None:
    console = Console(highlight=False, soft_wrap=True)
    console.print(Text(f"\n{printable(title)}", style="bold"))
    for item in items:
        line = f"- {printable(item)}"  # whole in a pipe, so that it can be searched
        lines = textwrap.wrap(line, console.width, subsequent_indent="  ") if console.is_terminal else [line]
        console.print(Text("\n".join(lines)))


def grid(table: Table, roomy: int) -> rich.table.Table:
    """The headers of numbers wrap at their words, down to `roomy` characters, so that many columns fit."""
    drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, title in enumerate(table.header):
        width = max(map(len, [*title.split(), *(row[i] for row in table.rows)]), default=0)
        numeric = i >= table.text_columns
        drawn.add_column(
            Text(printable(title)),
            justify="right" if numeric else "left",
            width=max(width, min(len(title), roomy)) if numeric else None,
            overflow="fold",
        )
    for row in table.rows:
        drawn.add_row(*(Text(printable(cell)) for cell in row))
    return drawn
