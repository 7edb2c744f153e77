"""Tables in the terminal."""

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from polympc.report.run import printable
from polympc.report.tables import Table


def show(table: Table) -> None:
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, title in enumerate(table.header):
        # Headers wrap at their words, so that many columns fit.
        width = max(map(len, [*title.split(), *(row[i] for row in table.rows)]), default=0)
        numeric = i >= table.text_columns
        grid.add_column(
            Text(printable(title)),
            justify="right" if numeric else "left",
            width=max(width, min(len(title), 10)) if numeric else None,
            overflow="fold",
        )
    for row in table.rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(highlight=False)
    needed = console.measure(grid, options=console.options.update_width(10_000)).maximum
    if table.text_columns < len(table.header) or not console.is_terminal:  # never squeeze numbers, or a pipe
        console.width = max(console.width, needed)
    console.print(Text(f"\n{printable(table.title)}", style="bold"), grid, sep="\n")
