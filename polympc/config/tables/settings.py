"""The keys that say how a data file is read. Fits, signals and `polympc check` share them."""

from typing import Annotated, Any, Literal

from pydantic import Field

from polympc.config.section import Quantity, Section, Whole, loosely

Column = Annotated[Any, loosely({"type": ["string", "integer"]})]  # a name, or a number from 1
ColumnOrFalse = Annotated[Any, loosely({"type": ["string", "integer", "boolean"]})]
Labels = Annotated[Any, loosely({"type": ["number", "string", "boolean", "array"]})]
Line = Annotated[Whole, Field(ge=1)]


class TableSettings(Section):
    """What a file may leave in doubt."""

    sheet: Column = None
    """The name of a workbook's sheet. Default: the only one with a table."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark; the other one groups thousands."""
    dates: Literal["day first", "month first", "year first"] | None = None
    """How to read 01/02/25."""
    timezone: str | None = None
    """The zone of dates that give none, such as Europe/Berlin; or UTC, for a clock that never changes."""
    header_line: Line | None = None
    """The line with the columns' names, counted from 1. Default: the header of the longest table."""
    last_line: Line | None = None
    """The last line to read."""
    tags: ColumnOrFalse = None
    """The column that says which variable each row is of, or false if there is none."""
    good: Labels = None
    """The codes of good quality. A row with any other code is a blank."""
    time: ColumnOrFalse = None
    """The column of times, or false if the rows are `sample_time` apart. Default: one named or written like a time."""
    start: Quantity = None
    """The time at which a run starts, or `first` for its first row. Default: 0, or `first` for clock times."""
    run: ColumnOrFalse = None
    """The column that tells stacked runs apart, or false if a file is one run."""
