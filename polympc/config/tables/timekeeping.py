"""Which of a table's clocks a series goes by. Two clocks must agree, or the dates win."""

import contextlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from polympc.config.document import Entry
from polympc.config.errors import InputError
from polympc.config.reading import in_words
from polympc.config.tables import names, zones
from polympc.config.tables.cells import is_word
from polympc.config.tables.clocks import Clock
from polympc.config.tables.series import DataFile, Series
from polympc.config.tables.stamps import DAY, HOUR, past_midnight
from polympc.config.units import Unit

_MOST_RIVALS = 4


class Timekeeper:
    """`stated` gives the unit that the user states for a column, with the setting `key`; `target` is the model's."""

    def __init__(self, file: DataFile, stated: Callable[[int], str | None], target: Unit, key: str) -> None:
        self._table, self._stated, self._target, self._key = file.table, stated, target, key
        self._columns = file.time_columns
        self._clocks: dict[tuple[int, bool], Clock] = {}

    def column(self, of: int | None, taken: Sequence[int | None] = ()) -> int | None:
        """The default for the values in column `of`. Where each series has times of its own, they are on its left.

        What is `taken` as a variable is no time. Failing a column that is named or written like one, the first may be.
        """
        table = self._table
        free = [i for i in self._columns if (i != of and i not in taken) or table.names[i].casefold() == "time"]
        if free:
            return max((i for i in self._repeats(free[0]) if of is not None and i < of), default=free[0])
        first = next(iter(table.usable), of)
        if first is None or first == of or first in taken:
            return None
        if table.has_stamps(first):
            return first
        steps = np.diff((values := table.numbers(first, Unit(), None))[~np.isnan(values)])
        back, on = sorted([(steps < 0).sum(), (steps > 0).sum()])  # the newest may come first
        return first if on >= max(2 * back, len(steps) / 4) else None

    def of(self, series: Series, time: Entry, taken: Sequence[int | None]) -> tuple[Clock, list[str]]:
        """The clock of a series, whose key `time` may name it; and any doubts."""
        table, sample_time = self._table, time.document.root / "sample_time"
        if time.value is not None and time.value is not False:
            with time.blamed():
                column = table.column(time.value)
            return self.clock(column, chosen=True), []
        found = self.column(series.column, taken) if time.value is None else None
        if found is None:
            if time.value is None:
                self._check_timeless(taken)
            return self._counting(sample_time), []
        clock = self.clock(found, chosen=False)
        if found not in self._columns and table.header and sample_time.value is not None and not clock.stamped:
            counting = self._counting(sample_time)
            if table.headings[found].is_named(names.COUNTER):
                return counting, []
            if not np.allclose(np.diff(clock.times), np.diff(counting.times), rtol=1e-3, atol=0):
                hint = (
                    f"Add `time: {table.label(found)}` if it is, or `time: false` if the rows are `sample_time` apart."
                )
                raise table.error(None, found, "this column runs like a time, but is not named as one", hint)
        return clock, self._doubts(series.column, found)

    def clock(self, column: int, chosen: bool) -> Clock:
        """That of this column, unless it gives way to dates. One that the user has `chosen` never does."""
        if (column, chosen) not in self._clocks:
            clock = Clock.read(self._table, column, self._stated(column), self._target, self._key)
            if not chosen and column not in self._columns and self._table.header:
                note = f"No column of {self._table.name} is named as the time, so {clock.title!r} is taken; see `time`."
                clock = clock.noting(note)
            clock = self._reconciled(clock, chosen)
            if clock.is_local and not clock.steady and (change := zones.possible_change(clock.times)):
                raise self._table.error(int(np.argmax(clock.times == change[0])), column, change[1], zones.HINT)
            self._clocks[column, chosen] = clock
        return self._clocks[column, chosen]

    def _check_timeless(self, taken: Sequence[int | None]) -> None:
        """Times that are missing, or in a form that cannot be read, must not pass for a log that has none."""
        table = self._table
        for i in sorted({0, *table.named(names.TIME)} - {*taken, *table.usable}):
            if table.headings[i].is_named(names.TIME) or (table.first(i)[:1].isdigit() and is_word(table.first(i))):
                hint = "Correct it, or add `time: false` if the rows are `sample_time` apart."
                raise table.error(None, i, "this column holds no times that can be read", hint)

    def _counting(self, sample_time: Entry) -> Clock:
        if sample_time.value is None:
            hint = "Name its column with `time`, or give the `sample_time` by which its rows are apart."
            raise InputError("no column is named or written like a time", hint, file=self._table.file)
        with sample_time.blamed():
            if (spacing := self._target.read(sample_time.value)) <= 0:
                raise InputError("the rows need a spacing above zero", "Give the time from one row to the next.")
        return self._clocks.setdefault((-1, False), Clock.counting(self._table, spacing, self._target))

    def _doubts(self, of: int, column: int) -> list[str]:
        """Of the default `column` for the values in `of`, if other times stand nearer to them."""
        table = self._table
        nearer = [
            i for i in self._columns if column + 1 < i < of and i - 1 not in self._columns and table.has_stamps(i)
        ]
        return [
            f"{table.label(of)!r} in {table.name} goes by {table.label(column)!r}, not {table.label(i)!r}; see `time`."
            for i in sorted(nearer)[-1:]
        ]

    def _repeats(self, column: int) -> list[int]:
        """The time columns that are named like this one, as `T1 Time` and `T2 Time` are, with values between them."""
        table = self._table

        def stem(i: int) -> set[str]:
            own, following = (set(re.findall(r"[^\W_]+", name.casefold())) for name in [*table.names, ""][i : i + 2])
            return {word.rstrip("0123456789") for word in own - following} - {""} if table.header else set()

        if column not in self._columns:
            return []
        wanted, stamped = stem(column), table.has_stamps(column)
        alike = sorted(i for i in self._columns[:500] if stem(i) == wanted and table.has_stamps(i) == stamped)
        return [i for i in alike if i - 1 not in alike or i == column]

    def _reconciled(self, clock: Clock, chosen: bool) -> Clock:
        table, apart = self._table, {clock.column, *self._repeats(clock.column)}
        for column in [i for i in self._columns if i not in apart][:_MOST_RIVALS]:
            if table.has_stamps(column) and ":" not in "".join(table.columns[column][:2]):
                continue  # a date alone is no clock
            with contextlib.suppress(InputError):  # nor is what cannot be read as one
                rival = Clock.read(table, column, None, self._target, self._key)
                # Dates that are written out are surer than those that were recognized in numbers.
                surer = rival.dated and clock.dated and table.has_stamps(column) > table.has_stamps(clock.column)
                one, other = (rival, clock) if surer and not chosen else (clock, rival)
                if rival.unit and (race := _Race.of(one, other, self._target)):
                    clock = race.settled(chosen)
        return clock


@dataclass(frozen=True)
class _Race:
    """Two clocks, compared by their steps in seconds, since they may count from different moments."""

    clock: Clock
    rival: Clock
    steps: np.ndarray  # a row for each clock, from where both go forward: a new run or tag may set either back
    slack: float  # what their rounding explains

    @classmethod
    def of(cls, clock: Clock, rival: Clock, target: Unit) -> "_Race | None":
        """None unless the rival runs all along with the clock."""
        known = ~np.isnan(clock.times)
        steps = np.diff([_seconds(clock, target)[known], _seconds(rival, target)[known]])
        steps *= -1 if (steps <= 0).all() else 1  # newest first
        forward = np.flatnonzero((steps >= 0).all(0))
        if np.isnan(steps).any() or 2 * len(forward) <= steps.shape[1] or not steps[1, forward].any():
            return None
        if rival.dated and not np.nansum(rival.times % DAY):
            return None
        rounding = sum(map(_resolution, steps)) * (1 + steps.shape[1] - len(forward))
        span = steps[:, forward].sum(1).max()
        return cls(clock, rival, steps[:, forward], 0.005 * span + min(rounding, span / 4))

    def settled(self, chosen: bool) -> Clock:
        clock, rival, steps, name = self.clock, self.rival, self.steps, self.clock.table.name
        jumps = np.isclose(abs(steps[0] - steps[1]), HOUR, rtol=0, atol=_resolution(steps[int(rival.dated)]) + 1)
        if jumps.sum() == 1 < len(jumps) and clock.dated != rival.dated and self._agree(~jumps):
            steady, dates = (rival, clock) if clock.dated else (clock, rival)
            note = f"In {name}, {dates.title!r} jumps by an hour against {steady.title!r}, as for daylight saving."
            return (_counted_from(clock, rival) if clock.dated and not chosen else clock).noting(note)
        if self._agree(slice(None)):
            coarse = clock.dated and not chosen and (steps[0] == 0).sum() > (steps[1] == 0).sum()
            if coarse and len(jumps) == len(clock.times) - 1:
                return _counted_from(clock, rival)
            return replace(clock, steady=clock.steady or not (rival.stamped and rival.offsets is None))
        wins = not (chosen or clock.dated) and (rival.dated or (rival.stamped and not clock.unit))
        winner, loser = (rival, clock) if wins else (clock, rival)
        own, other = (in_words(span, Unit("s")) for span in steps.sum(1))
        return winner.noting(
            f"The clocks of {name} disagree: {clock.title!r} covers {own} and {rival.title!r} {other}. "
            f"The time is {winner.title!r}; `time: {clock.table.label(loser.column)}` says otherwise."
        )

    def _agree(self, steps: np.ndarray | slice) -> bool:
        return bool(np.ptp(self.steps[:, steps].sum(1)) <= self.slack)


def _seconds(clock: Clock, target: Unit) -> np.ndarray:
    if clock.stamped:
        return past_midnight(clock.times)
    return Unit("s").convert(clock.times, clock.unit or target.text or "?")


def _counted_from(dates: Clock, steady: Clock) -> Clock:
    """The dates, at the pace of a better clock."""
    first, seconds = np.flatnonzero(~np.isnan(dates.times))[0], _seconds(steady, Unit())
    times = dates.times[first] + (seconds - seconds[first])
    return replace(dates, column=steady.column, times=times, form=steady.form or str(steady.unit), steady=True)


def _resolution(steps: np.ndarray) -> float:
    return next((tick for tick in (60.0, 1.0) if np.allclose(steps, tick * np.round(steps / tick), 0, 1e-3)), 0.1)
