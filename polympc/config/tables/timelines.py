"""A table's times: which rows make a run, and when it starts."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import InputError, shown, suggest
from polympc.config.reading import Reading, in_words
from polympc.config.tables import names, stamps, zones
from polympc.config.tables.cells import IF_BELOW
from polympc.config.tables.clocks import Clock
from polympc.config.tables.rows import grouped
from polympc.config.tables.stamps import DATED, DAY, HOUR
from polympc.config.units import Unit, split


@dataclass(frozen=True)
class Timeline:
    clock: Clock
    rows: np.ndarray
    times: np.ndarray  # in the model's unit, but stamps are in seconds

    @classmethod
    def of(cls, clock: Clock, rows: np.ndarray, filled: np.ndarray, unit: Unit) -> "Timeline":
        """Those of the `rows` that have a time, which all must have that are `filled` with a value."""
        table, times = clock.table, clock.times
        if (missing := np.flatnonzero(filled & np.isnan(times))).size:
            raise table.error(missing[0], clock.column, "the time is missing", f"Fill it in. {IF_BELOW}")
        if clock.stamped and unit.text is None:
            hint = "Declare the model's, in reactor.time_unit."
            raise table.error(None, clock.column, "these times cannot be converted to an unknown unit", hint)
        if clock.unit and unit.text and not clock.stamped:
            with table.placed(clock.column):
                times = unit.convert(times, clock.unit)
        if not (rows := rows[~np.isnan(times[rows])]).size:
            raise table.error(None, clock.column, "the column of times is empty", "Name another with `time`.")
        return cls(clock, rows, times[rows])

    def runs(self, run: object) -> dict[str, "Timeline"]:
        """By their labels, as the key `run` tells them apart."""
        runs = self._split(
            self._run_column() if run is None else None if run is False else self.clock.table.column(run)
        )
        if spacing := self.clock.spacing:
            return {label: replace(own, times=spacing * np.arange(len(own.rows))) for label, own in runs.items()}
        return runs

    def _run_column(self) -> int | None:
        """The column that is named like a run's label, if time starts anew wherever it changes."""
        table = self.clock.table
        for column, heading in enumerate(table.headings):
            if names.fits(names.RUN, heading.title) and len(runs := self._split(column)) > 1:
                spans = sorted((run.times.min(), run.times.max()) for run in runs.values())
                if spans[-1][0] < max(end for _, end in spans[:-1]):
                    return column
                hint = f"Add `run: {heading.title}` if it does, or `run: false` if the file is one run."
                raise table.error(None, column, "time runs on, but this column may tell runs apart", hint)
        return None

    def _split(self, column: int | None) -> dict[str, "Timeline"]:
        if column is None:
            return {"": self}
        cells = self.clock.table.columns[column]
        labels = {cell: _label(cell) for cell in set(cells)}
        return {label: self.part(rows) for label, rows in grouped(labels[cells[row]] for row in self.rows).items()}

    def part(self, rows: np.ndarray | slice) -> "Timeline":
        return replace(self, rows=self.rows[rows], times=self.times[rows])

    def ordered(self) -> "Timeline":
        times = stamps.past_midnight(self.times) if self.clock.stamped and self.times[0] >= DAY / 4 else self.times
        if (end := self.clock.table.end_of_trace(self.rows, None if self.clock.spacing else times)) < len(times):
            table = self.clock.table
            note = f"Of the traces in {table.name}, the one up to line {table.lines[self.rows[end - 1]]} is read."
            return replace(self.part(slice(end)), clock=self.clock.noting(note)).ordered()
        if self.clock.spacing:
            self._check_unbroken()
        steps = np.diff(self.times)
        if (steps < 0).sum() > 1 and (steps <= 0).all():  # newest first
            return self.part(slice(None, None, -1))
        if (backwards := np.flatnonzero(np.diff(times) < 0)).size:
            hint = self._remedy(backwards + 1)
            raise self.clock.table.error(
                self.rows[backwards[0] + 1], self.clock.column, "time runs backwards here", hint
            )
        return replace(self, times=times)

    def _check_unbroken(self) -> None:
        table = self.clock.table
        gaps = np.diff(table.lines)
        if (after := np.intersect1d(np.flatnonzero(gaps > gaps.min(initial=2)), self.rows[:-1])).size:
            cause = "the rows have no times, and what follows this one may be a missing sample"
            hint = "Remove it if it is none, or else add a column of times."
            raise InputError(cause, hint, file=table.file, line=int(table.lines[after[0]]))

    def reading(self, elapsed: np.ndarray, unit: Unit, notes: Iterable[str] = ()) -> Reading:
        """`elapsed` are its times since the run's start, in the model's `unit`."""
        clock, span = self.clock, (float(elapsed.min()), float(elapsed.max()))
        form = clock.form or clock.unit or (f"no unit, so taken in {unit.text}" if unit.text else "no unit")
        first = clock.table.columns[clock.column][self.rows[0]]
        if clock.spacing:
            form, first = f"rows {in_words(clock.spacing, unit)} apart", "0"
        if (
            clock.dated
            and not (self.times % 60).any()
            and (np.diff(self.times) == 0).sum() > max(0.6 * len(self.rows), 5)
        ):
            notes = [
                *notes,
                f"Most rows of {clock.table.name} share their time with others. Have its dates lost their seconds?",
            ]
        own = Unit(clock.unit) if unit.text is None and Unit("s").fits(clock.unit or "?") else unit
        return Reading(
            clock.table.name, clock.title, form, str(first), span, own, (*clock.table.notes, *clock.notes, *notes)
        )

    def _remedy(self, backwards: np.ndarray) -> str:
        table, starts, first = self.clock.table, self.rows[backwards], backwards[0]
        before = table.lines[self.rows[first - 1]]
        if self.clock.is_local and len(starts) == 1 and self.times[first - 1] - self.times[first] <= HOUR:
            return (
                "Sort the rows by time; or, if the clocks went back, name their zone, as in `timezone: Europe/Berlin`."
            )
        marks = (
            heading.title
            for heading, cells in zip(table.headings, table.columns, strict=True)
            if len(set(cells) - {""}) == len(starts) + 1 and all(cells[row] != cells[row - 1] for row in starts)
        )
        hint = f"Sort the rows by time; or, if a new run begins, add `run: {next(marks, 'COLUMN')}`."
        if any(before < row.line < table.lines[starts[0]] for row in table.skipped):
            hint += f" To read one segment, give its `header_line` and `last_line`, as in `last_line: {before}`."
        if dates := [i for i in table.usable if i != self.clock.column and ":" in table.first(i)]:
            hint += f" If only this clock starts anew, add `time: {table.label(dates[0])}`."
        return hint


def chosen_runs(only: Entry, labels: list[str]) -> list[str]:
    if only.value is None:
        return labels
    chosen = []
    for entry in only.elements() if isinstance(only.value, list) else [only]:
        if (label := _label(str(entry.value))) not in labels:
            hint = suggest(label, labels) if any(labels) else "Name the column that tells runs apart, with `run`."
            raise entry.error(f"there is no run {shown(entry.value)}", hint)
        chosen.append(label)
    return chosen


def elapsed(timelines: list[Timeline], start: Entry, unit: Unit) -> tuple[list[np.ndarray], str | None]:
    """The times of each since the run's start, with a note if that start had to be inferred."""
    first = min(timelines, key=lambda own: own.times[0])
    if any(own.clock.stamped for own in timelines):
        seconds = [
            own.times if own.clock.stamped else Unit("s").convert(own.times, str(unit.text)) for own in timelines
        ]
        if len({bool(own[0] > DATED) for own in seconds}) > 1:
            raise start.error("only some of this run's times have dates", "Write them all in one way.")
        if len({own.clock.is_local for own in timelines}) > 1:
            raise start.error("only some of this run's dates give their zone", zones.HINT)
        local = [own.times for own in timelines if own.clock.is_local and not own.clock.steady]
        several = len({own.clock.table for own in timelines}) > 1  # a change may fall between two files
        if several and local and (change := zones.possible_change(np.unique(np.concatenate(local)))):
            raise start.error(change[1], zones.HINT)
        gap = max(own[0] for own in seconds) - min(own[-1] for own in seconds)
        if (
            seconds[0][0] > DATED
            and gap > max(20 * DAY, *map(np.ptp, seconds))
            and not first.clock.table.settings.dates
        ):
            raise start.error(f"this run's series lie {in_words(gap, Unit('s'))} apart", stamps.DATES_HINT)
        origin, note = _first_stamp(first, np.concatenate(seconds), start, unit)
        return [unit.convert(own - origin, "s") for own in seconds], note
    origin, end = first.times[0], max(own.times[-1] for own in timelines)
    if start.value is None and (origin < 0 or origin > 100 * (end - origin) > 0):
        cause, hint = (
            f"the times begin at {origin:g}, but the run starts at 0",
            "Add `start: first`, or the time of the start.",
        )
        if stamps.are_serial(first.times) and not first.clock.unit:
            hint += " If they are Excel's dates, add `units: {time: excel}` instead."
        raise first.clock.table.error(first.rows[0], first.clock.column, cause, hint)
    origin = 0.0 if start.value is None else stated_start(start, first.clock, origin, unit)
    return [own.times - origin for own in timelines], None


def stated_start(start: Entry, clock: Clock, earliest: float, unit: Unit) -> float:
    """As a timeline of this clock counts."""
    if start.value == "first":
        return earliest
    with start.blamed():
        if not clock.stamped:
            return unit.read(start.value)
        if clock.offsets is None or not (clock.dated and stamps.is_stamp(str(start.value))):
            return _stamp(start.value, earliest, clock.table.settings.dates, unit)
        # A start that gives no zone is by the file's own clock.
        ahead = clock.offsets * (stamps.offset(str(start.value)) is None)
        first = np.nanargmin(abs(clock.times - earliest))
        origin = _stamp(start.value, earliest + ahead[first], clock.table.settings.dates, unit)
        return float(origin - ahead[np.nanargmin(abs(clock.times + ahead - origin))])


def _stamp(start: object, earliest: float, dates: str | None, unit: Unit) -> float:
    if stamps.is_stamp(str(start)):
        readings, fault = [], None
        for order in [dates] if dates else [None, "month first"]:  # the one nearer to the file's times is meant
            try:
                readings.append(stamps.seconds([str(start)], "h:mm", order, "")[0])
            except InputError as error:
                fault = error
        if fault and not readings:
            raise fault
        origin = min(readings, key=lambda own: abs(own - earliest))
        origin += earliest // DAY * DAY * (origin < DATED < earliest)
    elif earliest > DATED and stamps.are_serial(days := np.array(split(start)[:1])):
        origin = stamps.from_serial(days)[0]
    else:
        origin = Unit("s").convert(unit.read(start), str(unit.text))
    if (origin > DATED) != (earliest > DATED):
        raise InputError("this is not written like the file's times", "Write it as they are, or as `first`.")
    return origin


def _first_stamp(first: Timeline, seconds: np.ndarray, start: Entry, unit: Unit) -> tuple[float, str | None]:
    earliest, gaps, clock = seconds.min(), np.diff(np.unique(seconds)), first.clock
    if start.value is not None:
        return stated_start(start, replace(clock, form=clock.form or "s"), earliest, unit), None
    if earliest > DATED or earliest == 0:
        return earliest, None
    # An elapsed time begins about one sample after 0, and a time of day many samples after it.
    cell, usual = clock.table.columns[clock.column][first.rows[0]], np.median(gaps) if gaps.size else np.inf
    if earliest <= (1.5 * usual if earliest >= HOUR else 2 * gaps.max(initial=0)):
        return 0.0, f"The times from {cell} on are taken as elapsed; `start: first` would start the run there."
    if HOUR <= earliest < DAY and earliest > 3 * usual:
        return earliest, f"The times are taken as times of day, so the run starts at {cell}; `start: 0` says otherwise."
    hint = "Add `start: 0` for an elapsed time, or `start: first` for a time of day."
    raise clock.table.error(first.rows[0], clock.column, f"{cell} may be an elapsed time or a time of day", hint)


def _label(cell: str) -> str:
    """1.0 and 1 are the same run."""
    return re.sub(r"^(\d+)[.,]0*$", r"\1", cell)
