"""Tables of numbers, as spreadsheets and loggers save them."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polympc.inputs.errors import InputError, shown, suggest
from polympc.inputs.text import read_text
from polympc.inputs.units import Unit, normalized, parse_unit

MAX_MEGABYTES = 50

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:\[([^\[\]]*)\]|\((.*)\))")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's #N/A or #DIV/0!
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")

Row = tuple[int, list[str]]  # a line's number and its cells


@dataclass(frozen=True)
class Table:
    file: str
    names: list[str]  # "1", "2", ... where there is no header
    units: list[str | None]
    rows: list[Row]

    @classmethod
    def read(cls, path: Path) -> "Table":
        rows = _rows(read_text(path, max_megabytes=MAX_MEGABYTES), str(path))
        first = next((i for i, (_, cells) in enumerate(rows) if _holds_data(cells)), None)
        if first is None:
            raise InputError("no row holds two numbers", "Give a column of times and one of values.", file=str(path))
        width = max(len(cells) for _, cells in rows[first:])
        padded = [(line, cells + [""] * (width - len(cells))) for line, cells in rows]
        while first and any(map(_is_value, padded[first - 1][1])):  # a row with a blank or bad cell is data too
            first -= 1
        above = [row for row in padded[:first] if sum(map(bool, row[1])) > 1]
        if above and (line := _longer_than(dict(rows)[above[-1][0]], rows[first:])):
            hint = "Name every column. With decimal commas, separate the columns by semicolons."
            raise InputError("this row has more cells than the header", hint, file=str(path), line=line)
        names, units = _header([cells[:width] for _, cells in above], width)
        return cls(str(path), names, units, padded[first:])

    def find(self, name: str) -> int | None:
        """The column of this name; failing that, the one that differs only in case or spacing."""
        for form in (str, lambda text: re.sub(r"[\s_]+", "", text).casefold()):
            found = [i for i, own in enumerate(self.names) if form(own) == form(name)]
            if len(found) > 1:
                raise InputError(f"{len(found)} columns are named {name!r}", "Rename one.", file=self.file)
            if found:
                return found[0]
        return None

    def column(self, name: str | int) -> int:
        """The column of this name, or of this number, counted from 1."""
        if isinstance(name, int) and 1 <= name <= len(self.names):
            return name - 1
        found = self.find(str(name))
        if found is None:
            raise InputError(f"{self.file} has no column {name!r}", suggest(name, filter(None, self.names)))
        return found

    def is_spare(self, column: int) -> bool:
        """Whether a column is text, empty, or the unnamed row count that pandas and R write."""
        cells = [cells[column] for _, cells in self.rows]
        counts = cells[0] in ("0", "1") and cells == [str(int(cells[0]) + i) for i in range(len(cells))]
        unnamed = re.fullmatch(r"|#|index|row|no\.?|unnamed.*", self.names[column].casefold())
        return bool(counts and unnamed) or not any(map(_is_value, cells))

    def numbers(self, column: int, unit: Unit, given: str | None = None) -> np.ndarray:
        """A column in `unit`, with NaN for its blank cells. `given` stands in for a unit in the header."""
        cells = [(line, cells[column]) for line, cells in self.rows]
        commas = [(line, cell) for line, cell in cells if "," in cell]
        if commas and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in commas):
            line, cell = commas[0]
            cause = f"the comma in {cell} may mark decimals or thousands"
            raise self.error(line, column, cause, "Save the numbers with a decimal point and no separators.")
        values = np.array([self._number(line, column, cell) for line, cell in cells])
        given = "s" if any(":" in cell for _, cell in cells) else given or self.units[column]
        try:
            return values if given is None else unit.convert(values, given)
        except InputError as error:
            raise self.error(None, column, error.cause, error.hint) from None

    def error(self, line: int | None, column: int, cause: str, hint: str) -> InputError:
        return InputError(cause, hint, file=self.file, line=line, key=f"column {self.names[column] or column + 1}")

    def _number(self, line: int, column: int, cell: str) -> float:
        if not cell:
            return np.nan
        if clock := _CLOCK.fullmatch(cell):
            return 3600 * float(clock[1]) + 60 * float(clock[2]) + float(clock[3].replace(",", "."))
        if _NUMBER.fullmatch(cell) and np.isfinite(number := float(cell.replace(",", "."))):
            return number
        raise self.error(line, column, f"{shown(cell)} is not a number", "Correct the cell, or empty it.")


def _longer_than(header: list[str], rows: list[Row]) -> int | None:
    return next((line for line, cells in rows if any(map(_is_value, cells[len(header) :]))), None)


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _CLOCK.fullmatch(cell))


def _holds_data(cells: list[str]) -> bool:
    return sum(map(_is_value, cells)) > 1


def _rows(text: str, file: str) -> list[Row]:
    """The lines that are not blank, split at the delimiter that makes a table of the most of them."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]

    def split(line: str, delimiter: str) -> list[str]:
        if delimiter == " ":  # a unit in brackets stays with its name
            line = re.sub(r"(?<=[^\s\])])\s+(?=[\[(])", "", line.strip().replace("\t", " "))
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        return [cell.strip() if cell.isascii() else normalized(cell) for cell in cells]

    def merit(delimiter: str) -> int:
        widths = Counter(len(cells) for _, line in lines[:300] if _holds_data(cells := split(line, delimiter)))
        return max(widths.values(), default=0)

    try:
        delimiter = max("\t;|, ", key=merit)  # the comma comes late: in a tie it is the decimal mark
        rows = [(n, split(line, delimiter)) for n, line in lines]
    except csv.Error as error:
        raise InputError(f"this is not a table: {error}", "Save it as CSV.", file=file) from None
    # A comment may be the header, as NumPy writes it, but is never data.
    first = next((n for n, cells in rows if _holds_data(cells) and not cells[0].startswith("#")), 0)
    rows = [
        (n, split(line.removeprefix("# "), delimiter) if line.startswith("# ") else cells)
        for (n, cells), (_, line) in zip(rows, lines, strict=True)
        if not _COMMENT.match(line) or (n < first and not any(map(_is_value, split(line[1:], delimiter))))
    ]
    return [(n, cells) for n, cells in rows if any(cells)]


def _header(above: list[list[str]], width: int) -> tuple[list[str], list[str | None]]:
    """Names and units from the rows above the data, the last of which may be a row of units."""
    if not above:
        return [str(i + 1) for i in range(width)], [None] * width
    last = [re.sub(r"^[\[(](.*)[\])]$", r"\1", cell) for cell in above[-1]]
    if len(above) > 1 and all(map(_is_unit, last)) and any(Unit(cell).is_time for cell in last):
        named = [_name_and_unit(cell) for cell in above[-2]]
        return [name for name, _ in named], [own or cell or None for (_, own), cell in zip(named, last, strict=True)]
    names, units = zip(*map(_name_and_unit, above[-1]), strict=True)
    return list(names), list(units)


def _name_and_unit(cell: str) -> tuple[str, str | None]:
    """From `T [K]`, `T (K)`, `T / K`, `T in K` or `time_min`; the index in `c[0]` is no unit."""
    if (found := _NAME_AND_UNIT.fullmatch(cell)) and not re.fullmatch(r"[\d,]+", found[2] or ""):
        return found[1], (found[2] or found[3] or "").strip() or None
    found = re.fullmatch(r"(.+?)(?:\s*/\s*|,\s*|\s+in\s+)(.+)", cell) or re.fullmatch(
        r"(.+?)[\s_]+(s|sec|seconds|min|minutes|h|hr|hours|°\s?[CF]|deg[CF])", cell
    )
    return (found[1], found[2]) if found and _is_unit(found[2]) else (cell, None)


def _is_unit(text: str) -> bool:
    try:
        parse_unit(text)
    except InputError:
        return False
    return True
