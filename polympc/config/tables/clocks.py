"""The columns that tell the time: which they are, and how each is written."""

import re
from dataclasses import dataclass, replace

import numpy as np

from polympc.config.tables import names, stamps, zones
from polympc.config.tables.cells import CLOCK, is_blank
from polympc.config.tables.headings import Heading
from polympc.config.tables.table import DataTable
from polympc.config.units import Unit

EXCEL = "excel"  # as the unit of serial dates
_SERIAL = re.compile(r"[345]\d{4}\b")
_JUST_DATE = re.compile("date|datum")
_ZONE = re.compile(r"(?i)(?<![a-z])(?:UTC|GMT)(?![a-z]) ?([-+])?(\d\d?)?:?(\d\d)?")  # in a heading
_SINCE_1970 = {"ms": 1e3, "µs": 1e6, "ns": 1e9}


@dataclass(frozen=True, eq=False)
class Clock:
    """Stamps are in seconds, from 1970 if they have dates. Plain numbers are as written, in `unit` if that is known."""

    table: DataTable
    column: int
    times: np.ndarray
    unit: str | None
    form: str = ""  # how stamps are written, in words; empty for plain numbers
    notes: tuple[str, ...] = ()
    offsets: np.ndarray | None = None  # by which the dates as written are ahead of these, if these are known as UTC
    steady: bool = False  # a second clock vouches for their pace
    spacing: float | None = None  # of the rows, in a table with no column of times

    @classmethod
    def counting(cls, table: DataTable, spacing: float, target: Unit) -> "Clock":
        return cls(table, -1, spacing * np.arange(len(table.lines)), target.text, spacing=spacing)

    @classmethod
    def read(cls, table: DataTable, column: int, given: str | None, target: Unit, key: str) -> "Clock":
        """`given` is the unit that the user states with the setting `key`, and `target` is the model's."""
        clock = cls._as_written(table, column, given, target, key)
        if not clock.is_local:
            return clock
        if zone := _ZONE.search(" ".join([clock.title, str(table.headings[column].unit)])):
            sign, hours, minutes = zone.groups("0")
            offsets = np.full(len(clock.times), stamps.zone_offset(f"{sign}{hours:0>2}{minutes}") if zone[1] else 0.0)
        elif table.settings.timezone:
            with table.placed(column):
                offsets = zones.offsets(clock.times, table.settings.timezone)
        else:
            return clock
        return replace(clock, times=clock.times - offsets, offsets=offsets)

    @classmethod
    def _as_written(cls, table: DataTable, column: int, given: str | None, target: Unit, key: str) -> "Clock":
        if table.has_stamps(column):
            times, offsets = _stamped(table, column, given, key)
            form = "dates" if np.nanmax(times) > stamps.DATED else "h:mm:ss"
            return cls(table, column, times, "s", form, offsets=offsets)
        values = table.numbers(column, target, None)
        with table.placed(column):
            unit = given or table.headings[column].unit_of(table.columns[column], target, "time")
        plain = cls(table, column, values, unit)
        if np.isnan(values).all():
            raise table.error(None, column, "the column of times is empty", "Name another with `time`.")
        if str(unit).casefold() == EXCEL:
            return plain._as_dates(stamps.from_serial(values), "Excel dates")
        return plain if given or target.text is None else plain._recognized(target, key)

    @property
    def stamped(self) -> bool:
        return bool(self.form)

    @property
    def dated(self) -> bool:
        return self.stamped and np.nanmax(self.times) > stamps.DATED

    @property
    def is_local(self) -> bool:
        """Whether it has dates, in a zone that is not known."""
        return self.dated and self.offsets is None

    @property
    def title(self) -> str:
        if self.spacing:
            return "none"
        return self.table.headings[self.column].title or str(self.column + 1)

    def noting(self, note: str) -> "Clock":
        return replace(self, notes=(*self.notes, note))

    def _as_dates(self, seconds: np.ndarray, form: str) -> "Clock":
        return replace(self, times=seconds, unit="s", form=form)

    def _recognized(self, target: Unit, key: str) -> "Clock":
        """Dates that are written as numbers."""
        table, values, low, high = self.table, self.times, np.nanmin(self.times), np.nanmax(self.times)
        if self.title == "Time_ms" and stamps.are_serial(values / 1e6):  # WinCC's, despite its name
            return self._as_dates(stamps.from_serial(values / 1e6), "Excel dates times 1e6")
        if self.unit:
            return self
        where, otherwise = f"Column {self.title!r} of {table.name}", f"`{key.format(target.text)}` says otherwise"
        if low >= 0 and high < 1 and (days := _days_beside(table, self.column)) is not None:
            return self._as_dates(days + np.round(values * stamps.DAY, 3), "fractions of a day")
        if stamps.are_serial(values) and (table.headings[self.column].is_named(names.DATE) or _in_days(values)):
            dates = self._as_dates(stamps.from_serial(values), "Excel dates")
            return dates.noting(f"{where} is taken as Excel's serial dates, which count days; {otherwise}.")
        if stamps.are_serial(values) and 0 < high - low < 100:
            return self.noting(
                f"{where} is taken in {target.text}. If it holds Excel's dates, add `{key.format(EXCEL)}`."
            )
        if low > 1.97e13 and high < 2.1e13:
            written = [
                re.sub(r"(....)(..)(..)(..)(..)(..)", r"\1-\2-\3 \4:\5:\6", cell) for cell in table.columns[self.column]
            ]
            with table.placed(self.column):
                return self._as_dates(stamps.seconds(written, "", None, key), "dates")
        for unit, scale in _SINCE_1970.items():
            if low > 5e8 * scale and high < 4e9 * scale:
                dates = replace(self._as_dates(values / scale, f"{unit} since 1970"), offsets=0 * values)
                return dates.noting(f"{where} is taken as Unix time in {unit}; {otherwise}.")
        if low > 5e8 and high < 4.2e9 and high - low < low / 10:  # from 1970, or from 1904 as in LabVIEW
            return replace(self, unit="s").noting(f"{where} is taken as a computer's clock, in seconds; {otherwise}.")
        return self


def time_columns(table: DataTable) -> list[int]:
    """Those that are named or written like times, the likeliest first."""

    # The first column is the time by default, so it takes a cause to pass it over.
    leading = next(
        (own for i in table.usable if not (own := table.headings[i]).is_named(names.COUNTER)), Heading("", "")
    )

    def rank(i: int) -> int | None:
        heading, first = table.headings[i], table.first(i)
        spellings = (heading.name, *heading.aliases)
        if not first or heading.is_named(names.MILLISECONDS):
            return None
        if "time" in map(str.casefold, spellings):
            return 0
        if i not in table.usable:  # times that cannot be read must be refused, not passed over
            return 7 if first[0].isdigit() and (heading.is_named(names.TIME) or heading.is_named(names.DATE)) else None
        tests = [
            "t" in spellings,
            any("time" in own.casefold() for own in spellings) or ":" in first,
            heading.is_named(names.TIME) or (heading.is_named(names.DATE) and bool(_SERIAL.match(first))),
            heading is leading and (table.has_stamps(i) or heading.is_named(names.DATE)),
            heading.certain and Unit("s").fits(heading.unit or "?") and bool(leading.unit),
        ]
        return next((n for n, passed in enumerate(tests, 1) if passed), None)

    ranks = {i: place for i in range(len(table.columns)) if (place := rank(i)) is not None}
    constant = {i for i in ranks if len(table.lines) > 1 and len(set(table.columns[i])) == 1}
    return sorted((i for i in ranks if i not in constant or ranks[i] < 2), key=lambda i: (i in constant, ranks[i]))


def _in_days(values: np.ndarray) -> bool:
    """Whether the steps are odd as they stand, but whole seconds as fractions of a day."""
    steps = np.diff(np.unique(values[~np.isnan(values)]))
    step = np.median(steps) if steps.size else 1.0
    return bool(
        step < 0.1 and (step < 1e-3 or abs(step * 1e3 - round(step * 1e3)) > 1e-4) and abs(step * 1e4 - 1) > 1e-4
    )


def _beside(table: DataTable, column: int) -> list[int]:
    return [i for i in (column - 1, column + 1) if 0 <= i < len(table.columns)]


def _holds_dates(table: DataTable, column: int) -> bool:
    """And no times of day, but for the midnight that a database adds."""
    dates = (_date(cell) for cell in set(table.columns[column]) if not is_blank(cell))
    return stamps.is_date(_date(table.first(column))) and all(":" not in date for date in dates)


def _date(cell: str) -> str:
    return cell.removesuffix(" 00:00:00").removesuffix(" 12:00:00 AM")


def _days_beside(table: DataTable, column: int) -> np.ndarray | None:
    """The serial dates in a neighbouring column, in seconds."""
    for i in _beside(table, column):
        if table.headings[i].is_named(names.DATE) and _SERIAL.fullmatch(table.first(i)):
            return stamps.from_serial(table.numbers(i, Unit(), None))
    return None


def _stamped(table: DataTable, column: int, given: str | None, key: str) -> tuple[np.ndarray, np.ndarray | None]:
    """With the offsets that they state. Times of day may have their dates and their milliseconds in other columns."""
    clocks = [i for i in (column, *_beside(table, column)) if re.fullmatch(CLOCK, table.first(i))]
    if clocks and _holds_dates(table, column):
        day, column = column, clocks[0]
    else:
        apart = [i for i in table.named(_JUST_DATE) if len(set(table.columns[i])) > 1]
        day = next((i for i in _beside(table, column) + apart if column in clocks and _holds_dates(table, i)), column)
    written = table.columns[column]
    if day != column:
        written = [
            f"{_date(date)} {time}".strip() if time else ""
            for date, time in zip(table.columns[day], written, strict=True)
        ]
    form = given or table.headings[day].unit or table.headings[column].unit or ""
    with table.placed(column):
        times = stamps.seconds(written, form, table.settings.dates, key)
    if column + 1 in table.named(names.MILLISECONDS) and not np.nansum(times % 1):
        milliseconds = np.nan_to_num(table.numbers(column + 1, Unit(), None))
        times = times + milliseconds / 1000 * (milliseconds.max() < 1000)
    zoned = stamps.offset(table.first(column)) is not None
    return times, np.array([stamps.offset(cell) or 0.0 for cell in written]) if zoned else None
