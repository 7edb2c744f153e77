"""Which rows of a file are its table, among its preamble, segments, other tables and closing words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from polympc.config.errors import InputError
from polympc.config.tables.cells import IF_BELOW, holds_data, is_value
from polympc.config.tables.header import Header, covers, is_unit_row
from polympc.config.tables.rows import Mark, Row, check_size, spread
from polympc.config.tables.shape import Shape
from polympc.config.tables.stamps import is_stamp


@dataclass
class Layout:
    header: Header
    rows: list[Row] = field(default_factory=list)


def find_table(rows: list[Row], header_line: int | None, last_line: int | None) -> tuple[Layout, list[int]]:
    """The table under `header_line`, or else the longest; and the lines at which the file's other tables begin."""
    preamble = [row for row in rows if row.line < (header_line or 0) and not is_value(row.cells[0])]
    if header_line is not None:
        rows = _from_header(rows, header_line)
    shape = Shape.of(rows, nearest=header_line is not None)
    if not (tables := _tables(shape.blocks(rows, preamble)) if shape else []):
        raise InputError("no row holds two numbers", "Give a column of times and one of values.")
    table = tables[0] if header_line else max(tables, key=lambda own: (len(own.rows), bool(own.header.rows)))
    others = [own.header for own in tables if own is not table and own.header.rows]
    if not header_line and (rival := next((own for own in others if len(own.shared(table.header)) > 1), None)):
        first, second = sorted(own.rows[0].line for own in (table.header, rival))
        cause = f"the tables at lines {first} and {second} share some columns, but their headers differ"
        raise InputError(cause, f"Say which to read: add `header_line: {first}` or `header_line: {second}`.")
    _check_rows(table)
    if not last_line and _ends_with_sums(table.rows):
        table.rows.pop()
    return table, [own.rows[0].line for own in others]


def numbered(rows: list[Row]) -> list[Row]:
    """A table is known by its rows of several numbers, so a single column gets the rows' count beside it."""
    start = next((i for i, row in enumerate(rows) if len(row.cells) == 1 and is_value(row.cells[0])), 0)
    if not start or any(len(row.cells) > 1 for row in rows[start:]) or any(holds_data(row.cells) for row in rows):
        return rows
    name = start - 1 - (start > 1 and is_unit_row(rows[start - 1].cells))
    counts = {name: "row"} | {i: str(i - start) for i in range(start, len(rows))}
    return [row._replace(cells=[*row.cells, counts[i]]) if i in counts else row for i, row in enumerate(rows)]


def _from_header(rows: list[Row], line: int) -> list[Row]:
    header = next((row.cells for row in rows if row.line == line), None)
    if header is None:
        raise InputError(f"`header_line` is {line}, but the file has nothing there", "Count the lines from 1.")
    repeats = not holds_data(header)
    return [
        row._replace(mark=Mark.HEADER) if row.line == line or (repeats and row.cells == header) else row
        for row in rows
        if row.line >= line
    ]


def _tables(blocks: Iterator[tuple[list[Row], list[Row]]]) -> list[Layout]:
    """Blocks under the same header are one table, and so are those with only a title between them."""
    tables: dict[object, Layout] = {}
    headers: dict[object, Header] = {}  # a long log may repeat its own many times
    table = None
    for above, data in blocks:
        filled = sorted({i for row in spread(data, 50) for i, cell in enumerate(row.cells) if is_value(cell)})
        fits = table is not None and bool(_widths(data[:20]) & _widths(table.rows[-20:]))
        if not (fits or any(holds_data(row.cells) for row in data)):
            continue
        titled = len(filled) > 1 and any(covers(row, filled) and not holds_data(row.cells) for row in above)
        if not (table and fits and not titled):
            written = (*filled, *(tuple(row.cells) for row in above))
            header = headers[written] = headers.get(written) or Header.of(above, filled)
            if not (table and fits and _continues(table, header, data, filled[0])):
                table = tables.setdefault(header.identity or data[0].line, Layout(header))
        table.rows += data
    return list(tables.values())


def _widths(rows: list[Row]) -> set[int]:
    return {len(row.cells) for row in rows}


def _continues(table: Layout, header: Header, data: list[Row], key: int) -> bool:
    """Whether what looks like a new header only repeats a part of the table's, or is a remark."""
    own = [row.cells for row in table.header.rows]
    if header.rows and all(row.cells in own for row in header.rows):
        return True
    return bool(own) and not header.shared(table.header) and _runs_on(table.rows, data, key)


def _runs_on(before: list[Row], after: list[Row], column: int) -> bool:
    """Whether the column goes on at about its pace, so that the words between are a remark and no header."""
    cells = [row.cell(column) for row in (before[-2:] + after[:1])]
    try:
        last_but_one, last, following = (float(cell.replace(",", ".")) for cell in cells)
    except ValueError:
        return len(cells) > 2 and all(map(is_stamp, cells))
    return 0 <= following - last <= 10 * (last - last_but_one)


def _ends_with_sums(rows: list[Row]) -> bool:
    """A totals row may have no label. Values that start at 0 and grow with the time may add up by chance."""
    columns = [i for i, cell in enumerate(rows[-1].cells) if is_value(cell)]

    def column(i: int) -> list[float]:
        return [float(row.cell(i).replace(",", ".") or 0) for row in rows]

    try:
        summed = all(math.isclose(sum(own[:-1]), own[-1], rel_tol=1e-6) for own in map(column, columns))
        return summed and len(rows) > 4 and len(columns) > 1 and any(own[0] for own in map(column, columns))
    except ValueError:
        return False


def _check_rows(table: Layout) -> None:
    named = len(table.header.headings)
    check_size(len(table.rows) * max(named, *(len(row.cells) for row in table.rows)))
    if short := next((row for row in table.rows if row.mark is Mark.SHORT), None):
        cause = "this row is short of a cell, and spaces do not show which"
        raise InputError(cause, f"Write NaN in the blank cells, or save the file as CSV. {IF_BELOW}", line=short.line)
    if named and (long := next((row for row in table.rows if any(map(is_value, row.cells[named:]))), None)):
        hint = "Name every column, or give `header_line`. With decimal commas, separate the columns by semicolons."
        raise InputError("this row has more cells than the header", hint, line=long.line)
