"""Dates by a local clock, which skips some times and repeats others where it changes for daylight saving."""

import bisect
import datetime
import functools
import zoneinfo
from itertools import pairwise

import numpy as np

from polympc.config.errors import InputError, shown, suggest
from polympc.config.tables.cells import CellError
from polympc.config.tables.stamps import DAY, HOUR

HINT = "Name the zone of the clock, as in `timezone: Europe/Berlin`, or add `timezone: UTC` if it never changes."

_EPOCH = datetime.datetime(1970, 1, 1)
_TICK = 900  # s; clocks change on a quarter of an hour
_LEAST_SHIFT = HOUR / 2
_LAST = 130 * 365 * DAY  # the rules of later years are not known
_NOTICEABLE = 100  # an hour matters in a record of up to so many hours, however far apart its rows are


def offsets(times: np.ndarray, name: str) -> np.ndarray:
    """From UTC, of these local times in the order of their rows. A repeated hour is told by the step back."""
    zone, rows = _zone(name), np.flatnonzero(~np.isnan(times))
    rows = rows[::-1] if np.sign(np.diff(times[rows])).sum() < 0 else rows
    local, found = times[rows], np.full(len(times), np.nan)
    ticks, places = np.unique(local.clip(0, _LAST) // _TICK * _TICK, return_inverse=True)
    early, late = (np.array([_offset(zone, tick, fold) for tick in ticks])[places] for fold in (0, 1))
    if (skipped := rows[early < late]).size:
        raise CellError(skipped[0], f"the clocks of {name} skip this time", HINT)
    twice = np.flatnonzero(early > late)
    for own in np.split(twice, np.flatnonzero(np.diff(twice) > 1) + 1) if twice.size else ():
        steps = np.diff(local[own])
        entered = own[0] > 0 and local[own[0] - 1] < local[own[0]]
        left = own[-1] + 1 < len(local) and local[own[-1] + 1] > local[own[-1]]
        if (steps < 0).sum() == 1:
            early[own[np.argmin(steps) + 1 :]] = late[own[0]]
        elif entered and left and len(own) % 2 == 0 and not steps.any():  # an hourly log has the same time twice
            early[own[len(own) // 2 :]] = late[own[0]]
        elif (entered and left) or (steps < 0).any():
            cause = f"this time comes twice in {name}, and the order of the rows does not show which is meant"
            raise CellError(rows[own[0]], cause, "Export the times in UTC, or with their offsets.")
        elif left:
            early[own] = late[own]
    found[rows] = early
    return found


def possible_change(times: np.ndarray) -> tuple[float, str] | None:
    """The first of these local times after a change of the clocks that they may hide, in any zone, and its cause."""
    ticks, counts = np.unique(times[(times > 0) & (times < _LAST)], return_counts=True)
    steps = np.diff(ticks)
    if not steps.size:
        return None
    usual, brief = np.median(steps), np.ptp(ticks) <= _NOTICEABLE * HOUR
    gaps = (steps >= _LEAST_SHIFT) & (brief or usual <= HOUR)
    doubled = counts >= 2 * np.quantile(counts, 0.1)
    years = {
        _date(time).year for time in (*ticks[:-1][gaps], *ticks[1:][gaps], *ticks[doubled][:: 1 + len(ticks) // 500])
    }
    for moment, shift in sorted(set().union(*map(_changes, years))):
        first, last = np.searchsorted(ticks, sorted([moment, moment + shift]))
        if not (ticks[0] < moment and ticks[-1] >= moment + shift):
            continue
        around = (steps * gaps)[max(first - 1, 0) : last]
        if shift > 0 and first == last and around.all():
            return ticks[first], f"the times skip {_span(moment, shift)}, as some clocks do for daylight saving"
        sorted_in = last > first and doubled[first:last].mean() > 0.5 and not doubled[max(first - 1, 0)]
        if shift < 0 and (sorted_in or (last - first <= 1 and (around > HOUR).any())):
            return ticks[first], f"some clocks go through {_span(moment, shift)} twice, as daylight saving ends"
    return None


@functools.cache
def _changes(year: int) -> set[tuple[int, float]]:
    """Those of all zones: the local time at which the clock jumps, and by how much."""
    start, found = int((datetime.datetime(year, 1, 1) - _EPOCH).total_seconds()), set()
    for zone in map(zoneinfo.ZoneInfo, zoneinfo.available_timezones()):
        marks = [(time, _offset(zone, time, 0)) for time in range(start, start + 380 * DAY, 25 * DAY)]
        for (begin, before), (end, after) in pairwise(marks):
            if before != after:
                ticks = range(begin, end, _TICK)
                new = begin + _TICK * bisect.bisect(ticks, False, key=lambda time: _offset(zone, time, 0) != before)
                found.add((new - int(max(after - before, 0)), after - before))
    return found


def _zone(name: str) -> zoneinfo.ZoneInfo:
    if name not in (known := zoneinfo.available_timezones()):
        raise InputError(f"there is no `timezone` named {shown(name)}", suggest(name, sorted(known)))
    return zoneinfo.ZoneInfo(name)


def _date(time: float) -> datetime.datetime:
    return _EPOCH + datetime.timedelta(seconds=float(time))


def _offset(zone: zoneinfo.ZoneInfo, time: float, fold: int) -> float:
    return (zone.utcoffset(_date(time).replace(fold=fold)) or datetime.timedelta()).total_seconds()


def _span(moment: int, shift: float) -> str:
    return "{:%H:%M} to {:%H:%M}".format(*map(_date, sorted([moment, moment + shift])))
