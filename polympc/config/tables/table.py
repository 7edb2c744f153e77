"""A file's table: its columns by name, and their cells as numbers."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, zip_longest
from pathlib import Path

import numpy as np

from polympc.config.errors import InputError, shown, suggest
from polympc.config.tables import cells, instruments, names, stamps, workbook
from polympc.config.tables.cells import CellError, is_blank, is_value
from polympc.config.tables.headings import Heading, matching
from polympc.config.tables.layout import find_table, numbered
from polympc.config.tables.rows import MAX_COLUMNS, MAX_MEGABYTES, Mark, Row, lines_in_words
from polympc.config.tables.settings import TableSettings
from polympc.config.tables.splitting import split_rows
from polympc.config.text import decoded, read_bytes
from polympc.config.units import Unit


@dataclass(frozen=True, eq=False)
class DataTable:
    file: str
    settings: TableSettings
    headings: list[Heading]
    columns: list[Sequence[str]]
    lines: np.ndarray
    header: list[Row]
    skipped: list[Row]  # all that is neither header nor data
    other_headers: list[int]  # the lines at which the file's other tables begin

    @classmethod
    def read(cls, path: Path, settings: TableSettings) -> "DataTable":
        try:
            rows = numbered(instruments.completed(_rows(path, settings)))
            if any(len(row.cells) > MAX_COLUMNS for row in rows):
                raise InputError(f"the table is wider than the limit of {MAX_COLUMNS:,} columns", "Remove some.")
            table, others = find_table(rows, settings.header_line, settings.last_line)
        except InputError as error:
            raise InputError(error.cause, error.hint, file=str(path), line=error.line) from None
        header, lines = table.header, [row.line for row in table.rows]
        columns: list[Sequence[str]] = list(zip_longest(*(row.cells for row in table.rows), fillvalue=""))
        columns += [("",) * len(lines)] * (len(header.headings) - len(columns))
        spare = [Heading.of("" if header.rows else str(i + 1)) for i in range(len(header.headings), len(columns))]
        headings = _moved_to_values(header.headings + spare, columns)
        used = {*lines, *(row.line for row in header.rows)}
        skipped = [row for row in rows if row.line not in used]
        return cls(str(path), settings, headings, columns, np.array(lines), header.rows, skipped, others)

    @property
    def name(self) -> str:
        return Path(self.file).name

    @cached_property
    def names(self) -> list[str]:
        return [heading.name for heading in self.headings]

    @property
    def notes(self) -> list[str]:
        """Of what was skipped that might have been data."""
        header, notes = {row.text for row in self.header}, []
        top = self.header[-1].line if self.header else self.lines[0]
        rows = [
            row for row in self.skipped if row.line > top and row.mark is not Mark.COMMENT and row.text not in header
        ]
        rows = [row for row in rows if row.line > self.lines[0] or cells.holds_data(row.cells)]
        if rows:
            example = shown(next((row for row in rows if any(map(is_value, row.cells))), rows[0]).text)
            notes.append(f"Skipped in {self.name} as no part of its table: {lines_in_words(rows)}, with {example}.")
        if self.other_headers and self.settings.header_line is None:
            notes.append(
                f"The longest table of {self.name} is read; `header_line: {self.other_headers[0]}` reads another."
            )
        return notes

    def find(self, name: str | int) -> int | None:
        """The column of this name, or of this number, counted from 1."""
        if isinstance(name, int) and 1 <= name <= len(self.columns):
            return name - 1
        if len(found := matching(str(name), self.headings)) > 1:
            hint = f"Give its number: {' or '.join(str(i + 1) for i in found[:10])}."
            raise InputError(f"{len(found)} columns of {self.file} are named {name!r}", hint)
        return found[0] if found else None

    def column(self, name: object, tags: Sequence[str] = ()) -> int:
        """As `find`, but it must be there. The file's `tags` are offered too."""
        if isinstance(name, bool) or not isinstance(name, str | int):
            raise InputError(f"{shown(name)} is not a column", "Give its name, or its number from 1.")
        if (found := self.find(name)) is None:
            hint = "It has no header, so give the column's number. " * (not self.header)
            hint += suggest(name, filter(None, [*tags, *self.names]))
            hint += "".join(f" Another table has `header_line: {line}`." for line in self.other_headers[:3])
            raise InputError(f"{self.file} has no column {name!r}", hint)
        return found

    def named(self, role: re.Pattern[str]) -> list[int]:
        return [i for i, heading in enumerate(self.headings) if heading.is_named(role)]

    @cached_property
    def usable(self) -> list[int]:
        """The columns that are not text, empty, or a count of the rows."""

        def counts(heading: Heading, column: Sequence[str]) -> bool:
            named = heading.is_named(names.INDEX) and column[0] in ("0", "1")
            return named and all(cell == str(i) for i, cell in enumerate(column, int(column[0])))

        pairs = enumerate(zip(self.headings, self.columns, strict=True))
        return [i for i, (heading, column) in pairs if any(map(is_value, column)) and not counts(heading, column)]

    def first(self, column: int) -> str:
        return next((cell for cell in self.columns[column] if not (is_blank(cell) or cells.is_fault(cell))), "")

    def has_stamps(self, column: int) -> bool:
        return stamps.is_stamp(self.first(column))

    def numbers(self, column: int, target: Unit, given: str | None, own: Sequence[str] | None = None) -> np.ndarray:
        """A column, or its `own` cells, from the unit `given` to `target`; NaN for a blank."""
        with self.placed(column):
            values = cells.numbers(
                cells.without_unit(own or self.columns[column])[0], self.settings.decimal, self._marks
            )
            return values if given is None else target.convert(values, given)

    def end_of_trace(self, rows: np.ndarray, places: np.ndarray | None) -> int:
        """How many of these rows make one trace. Another begins where their `places` start again under a header.

        With no places, each header begins one. Several traces are refused, unless `header_line` names the first.
        """
        repeats = (
            [row for row in self.skipped if row.cells == own.cells and row.line > own.line] for own in self.header
        )
        lines, headers = self.lines[rows], [row.line for row in next(filter(None, repeats), [])]
        starts = {int(np.searchsorted(lines, line)): line for line in headers if lines[0] < line < lines[-1]}
        if places is not None:
            steps = np.sign(np.diff(places))
            starts = {row: line for row, line in starts.items() if steps[row - 1] * (steps.sum() or 1) < 0}
        if starts and self.settings.header_line is None:
            listed = [f"`header_line: {line}`{self._title(line)}" for line in [self.header[0].line, *starts.values()]]
            hint = f"Choose one: {', '.join(listed[:20])}."
            raise InputError(f"there are {len(listed)} traces, one below another", hint, file=self.file)
        return min(starts, default=len(rows))

    def _title(self, header: int) -> str:
        """The first text between this line and the data above it."""
        above = self.lines[self.lines < header].max(initial=0)
        return next((f" for {shown(row.text)}" for row in self.skipped if above < row.line < header), "")

    def error(self, row: int | None, column: int, cause: str, hint: str) -> InputError:
        line = None if row is None else int(self.lines[row])
        return InputError(cause, hint, file=self.file, line=line, key=f"column {self.label(column)}")

    def label(self, column: int) -> str:
        return self.names[column] or str(column + 1)

    @contextmanager
    def placed(self, column: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            row = error.row if isinstance(error, CellError) else None
            raise self.error(row, column, error.cause, error.hint) from None

    @cached_property
    def _marks(self) -> set[str]:
        shown_by_cells = set().union(*(cells.decimal_marks(cells.without_unit(column)[0]) for column in self.columns))
        return shown_by_cells or instruments.stated_decimal(self.skipped)


def _moved_to_values(headings: list[Heading], columns: list[Sequence[str]]) -> list[Heading]:
    """A historian's add-in writes each tag above its times, and leaves the values beside them without a name."""
    moved = list(headings)
    for i, (own, following) in enumerate(pairwise(headings)):
        unnamed = own.title and not following.title and not (own.is_named(names.TIME) or own.is_named(names.DATE))
        if unnamed and ":" in columns[i][0] and stamps.has_date(columns[i][0]) and any(columns[i + 1]):
            moved[i : i + 2] = Heading("", ""), replace(own, aliases=(names.last_part(own.title),))
    return moved


def _rows(path: Path, settings: TableSettings) -> list[Row]:
    raw = read_bytes(path, max_megabytes=MAX_MEGABYTES)
    if workbook.is_workbook(raw):
        return workbook.sheet_rows(raw, None if settings.sheet is None else str(settings.sheet), settings.last_line)
    return split_rows(decoded(raw, path), settings.header_line or 1, settings.last_line)
