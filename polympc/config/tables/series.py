"""One variable's readings: a column, or the rows of it that carry one tag."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from polympc.config.errors import InputError, shown
from polympc.config.tables import names
from polympc.config.tables.cells import Side, first_filled, is_blank, is_fault, uncensored
from polympc.config.tables.clocks import time_columns
from polympc.config.tables.headings import Heading
from polympc.config.tables.quality import read_qualities
from polympc.config.tables.settings import TableSettings
from polympc.config.tables.table import DataTable
from polympc.config.tables.tags import Tags, label_columns, overlap, zigzags
from polympc.config.units import Unit, is_unit

_MOST_LABELS = 10
_PLACEHOLDER = re.compile(r"-999+(?:[.,](?:9+|0+))?|-32768")
_FAR_BELOW_ZERO = re.compile(r"-\d{3}")


class DataFile:
    """Its series by name, whether the table has a column for each or is in long form."""

    def __init__(self, path: Path, settings: TableSettings) -> None:
        self.table = table = DataTable.read(path, settings)
        self.time_columns = time_columns(table)
        self.tags = Tags.of(table, self.time_columns)
        self.qualities = read_qualities(table, tagged=bool(self.tags and self.tags.mixed))

    def has(self, name: object) -> bool:
        return isinstance(name, str | int) and (self._tagged(name) is not None or self.table.find(name) is not None)

    def column(self, name: object) -> int | None:
        """None for a tag, and for what is not there."""
        return self.table.find(name) if isinstance(name, str | int) and not self._tagged(name) else None

    def series(self, name: object) -> "Series":
        """Of a column, by its name or its number from 1, or of a tag."""
        tags, table = self.tags, self.table
        if tags and isinstance(name, str | int) and (found := self._tagged(name)):
            return self.of_tag(*found)
        column = table.column(name, self.tag_names)
        if tags and tags.mixed and column in tags.values:
            listed = ", ".join(self.tag_names[:30]) + ", ..." * (len(self.tag_names) > 30)
            cause = (
                f"column {table.label(column)!r} of {table.file} mixes the tags of column {table.label(tags.column)!r}"
            )
            raise InputError(cause, f"Name one in its place: {listed}. If they are one variable, add `tags: false`.")
        return self.of_column(column)

    def of_column(self, column: int) -> "Series":
        table, rows = self.table, np.arange(len(self.table.lines))
        heading = table.headings[column]
        if heading.is_named(names.VALUE) and not heading.unit and is_unit(unit := self._unit(rows, column) or "?"):
            heading = replace(heading, unit=unit, certain=False)
        return Series(self, column, heading, rows, table.columns[column])

    def of_tag(self, tag: str, columns: list[int]) -> "Series":
        """Its reading is in the first of the `columns` that is filled, as where integers and reals are kept apart."""
        assert self.tags
        table, rows, heading = self.table, self.tags.rows[tag], Heading.of(tag)
        written = [""] * len(table.lines)
        for row in rows.tolist():
            written[row] = first_filled([table.columns[i][row] for i in columns])
        above = table.headings[columns[0]]
        if unit := self._unit(rows, columns[0]) or (above.certain and above.unit):
            heading = replace(heading, unit=unit, certain=True)
        return Series(self, columns[0], heading, rows, written, tag)

    @cached_property
    def tag_names(self) -> list[str]:
        return list(self._by_name)

    @cached_property
    def _by_name(self) -> dict[str, tuple[str, list[int]]]:
        """Where each row has several readings, such as a mean and a maximum, the column's name follows the tag."""
        tags, table = self.tags, self.table
        if not tags:
            return {}
        if len(tags.values) == 1 or table.named(names.VALUE):
            return {tag: (tag, tags.values) for tag in tags.rows}
        return {f"{tag} {table.label(i)}": (tag, [i]) for tag in tags.rows for i in tags.values}

    def _tagged(self, name: str | int) -> tuple[str, list[int]] | None:
        """A column of the very name comes first, and a number is a tag only if there is no such column."""
        table = self.table
        if not self.tags or name in table.names or name in range(1, len(table.columns) + 1):
            return None
        if found := self._by_name.get(str(name)):
            return found
        return None if table.find(name) is not None else self._by_name.get(self.tags.find(str(name)) or "")

    def _unit(self, rows: np.ndarray, column: int) -> str | None:
        """What a column of units says of these rows."""
        for i in self.table.named(names.UNIT):
            units = sorted(unit for unit in {self.table.columns[i][row] for row in rows.tolist()} if not is_blank(unit))
            if len(units) > 1 and all(map(is_unit, units)) and not all(map(Unit(units[0]).is_like, units)):
                cause = f"its rows are in different units: {', '.join(units[:5])}"
                raise self.table.error(None, column, cause, "Name one tag, or give the column of tags as `tags`.")
            if units:
                return units[0]
        return None


@dataclass(frozen=True, eq=False)
class Series:
    file: DataFile
    column: int
    heading: Heading
    rows: np.ndarray  # those of the table that are its own
    written: Sequence[str]  # a cell for every row of the table
    tag: str | None = None

    def unit(self, target: Unit, variable: str) -> str | None:
        """What the file gives as the unit of `variable`, which is declared in `target`."""
        with self.file.table.placed(self.column):
            return self.heading.unit_of(self._limits[0], target, variable)

    def numbers(self, target: Unit, given: str | None) -> np.ndarray:
        """For every row of the table, from the unit `given` to `target`; NaN where there is no reading."""
        return self._numbers(self._cells, target, given)

    def censored(self, target: Unit, given: str | None) -> tuple[np.ndarray, np.ndarray]:
        """As `numbers`, but a reading may be only a limit. With the `Side` of each row."""
        return self._numbers(self._limits[0], target, given), self._limits[1]

    def _numbers(self, cells: Sequence[str], target: Unit, given: str | None) -> np.ndarray:
        values = self.file.table.numbers(self.column, target, given, cells)
        self._check_unmixed(values)
        return values

    @cached_property
    def _limits(self) -> tuple[Sequence[str], np.ndarray]:
        found = {cell: own for cell in set(self._cells) if not cell[:1].isdigit() and (own := uncensored(cell))[1]}
        pairs = [found.get(cell) or (cell, Side.AT) for cell in self._cells]
        return [cell for cell, _ in pairs], np.array([side for _, side in pairs], float)

    @property
    def notes(self) -> list[str]:
        table, where = (
            self.file.table,
            f"{self.heading.title or f'column {self.column + 1}'!r} in {self.file.table.name}",
        )
        notes = []
        if rows := sorted(self._blanked):
            causes = ", ".join(list(dict.fromkeys(map(self._blanked.__getitem__, rows)))[:3])
            count = (
                f"{len(rows):,} readings of {where} are blanks, from line"
                if rows[1:]
                else f"A reading of {where} is a blank, at line"
            )
            notes.append(f"{count} {table.lines[rows[0]]}: {causes}.")
        return notes

    @cached_property
    def _blanked(self) -> dict[int, str]:
        """The rows that hold no reading after all, each with the cause."""
        table, written = self.file.table, self.written
        cells = set(written)
        faults, low = set(filter(is_fault, cells)), set(filter(_FAR_BELOW_ZERO.match, cells))
        if low != cells and all(map(_PLACEHOLDER.fullmatch, low)):  # no true reading is near them
            faults |= low
        causes = {row: shown(cell) for row, cell in enumerate(written) if cell in faults} if faults else {}
        for quality in self.file.qualities:
            if quality.bad and quality.of in (None, self.column) and quality.column != self.column:
                codes = table.columns[quality.column]
                bad = (row for row in self.rows.tolist() if codes[row] in quality.bad and written[row])
                causes |= {row: f"bad quality ({table.label(quality.column)} is {shown(codes[row])})" for row in bad}
        return causes

    @cached_property
    def _cells(self) -> Sequence[str]:
        blanked = self._blanked
        return ["" if row in blanked else cell for row, cell in enumerate(self.written)] if blanked else self.written

    def _check_unmixed(self, values: np.ndarray) -> None:
        """Whatever its columns are called, a long table shows itself by a sawtooth."""
        table, rows = self.file.table, np.flatnonzero(~np.isnan(values))
        if table.settings.tags is False or (table.settings.run and not self.tag):
            return
        run = table.find(table.settings.run) if table.settings.run else None
        clocks = self.file.time_columns[:1] if self.tag else []
        times = [table.columns[i][row] for i in clocks for row in rows.tolist()]
        for i in [i for i in label_columns(table) if i != run][:_MOST_LABELS]:
            labels = [table.columns[i][row] for row in rows.tolist()]
            if zigzags(values[rows], labels) or (times and overlap(labels, times)):
                listed = ", ".join(list(dict.fromkeys(labels))[:10])
                remedy = f"`run: {table.label(i)}` with `only`" if self.tag else f"`tags: {table.label(i)}`"
                hint = f"Add {remedy}, and name one; or, if they are one, `tags: false`."
                raise table.error(None, self.column, f"it jumps between {listed}, like several variables", hint)
