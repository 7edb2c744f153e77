"""Times written as h:mm:ss, or as a date and a time of day, in seconds."""

import contextlib
import datetime
import re
from collections.abc import Sequence

import numpy as np

from polympc.config.errors import InputError, shown
from polympc.config.tables import cells as forms
from polympc.config.tables.cells import CLOCK, DATE, IF_BELOW, CellError, is_blank

HOUR, DAY = 3600, 86400
DATED = 1e8  # s; any time past this counts from 1970
DATES_HINT = "Add `dates: day first` or `dates: month first`."

_STAMP = re.compile(rf"{forms.WEEKDAY}?({DATE})?(?:{forms.BEFORE_CLOCK}?(?<!^-){CLOCK})?")
_DURATION, _YEAR_LAST = re.compile(forms.DURATION), re.compile(forms.YEAR_LAST)
_EXCEL_1970 = 25569  # Excel's number for 1 January 1970


def is_date(cell: str) -> bool:
    return bool(re.fullmatch(DATE, cell)) and not re.fullmatch(r"\d{1,3}(\.\d{3})+", cell)


def has_date(cell: str) -> bool:
    return bool(re.search(DATE, cell)) and is_stamp(cell)


def is_stamp(cell: str) -> bool:
    return (":" in cell and any(form.fullmatch(cell) for form in (_STAMP, _DURATION, _YEAR_LAST))) or is_date(cell)


def seconds(cells: Sequence[str], form: str, dates: str | None, key: str) -> np.ndarray:
    """From 1970 if they have dates. `form`, such as mm:ss, is what the header or the setting `key` says of them."""
    times, days = np.full(len(cells), np.nan), [""] * len(cells)
    for row, cell in enumerate(cells):
        try:
            if not is_blank(cell):
                days[row], times[row] = _day_and_time(cell, form, key)
        except InputError as error:
            raise CellError(row, error.cause, error.hint) from None
    if not any(days):
        return times
    if missing := [row for row, day in enumerate(days) if not day and not np.isnan(times[row])]:
        raise CellError(missing[0], f"{cells[missing[0]]} has no date, unlike the others", "Add it.")
    stated = {"d": "day first", "m": "month first"}.get(form[:1].lower()) if re.match(r"\w+[-/.]", form) else None
    return _dated(times, days, dates or stated)


def offset(cell: str) -> float | None:
    """From UTC, if the stamp gives its zone."""
    found = re.search(CLOCK, cell)
    return zone_offset(found[6]) if found and found[6] else None


def are_serial(days: np.ndarray) -> bool:
    """Whether these numbers could be Excel's serial dates, of the years from 1982 to 2064."""
    return bool(np.nanmin(days) > 30_000 and np.nanmax(days) < 60_000)


def from_serial(days: np.ndarray) -> np.ndarray:
    return np.round((days - _EXCEL_1970) * DAY, 3)


def _day_and_time(cell: str, form: str, key: str) -> tuple[str, float]:
    if found := _STAMP.fullmatch(cell):
        date, hours, minutes, rest, fraction, half, zone = found.groups("")
        if hours and not (rest or date or half):
            if fraction or re.match("(?i)mm?:ss", form):
                hours, minutes, rest = "0", hours, minutes
            elif not re.match("(?i)hh?:mm", form):
                hint = f"Say which in the header, as in `time (mm:ss)`, or with `{key.format('mm:ss')}`."
                raise InputError(f"{cell} may be h:mm or mm:ss", hint)
        hour = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours or 0)
        second = float(f"0{rest}.{fraction[1:]}")
        return date, HOUR * hour + 60 * int(minutes or 0) + second - (zone_offset(zone) if zone else 0)
    if found := _YEAR_LAST.fullmatch(cell):
        return _day_and_time("{0} {1} {3} {2}".format(*found.groups()), form, key)
    if (found := _DURATION.fullmatch(cell)) and found[4] != cell:
        sign, days = -1 if found[1] == "-" else 1, DAY * int(found[2] or 0)
        time = _day_and_time(found[4], "h:mm" if found[2] else form, key)[1]
        return "", sign * days + (time if "day" in cell else sign * time)  # Python writes -1 day, 23:59:00 for -1 min
    raise InputError(f"{shown(cell)} is not a time like the others", f"Correct the cell. {IF_BELOW}")


def zone_offset(zone: str) -> int:
    if zone in forms.ZONES:
        return HOUR * forms.ZONES[zone]
    digits = re.sub(r"\D", "", zone)
    return (-1 if "-" in zone else 1) * (HOUR * int(digits[:2]) + 60 * int(digits[2:] or 0))


def past_midnight(times: np.ndarray) -> np.ndarray:
    """Times of day, counted on where they wrap around."""
    steps = np.diff(times, prepend=times[:1])
    return times + DAY * np.cumsum(steps < -DAY / 2) if times.max() < DAY else times


def _dated(times: np.ndarray, days: list[str], order: str | None) -> np.ndarray:
    distinct = [day for day in dict.fromkeys(days) if day]
    # Points are written only with the day first.
    orders = [order] if order else ["day first"] if "." in distinct[0] else ["day first", "month first"]
    readings, wrong = {}, ""
    for own in orders if order else [*orders, "year first"]:
        counts = {day: _day(day, own) for day in distinct}
        if None not in counts.values():
            readings[own] = times + DAY * np.array([counts.get(day, np.nan) for day in days], float)
        elif own in orders:
            wrong = next(day for day, count in counts.items() if count is None)
    steps = {own: np.diff(np.unique(reading[~np.isnan(reading)])) for own, reading in readings.items()}
    if unbroken := [own for own in readings if steps[own].max(initial=0) < DAY / 2]:
        return readings[unbroken[0]]  # a log that runs through midnight settles it
    if not (usual := [own for own in orders if own in readings]):
        raise CellError(days.index(wrong), f"{shown(wrong)} is not a date", "Correct the cell, or check `dates`.")
    first, last = readings[usual[0]], readings[usual[-1]]
    if np.nanmax(first - last) != np.nanmin(first - last):
        raise CellError(days.index(distinct[0]), f"{distinct[0]} may have the day or the month first", DATES_HINT)
    if "year first" in steps and steps["year first"].sum() < steps[usual[0]].sum() / 100:
        hint = "Add `dates: year first`, or else `day first` or `month first`."
        raise CellError(days.index(distinct[0]), f"{distinct[0]} may have the year first", hint)
    return first


def _day(text: str, order: str) -> int | None:
    """Counted from 1970."""
    parts = re.findall(r"\d+|[^\W\d]+", text.lower())
    if parts[0].isdigit() and (len(parts[0]) == 4 or order == "year first"):
        year, month, day = parts
    elif not parts[1].isdigit() or (order == "day first" and parts[0].isdigit()):
        day, month, year = parts
    else:
        month, day, year = parts
    with contextlib.suppress(ValueError):
        number = int(month) if month.isdigit() else forms.MONTHS.get(month[:4]) or forms.MONTHS.get(month[:3], 0)
        century = 0 if len(year) > 2 else 1900 if int(year) > 80 else 2000
        return (datetime.date(century + int(year), number, int(day)) - datetime.date(1970, 1, 1)).days
    return None
